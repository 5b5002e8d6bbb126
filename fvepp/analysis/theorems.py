"""The source papers' theorems, as checks on the built-in models that they cover.

Nothing here feeds a threshold: those come from the general code alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.case.case import load
from fvepp.model.equation import Part, Term
from fvepp.model.model import Model
from fvepp.runtime.types import Array

Values = Mapping[str, float]


@dataclass(frozen=True)
class Check:
    name: str
    source: str
    condition: str
    holds: bool
    conclusion: str  # what follows where it holds


@dataclass(frozen=True)
class Functional:
    """∫ now(u) dx + ∫∫ memory(u_0(s)) dx ds over the last `lag`, which a theorem says decreases."""

    now: Callable[[Array], Array]
    memory: Callable[[Array], Array]
    lag: float


def _spelled(model: Model) -> tuple[list[sympy.Expr], list[tuple[int | None, str]]]:
    names = {symbol: sympy.Symbol(name) for name, symbol in model.parameters.items()}
    past = [
        (i.species, model.spell(i.filter.lags[0]) if i.is_plain else "")
        for i in model.equation.past
    ]
    return [source.xreplace(names) for source in model.equation.sources], past


def _is_assumed(model: Model, term: Term) -> bool:
    """The papers assume constant diffusion of each species by itself, and closed walls."""
    if term.part is Part.FLUX:
        return term.driver == term.species and not term.axes and model.is_constant(term.formula)
    return term.part is Part.SOURCE or (term.part is Part.INFLOW and term.formula == 0)


def family(model: Model, values: Values) -> str | None:
    """The built-in with these kinetics, if the papers' other assumptions hold too."""
    plain_diffusion = all(_is_assumed(model, term) for term in model.equation.terms)
    for name, (keys, _) in _CHECKS.items():
        if plain_diffusion and all(values.get(key, 0) > 0 for key in keys.split()):
            return name if _spelled(load({"model": name}).model) == _spelled(model) else None
    return None


def check(model: Model, values: Values, equilibrium: Array | None) -> list[Check]:
    name = family(model, values)
    return _CHECKS[name][1](values, equilibrium) if name else []


def _lotka_volterra(p: Values, _: Array | None) -> list[Check]:
    source = "Bürger, Ruiz-Baier and Tian 2013"
    capacity = p["a1"] / p["b11"]
    feasible = capacity > p["a2"] / p["b21"]
    ceiling = max(0.0, (p["b21"] * capacity - p["a2"]) / p["b22"])
    attracts = "the positive equilibrium attracts every positive solution"
    return [
        Check("feasibility", f"{source}, (3.3)", "a1/b11 > a2/b21", feasible,
              "a positive equilibrium exists"),
        Check("a-priori bounds", f"{source}, Theorem 3.1", "a non-negative history", True,
              f"prey ≤ {capacity:.6g} and predator ≤ {ceiling:.6g}, if they start so"),
        Check("global stability without delay", f"{source}, Theorem 3.5", "(3.3) and tau = 0",
              feasible and p["tau"] == 0, attracts),
        Check("global stability", f"{source}, Theorem 3.6",
              "(3.3) and max(b12, b21)² ≤ b11 b22",
              feasible and max(p["b12"], p["b21"]) ** 2 <= p["b11"] * p["b22"],
              f"{attracts}, whatever the delay"),
    ]  # fmt: skip


def _cavani_farkas(p: Values, equilibrium: Array | None) -> list[Check]:
    beta, gamma, delta, capacity = (p[key] for key in ("beta", "gamma", "delta", "K"))
    natural = (
        gamma < beta <= delta and beta < capacity and gamma < beta * capacity / (beta + capacity)
    )
    checks = [
        Check("feasibility", "Kovács 2007, (2.2) to (2.4)",
              "gamma < beta ≤ delta, beta < K and gamma < beta K/(beta + K)", natural,
              "a positive equilibrium exists, and those on the boundary are unstable"),
    ]  # fmt: skip
    if natural and equilibrium is not None and (equilibrium > 0).all():
        prey = equilibrium[0]
        theta4 = ((delta - beta) * prey + beta * delta) ** 2 / (delta - gamma)
        damping = p["epsilon"] / (capacity * beta) * (capacity - beta - 2 * prey) * theta4
        checks += [
            Check("Allee zone", "Kovács 2007, (2.5)", "prey < (K - beta)/2",
                  bool(prey < (capacity - beta) / 2),
                  "the equilibrium lies in the Allee zone, where it may be unstable without delay"),
            Check("delay-induced Hopf bifurcation", "Kovács 2007, Theorem 2", "beta² > |η Θ2 Θ4|",
                  bool(beta**2 > abs(damping)), "a long enough delay destabilizes mode 0"),
        ]  # fmt: skip
    return checks


def _ratio_dependent(p: Values, _: Array | None) -> list[Check]:
    source, (a, b, c) = "Song, Peng and Zou 2014", (p[key] for key in "abc")
    return [
        Check("feasibility", f"{source}, (H1)", "c < 1 and a > b (1 - c)",
              c < 1 and a > b * (1 - c), "a positive equilibrium exists"),
        Check("persistence", f"{source}, Theorem 1, corrected", "c < 1 and a > b", c < 1 and a > b,
              f"both species persist, with prey ≥ {max(0, b * (1 - b / a)):.6g} in the long run"),
        Check("predator extinction", f"{source}, Theorem 2", "c > 1", c > 1,
              "the predator goes extinct, whatever the delay"),
    ]  # fmt: skip


_CHECKS: dict[str, tuple[str, Callable[[Values, Array | None], list[Check]]]] = {
    "lotka-volterra": ("a1 a2 b11 b12 b21 b22", _lotka_volterra),
    "cavani-farkas": ("beta gamma delta epsilon K", _cavani_farkas),
    "ratio-dependent": ("a b c", _ratio_dependent),
}


def lyapunov_functional(model: Model, p: Values) -> Functional | None:
    """The functional of Bürger et al.'s Theorems 3.5 and 3.6, where it must decrease.

    Their F3 lacks the weight b21 that F1 carries. With it, b12 b21 ≤ b11 b22 is enough.
    """
    if family(model, p) != "lotka-volterra":
        return None
    rest = np.linalg.solve([[p["b11"], p["b12"]], [p["b21"], -p["b22"]]], [p["a1"], p["a2"]])
    if rest.min() <= 0 or (p["tau"] > 0 and p["b12"] * p["b21"] > p["b11"] * p["b22"]):
        return None

    def now(state: Array) -> Array:
        with np.errstate(all="ignore"):
            excess = state / rest - 1
            return (rest * (excess - np.log1p(excess))) @ [p["b21"], p["b12"]]

    return Functional(now, lambda prey: p["b21"] * p["b11"] / 2 * (prey - rest[0]) ** 2, p["tau"])
