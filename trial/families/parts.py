"""Parts from which the families with kernels, memory and currents are built."""

from trial.families.sketch import Dice, Sketch
from trial.reference.system import Json

Values = dict[str, float]


def delay_kernel(dice: Dice, values: Values, lag: float) -> Json:
    """An entry of [kernels] with about this mean lag. Its parameters are added to `values`."""
    kind = dice.choice(
        ["whole", "whole", "fractional", "fractional", "window", "formula", "formula"]
    )
    if kind in ("whole", "fractional"):
        values["tau"] = lag
        shape = dice.choice([1, 2, 2, 3, 8]) if kind == "whole" else round(dice.about(0.5, 6), 2)
        return {"delay": "gamma", "mean": "tau", "shape": shape}
    values["T"] = lag * dice.uniform(0.3, 2)
    if kind == "window":
        values["tau"] = lag * dice.uniform(0.1, 0.9)
        return {"delay": "uniform", "from": "tau", "to": "tau + T"}
    weight = dice.choice(
        ["2*(T - s)/T^2", "6*s*(T - s)/T^3", "2*(1 - abs(2*s/T - 1))/T", "1.5*exp(-s/T)/T"]
    )
    return {"delay": weight, "from": 0, "to": "T"}


def logistic(dice: Dice) -> tuple[Values, float, float]:
    """The parameters r, K and D, with the time and the length that they set."""
    rate, size = dice.units()
    diffusion = dice.about(0.01, 10)
    return {"r": rate, "K": size, "D": diffusion}, 1 / rate, (diffusion / rate) ** 0.5


def with_predator(dice: Dice, values: Values, prey: str, births: str = "u*v") -> dict[str, str]:
    """The reactions, where the prey grows by `prey` and is still there when it is hunted."""
    rate, size = values["r"], values["K"]
    values |= {"a": dice.about(0.7, 2) * rate / size, "Dv": values["D"] * dice.about(0.3, 3)}
    values["m"] = values["a"] * size * dice.uniform(0.25, 0.5)
    values["c"] = values["a"] * dice.about(0.1, 0.6)
    return {"u": f"{prey} - a*u*v", "v": f"a*{births} - m*v - c*v^2"}


def on_a_line(dice: Dice, values: Values, reactions: dict[str, str], length: float) -> Sketch:
    """On an interval or a ring, with a history that is uneven and may change in time."""
    periodic = dice.chance(0.25)
    sketch = Sketch(
        values,
        reactions,
        {name: "D" if name == "u" else "Dv" for name in reactions},
        length,
        run_chance=0.4,
        time={"end": dice.uniform(12, 30) / values["r"]},
        cells=dice.randint(16, 32),
        periodic=periodic,
    )
    for name in reactions:
        halves = dice.choice([2, 4] if periodic else [1, 2, 3])
        wave = f"cos({halves}*pi*x/L + {dice.uniform(0, 3):.2f})"
        sketch.initial[name] = f"K*({dice.uniform(0.5, 0.9):.2f} + 0.25*{wave})"
        sketch.initial[name] += dice.choice(["", "*(1 + 0.2*sin(r*t))"])
    return sketch
