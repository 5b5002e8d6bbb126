"""Turns a family's sketch into a whole case, as a user might."""

import numpy as np

from trial.families import FAMILIES, GROUPS
from trial.families.heterogeneous import heterogeneous
from trial.families.sketch import Dice, Sketch
from trial.reference.equilibria import all_equilibria, is_isolated, with_species
from trial.reference.system import Array, Json, System
from trial.reference.terms import system_of

_REDRAWS = 6  # to find a model in which all species coexist, as most that people study do
_LONGEST_RUN = 1500  # in units of the fastest time scale, which bounds the cost


def draw(seed: int, number: int, families: list[str] | None = None) -> tuple[str, Json]:
    """The name and the case of one model, which depend on nothing but these arguments."""
    dice = Dice(f"{seed}-{number}")
    if families == [heterogeneous.__name__]:
        return f"{seed}-{number}-{heterogeneous.__name__}", heterogeneous(dice)
    grouped = {family for name in families or GROUPS for family in GROUPS.get(name, {})}
    allowed = [f for f in FAMILIES if f in grouped or f.__name__ in (families or [])]
    family = dice.choices(allowed, [FAMILIES[family] for family in allowed])[0]
    with np.errstate(all="ignore"):
        for _ in range(_REDRAWS):
            sketch = family(dice)
            if not sketch.analyse or sketch.near or _positive(_system(sketch)) or dice.chance(0.15):
                break
        return f"{seed}-{number}-{family.__name__}", _complete(sketch, dice)


def _short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _system(sketch: Sketch) -> System:
    # Two ends of a short pulse need more digits than a rate does.
    digits = 4 if sketch.analyse else 7
    return system_of(
        {
            "parameters": {
                name: _short(value, digits) for name, value in sketch.parameters.items()
            },
            "species": {name: {"reaction": text} for name, text in sketch.reactions.items()},
        }
        | ({"kernels": sketch.kernels} if sketch.kernels else {})
    )


def _positive(system: System) -> list[Array]:
    return with_species(system, np.ones(system.size, bool))


def _complete(sketch: Sketch, dice: Dice) -> Json:
    system, runs = _system(sketch), dice.chance(sketch.run_chance)
    case, rates = system.case, np.ones(1)
    if sketch.analyse:
        state, case["analysis"] = _selection(sketch, system, dice)
        linear = system.linearize(state, {})
        rates = abs(np.linalg.eigvals(linear.instant + linear.delayed.sum(0)))
        rates = np.r_[rates[rates > 1e-3 * linear.rate], linear.rate]
        runs = runs and bool(state.all() or sketch.initial)
    typical = float(np.exp(np.log(rates).mean()))
    if runs or sketch.length or dice.chance(0.8):
        _add_habitat(case, sketch, dice, typical, runs)
    if sketch.analyse:
        case["analysis"] |= _variation(case["parameters"], sketch, system.lags, dice)
    if runs:
        lag = max((system.values[name] for name in system.lags), default=0.0)
        end = min(max(dice.about(30, 300) / typical, 20 * lag), _LONGEST_RUN / rates.max())
        _add_run(case, sketch, dice, min(end, 1000 * lag or end))
    return case


def _selection(sketch: Sketch, system: System, dice: Dice) -> tuple[Array, Json]:
    """An equilibrium, and the keys that select it."""
    if sketch.near:
        near = {name: _short(value) for name, value in sketch.near.items()}
        return np.array(list(near.values())), {"near": near}
    states = _positive(system)
    if len(states) == 1 and (sketch.zero_boundary or dice.chance(0.7)):
        return states[0], {}
    states = states or [state for state in all_equilibria(system) if is_isolated(system, state)]
    most = max(np.count_nonzero(state) for state in states)
    state = dice.choice([state for state in states if np.count_nonzero(state) == most])
    return state, {"near": {n: _short(v, 6) for n, v in zip(system.names, state, strict=True)}}


def _add_habitat(case: Json, sketch: Sketch, dice: Dice, rate: float, runs: bool) -> None:
    values, diffusion, base = case["parameters"], dict(sketch.diffusion), dice.about(1e-3, 100)
    if not diffusion:
        contrast = dice.choice([1.5, 5, 30])
        for name in sketch.reactions:
            values[f"D{name}"] = _short(base * dice.about(1 / contrast, contrast))
            diffusion[name] = f"D{name}"
    # In diffusion lengths, from a habitat with one active mode to one with dozens.
    values["L"] = _short(sketch.length or dice.about(1, 12 if runs else 80) * (base / rate) ** 0.5)
    case["domain"] = {"shape": "interval", "size": "L"} | (
        {"periodic": True} if sketch.periodic else {}
    )
    for name, entry in case["species"].items():
        entry |= {"diffusion": diffusion[name]} | sketch.keys.get(name, {})
        if sketch.zero_boundary:
            entry["boundary"] = {"all": {"value": 0}}


def _variation(values: Json, sketch: Sketch, lags: list[str], dice: Dice) -> Json:
    """The parameter to vary, and half the time its range."""
    names = list(values) if sketch.vary is None else sketch.vary
    if not names:
        return {}
    if sketch.vary is None and dice.chance(0.8):
        names = list(sketch.parameters)
    name = dice.choice(lags if lags and lags[0] in names and dice.chance(0.6) else names)
    if sketch.span:
        return {"vary": name, "range": [_short(end, 3) for end in sketch.span]}
    if dice.chance(0.5):
        return {"vary": name}
    from_zero = name in lags or (name[0] not in "DLKHNT" and dice.chance(0.3))
    low = 0.0 if from_zero else values[name] / dice.about(1.2, 30)
    return {"vary": name, "range": [_short(low, 3), _short(values[name] * dice.about(1.2, 10), 3)]}


def _add_run(case: Json, sketch: Sketch, dice: Dice, end: float) -> None:
    length = case["parameters"]["L"]
    # A little over the spacing, so that rounding cannot add a cell.
    case["domain"]["h"] = _short(1.0001 * length / (sketch.cells or dice.randint(8, 24)), 6)
    for name, entry in case["species"].items():
        shape = f"cos({dice.choice([1, 2, 3])}*pi*x/L + {dice.uniform(0, 3):.2f})"
        disturbed = f"equilibrium*(1 + {dice.about(0.02, 0.6):.2g}*{shape})"
        entry["initial"] = sketch.initial.get(name, disturbed)
    case["time"] = {"end": _short(end)} | {
        key: _short(value) if isinstance(value, float) else value
        for key, value in sketch.time.items()
    }
    probes = {f"p{n}": [_short(part * length)] for n, part in enumerate((0.02, 0.3, 0.55, 0.9))}
    case["output"] = {"picture": False, "probes": probes}
    if sketch.mixed:
        del case["domain"], case["parameters"]["L"], case["output"]["probes"]
