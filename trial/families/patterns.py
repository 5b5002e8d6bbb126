"""Models that form patterns in space."""

from trial.families.sketch import Dice, Sketch


def activator_inhibitor(dice: Dice) -> Sketch:
    """Schnakenberg, Gierer-Meinhardt, the Brusselator and Klausmeier, often on long habitats."""
    lag = "(t - tau)" * dice.chance(0.2)
    values, reactions = dice.choice(
        [
            (
                {"a": dice.about(0.03, 0.3), "b": dice.about(0.4, 2.5)},
                {"u": f"a - u + u{lag}^2*v{lag}", "v": "b - u^2*v"},
            ),
            (
                {"a": dice.about(0.01, 0.5), "b": dice.about(0.5, 2), "c": dice.about(0.7, 5)},
                {"u": "a + u^2/v - b*u", "v": f"c*(u{lag}^2 - v)"},
            ),
            (
                {"a": dice.about(1, 4), "b": dice.about(1.5, 6)},
                {"u": "a - (b + 1)*u + u^2*v", "v": f"b*u{lag} - u^2*v"},
            ),
            (
                {"a": dice.about(1, 4), "m": dice.about(0.2, 0.6)},
                {"u": f"v{lag}*u^2 - m*u", "v": "a - v - v*u^2"},
            ),
        ]
    )
    if lag:
        values["tau"] = dice.about(0.02, 1)
    values["Du"] = dice.about(1e-3, 10)
    values["Dv"] = values["Du"] * dice.about(5, 60)
    length = dice.about(5, 60 if lag else 400) * values["Du"] ** 0.5
    return Sketch(values, reactions, {"u": "Du", "v": "Dv"}, length, run_chance=0.0)


def turing_window(dice: Dice) -> Sketch:
    """Schnakenberg's model with just enough contrast in diffusion for a narrow window in b."""
    a = dice.uniform(0.18, 0.35)

    def needed(b: float) -> float:
        total = a + b
        return (total * (1 + (2 * b / total) ** 0.5) * total / (b - a)) ** 2

    least = min(needed(a + 0.01 * step) for step in range(1, 200))
    values = {"a": a, "b": dice.uniform(0.5, 1.5), "Dv": least * (1 + dice.about(0.003, 0.1))}
    reactions = {"u": "a - u + u^2*v", "v": "b - u^2*v"}
    length = dice.about(20, 400)
    # In a wide range the window can lie between any fixed number of samples.
    span = [0.0, dice.about(10, 40)] if dice.chance(0.7) else None
    diffusion = {"u": 1.0, "v": "Dv"}
    return Sketch(values, reactions, diffusion, length, vary=["b"], span=span, run_chance=0.0)


def settling_pattern(dice: Dice) -> Sketch:
    """A few spikes or stripes, run until long after they have formed."""
    if dice.chance(0.6):
        values = {"c": dice.about(3, 15), "Du": 0.01, "Dv": dice.about(1, 15)}
        reactions = {"u": "u^2/v - u", "v": "c*(u^2 - v)"}
    else:
        values = {"a": dice.about(0.05, 0.2), "b": dice.about(0.9, 1.5), "Du": 0.01}
        values["Dv"] = dice.about(0.3, 2)
        reactions = {"u": "a - u + u^2*v", "v": "b - u^2*v"}
    return Sketch(
        values,
        reactions,
        {"u": "Du", "v": "Dv"},
        dice.uniform(0.6, 1.6),
        run_chance=1.0,
        initial={"u": "equilibrium*(1 + 0.5*cos(pi*x/L))", "v": "equilibrium"},
        time={"end": dice.about(60, 300)},
        cells=dice.randint(40, 80),
    )


def prey_taxis(dice: Dice) -> Sketch:
    """Predators follow the scent of their prey, which sets up standing waves."""
    values = {"chi": dice.uniform(4, 7.5), "m": dice.uniform(0.25, 0.35), "c": 0.2, "D": 0.1}
    return Sketch(
        values,
        {"u": "u*(1 - u) - u*v", "v": "v*(u - m - c*v)", "w": "u - w"},
        {"u": "D", "v": {"v": "D", "w": "-chi*v"}, "w": "D"},
        dice.uniform(1.7, 2.4),
        vary=["chi", "m", "c"],
        run_chance=0.8,
        initial={"u": "equilibrium + 0.05*cos(pi*x/L)", "v": "equilibrium", "w": "equilibrium"},
        time={"end": dice.uniform(100, 200)},
        cells=20,
    )


def spreading(dice: Dice) -> Sketch:
    """A release that spreads by crowding or by an invasion front, and has not finished."""
    values = {"D": dice.about(0.5, 3), "r": dice.about(0.3, 1.5)}
    crowding = dice.chance(0.5)
    return Sketch(
        values,
        {"u": dice.choice(["0*r", "0.1*r*u*(1 - u)"]) if crowding else "r*u*(1 - u)"},
        {"u": "D*u" if crowding else "D"},
        12.0 if crowding else 50.0,
        analyse=False,
        run_chance=1.0,
        initial={"u": "max(0, 1 - x^2/12)"},
        time={"end": dice.uniform(4, 9)},
        cells=dice.randint(50, 100),
    )
