"""Prey, and perhaps a predator, on a line with uneven resources, a current and mixed ends."""

from trial.families.sketch import Dice
from trial.reference.system import Json


def heterogeneous(dice: Dice) -> Json:
    """trial/reference/uneven_line.py knows these formulas, and reads only the numbers."""
    ranges = {"r": (0.8, 3), "tau": (0.3, 2), "L": (3, 7), "k": (0.4, 1.3), "Du": (0.1, 0.6)}
    ranges |= {"Dv": (0.1, 1), "b": (0.3, 1.5), "c": (0.8, 2), "m": (0.2, 0.9), "loss": (0.1, 2)}
    values = {name: dice.about(*ends) for name, ends in ranges.items()}
    values |= {"a": dice.uniform(0.1, 0.7), "w": dice.choice([0.3, 0.8, 1.0, 1.0])}
    values["q"] = dice.choice([0, 1]) * dice.uniform(0.2, 1) * values["Du"]
    prey = "r*u*(1 + a*cos(k*x + 1) - w*u(t - tau) - (1 - w)*u)"
    species: Json = {"u": {"reaction": prey, "diffusion": "Du", "advection": "q"}}
    if dice.chance(0.6):
        species["u"]["reaction"] += " - b*u*v"
        species["v"] = {"reaction": "v*(c*u(t - tau) - m - 0.2*v)", "diffusion": "Dv"}
    for name, own in species.items():
        kinds: list[Json] = [{"flux": 0}, {"value": 0}, {"flux": f"-loss*{name}"}]
        own["boundary"] = {side: dict(dice.choice(kinds)) for side in ("left", "right")}
    return {
        "parameters": {name: float(f"{value:.3g}") for name, value in values.items()},
        "species": species,
        "domain": {"shape": "interval", "size": "L"},
        "analysis": {"state": "populated", "vary": "tau", "range": [0.0, 3.0]},
    }
