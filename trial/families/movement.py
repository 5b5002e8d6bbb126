"""Memory, currents, and animals that cross the sides."""

from trial.families.parts import delay_kernel, logistic, on_a_line, with_predator
from trial.families.sketch import Dice, Sketch


def own_memory(dice: Dice) -> Sketch:
    """Animals shun or seek the places where they were. Too sharp a memory is ill-posed."""
    values, time, reach = logistic(dice)
    kernels, lag = {}, dice.about(0.3, 4) * time
    if dice.chance(0.5):
        values |= {"tau": lag, "chi": dice.uniform(0.1, 1.15)}
        key, sign = "u(t - tau)", dice.choice(["", "", "-"])
    else:
        kernels["G"], key, sign = delay_kernel(dice, values, lag), "G(u)", ""
        values["chi"] = dice.about(0.3, 12)
    values["sigma"] = dice.about(0.3, 1.4) * time
    reaction = "r*u*(1 - u(t - sigma)/K)"
    if dice.chance(0.5):
        reaction = "r*u*(1 - u/K)"
        del values["sigma"]
    sketch = on_a_line(dice, values, {"u": reaction}, dice.about(3, 15) * reach)
    sketch.kernels, sketch.diffusion = kernels, {"u": {"u": "D", key: f"{sign}chi*D*u/K"}}
    # A run's densities may rise until the memory is too strong.
    sketch.run_chance = 0.8 if values["chi"] < (2 if kernels else 0.5) else 0.0
    return sketch


def remembered_prey(dice: Dice) -> Sketch:
    """Predators climb the gradient of the prey that they remember, or perceive from afar."""
    values, time, reach = logistic(dice)
    reactions, kernels = with_predator(dice, values, "r*u*(1 - u/K)"), {}
    key = dice.choice(["u(t - tau)", "u(t - tau)", "G(u)", "W(u)"])
    if key == "G(u)":
        kernels["G"] = delay_kernel(dice, values, dice.about(0.5, 4) * time)
    elif key == "W(u)":
        values["R"] = dice.about(1, 3) * reach
        kernels["W"] = {"space": dice.choice(["uniform", "gaussian"]), "radius": "R"}
    else:
        values["tau"] = dice.about(0.5, 4) * time
    values["chi"] = dice.about(1, 25)
    sketch = on_a_line(dice, values, reactions, dice.about(5, 15) * reach)
    sketch.kernels, sketch.diffusion["v"] = kernels, {"v": "Dv", key: "-chi*Dv*v/K"}
    sketch.cells, sketch.run_chance = 48, 0.7 if values["chi"] < 6 else 0.0
    if key == "W(u)":
        kernels["W"] |= {} if sketch.periodic else {"walls": "reflect"}
        sketch.cells = 100
    return sketch


def river(dice: Dice) -> Sketch:
    """A current that carries animals out, against a wall, or round a ring."""
    values, time, reach = logistic(dice)
    values |= {"q": dice.about(0.2, 1.8) * reach / time, "tau": dice.about(0.3, 1.3) * time}
    prey = "r*u*(1 - u(t - tau)/K)"
    reactions = with_predator(dice, values, prey) if dice.chance(0.4) else {"u": prey}
    sketch = on_a_line(dice, values, reactions, dice.about(3, 10) * reach)
    current = dice.choice(["q", "q", "-q", "q*(1 + 0.4*sin(2*pi*x/L))", "q*cos(r*t)"])
    ends = dice.choice([["right"], ["right"], ["left", "right"], []])
    for name in reactions:
        sketch.keys[name] = {"advection": current}
        if ends and not sketch.periodic:
            sketch.keys[name]["boundary"] = {end: {"outflow": True} for end in ends}
        current = dice.choice([current, "0.3*q"])
    sketch.analyse, sketch.run_chance, sketch.cells = not sketch.periodic, 1.0, dice.randint(40, 60)
    return sketch


def guarded_shore(dice: Dice) -> Sketch:
    """Animals are let in or out at a side, by the density that was found there earlier."""
    values, time, reach = logistic(dice)
    values["p"], kernels = dice.about(0.2, 2) * reach / time, {}
    seen = dice.choice(["u(t - tau)", "u(t - tau)", "G(u)", "mean(u(t - tau))"])
    if seen == "G(u)":
        kernels["G"] = delay_kernel(dice, values, dice.about(0.5, 3) * time)
    else:
        values["tau"] = dice.about(0.5, 3) * time
    flux = dice.choice([f"p*u*(0.5 - {seen}/K)", f"p*K/(1 + ({seen}/K)^4)", f"p*({seen} - 2*u)"])
    sketch = on_a_line(dice, values, {"u": "r*u*(1 - u/K)"}, dice.about(3, 10) * reach)
    sketch.keys = {"u": {"boundary": {dice.choice(["left", "right", "all"]): {"flux": flux}}}}
    sketch.kernels, sketch.periodic, sketch.run_chance = kernels, False, 1.0
    return sketch
