"""Distributed delays, averages over space, and lags that vary."""

from trial.families.parts import delay_kernel, logistic, on_a_line, with_predator
from trial.families.sketch import Dice, Sketch


def distributed_delay(dice: Dice) -> Sketch:
    """In crowding, in births that saturate, or in a predator's gestation."""
    values, time, reach = logistic(dice)
    kernel = delay_kernel(dice, values, dice.about(0.5, 3) * time)
    if dice.chance(0.45):
        births = dice.choice(["G(u*v)", "G(u*v)", "v*G(u)"])
        reactions = with_predator(dice, values, "r*u*(1 - u/K)", births)
    elif dice.chance(0.6):
        reactions = {"u": dice.choice(["r*u*(1 - G(u)/K)", "r*u*(1 - G(u^2)/K^2)"])}
    else:
        values["b"] = dice.about(3, 40) / time
        reactions = {"u": "b*G(u*exp(-3*u/K)) - r*u"}
    sketch = on_a_line(dice, values, reactions, dice.about(3, 20) * reach)
    sketch.kernels = {"G": kernel}
    return sketch


def wandering_young(dice: Dice) -> Sketch:
    """The young diffuse until they mature, and may die at a hostile shore."""
    values, time, reach = logistic(dice)
    lag = dice.about(0.5, 5) * time
    if dice.chance(0.4):
        values["tau"], kernel = lag, {"delay": "fixed", "lag": "tau"}
    else:
        kernel = delay_kernel(dice, values, lag)
    values |= {"b": dice.about(2, 40) / time, "Dy": values["D"] * dice.about(0.05, 5)}
    reaction = dice.choice(["b*G(u*exp(-3*u/K)) - r*u", "b*(G(u) - u^2/K)/4 - 0.1*r*u"])
    sketch = on_a_line(dice, values, {"u": reaction}, dice.about(3, 15) * reach)
    sketch.kernels = {"G": kernel | {"diffusion": "Dy"}}
    if not sketch.periodic and dice.chance(0.3):
        sketch.zero_boundary, sketch.vary = True, ["b", "Dy", "L"]
        sketch.initial = {"u": "0.5*K*sin(pi*x/L)"}
    return sketch


def shared_resource(dice: Dice) -> Sketch:
    """Crowding by the whole habitat's mean, which only the uniform mode feels."""
    values, time, reach = logistic(dice)
    values |= {"tau": dice.about(0.4, 2.5) * time, "p": dice.uniform(0.2, 0.8)}
    crowding = dice.choice(
        [
            "p*u + (1 - p)*mean(u(t - tau))",
            "p*u(t - tau) + (1 - p)*mean(u)",
            "p*u(t - tau) + (1 - p)*mean(u^2)/K",
        ]
    )
    prey = f"r*u*(1 - ({crowding})/K)"
    reactions = with_predator(dice, values, prey) if dice.chance(0.4) else {"u": prey}
    sketch = on_a_line(dice, values, reactions, dice.about(4, 25) * reach)
    sketch.vary = ["tau", "r", "D", "L"]
    return sketch


def nonlocal_competition(dice: Dice) -> Sketch:
    """Crowding by the neighbours, now or earlier. Only some walls let it be analysed."""
    values, time, reach = logistic(dice)
    values["R"] = dice.about(2, 16) * reach
    shape = dice.choice(["uniform", "uniform", "gaussian", "exponential"])
    kernels = {"W": {"space": shape, "radius": "R"}}
    crowding = dice.choice(["W(u)", "W(u)", "W(u(t - tau))", "W(G(u))", "G(W(u))"])
    if "G" in crowding:
        kernels["G"] = delay_kernel(dice, values, dice.about(0.3, 1.5) * time)
    elif "tau" in crowding:
        values["tau"] = dice.about(0.3, 1.5) * time
    prey = f"r*u*(1 - {crowding}/K)"
    reactions = with_predator(dice, values, prey) if dice.chance(0.3) else {"u": prey}
    sketch = on_a_line(dice, values, reactions, dice.uniform(3, 6) * values["R"])
    if not sketch.periodic:
        kernels["W"]["walls"] = dice.choice(["reflect"] * 4 + ["rescale", "truncate"])
    # The two sides weigh the mesh differently, so only a fine one lets them agree.
    sketch.kernels, sketch.cells = kernels, dice.randint(120, 160)
    sketch.time = {"end": dice.uniform(5, 10) * time}
    return sketch


def varying_lag(dice: Dice) -> Sketch:
    """A lag that grows with the density, or follows the seasons or the place."""
    values, time, reach = logistic(dice)
    values |= {"tau": dice.about(0.4, 1.3) * time, "p": dice.uniform(0.1, 0.8)}
    change = dice.choice(["u/(K + u)", "u/(K + u)", "exp(-u/K)", "sin(r*t)", "cos(2*pi*x/L)"])
    prey = f"r*u*(1 - u(t - tau*(1 + p*{change}))/K)"
    reactions = with_predator(dice, values, prey) if dice.chance(0.3) else {"u": prey}
    values["L"] = dice.about(3, 20) * reach
    sketch = on_a_line(dice, values, reactions, values["L"])
    sketch.time["longest_lag"], sketch.vary = 2 * values["tau"], ["tau", "r", "K"]
    sketch.run_chance = 0.6 if "u" in change else 1.0
    return sketch


def well_mixed(dice: Dice) -> Sketch:
    """A run with no [domain], where movement and averages must change nothing."""
    while True:
        sketch = dice.choice(
            [distributed_delay, shared_resource, nonlocal_competition, varying_lag]
        )(dice)
        if "*x/L" not in sketch.reactions["u"]:
            break
    sketch.initial = {n: f"K*({dice.uniform(0.4, 0.9):.2f} + 0.2*sin(r*t))" for n in sketch.initial}
    sketch.mixed, sketch.analyse, sketch.run_chance = True, False, 1.0
    return sketch
