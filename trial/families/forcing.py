"""Runs with forcing in time, and runs that must be refused."""

from trial.families.sketch import Dice, Sketch


def _run(values: dict[str, float], reaction: str, end: float, cells: int = 4) -> Sketch:
    return Sketch(
        values | {"D": values["r"]},
        {"u": reaction},
        {"u": "D"},
        3.0,
        analyse=False,
        run_chance=1.0,
        initial={"u": "K*(0.6 + 0.2*cos(pi*x/L))"},
        time={"end": end},
        cells=cells,
    )


def seasons(dice: Dice) -> Sketch:
    """Pulses of harvesting or stocking, or a smooth season."""
    rate, size = dice.units()
    period = dice.about(0.5, 8) / rate
    values = {"r": rate, "K": size, "P": period}
    forcing = dice.choice(
        ["- where(mod(t, P) < W, E*u, 0)", "+ where(mod(t, P) < W, E*K, 0)", "+ r*u*sin(2*pi*t/P)"]
    )
    if "W" in forcing:
        width = period * dice.about(0.002, 0.2)
        values |= {"W": width, "E": dice.about(0.1, 0.8) * min(1, rate * period) / width}
    return _run(values, f"r*u*(1 - u/K) {forcing}", period * dice.uniform(12, 40))


def daily_stocking(dice: Dice) -> Sketch:
    """More than ten thousand pulses."""
    values = {"r": dice.about(1e-4, 1e-3), "K": 1.0, "P": 1.0, "W": 0.01, "E": dice.about(0.1, 1)}
    return _run(values, "where(mod(t, P) < W, E, 0) - r*u", dice.uniform(11_000, 12_000), cells=2)


def short_removal(dice: Dice) -> Sketch:
    """One brief withdrawal in a long run, which may overdraw the stock."""
    rate, size = dice.units()
    end = dice.about(1, 5) / rate
    start, width = end * dice.uniform(0.2, 0.8), end * dice.about(2e-5, 2e-3)
    values = {"r": rate, "K": size, "t0": start, "t1": start + width}
    values["E"] = size * dice.about(0.3, 3) / width
    return _run(values, "r*(K - u) - where(t0 < t < t1, E, 0)", end)


def fixed_step(dice: Dice) -> Sketch:
    """An explicit step on either side of the limit that diffusion sets."""
    rate, size = dice.units()
    cells = dice.randint(15, 30)
    part = dice.uniform(0.5, 0.95) if dice.chance(0.4) else dice.uniform(1.03, 1.15)
    step = part * 2.785 * (3 / cells) ** 2 / (4 * rate)
    sketch = _run({"r": rate, "K": size}, "0.1*r*u*(1 - u/K)", step * dice.randint(15, 40), cells)
    sketch.time |= {"scheme": "rk4", "step": step}
    return sketch


def undefined_reaction(dice: Dice) -> Sketch:
    """The root of a negative number, on either side of max or min."""
    rate, size = dice.units()
    arguments = ", ".join(dice.sample(["0", "sqrt(u/K - 1)"], 2))
    return _run({"r": rate, "K": size}, f"r*K*{dice.choice(['max', 'min'])}({arguments})", 1 / rate)
