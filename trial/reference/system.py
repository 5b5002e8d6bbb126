"""A case's equations, evaluated by Python itself."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

Array = np.ndarray
Json = dict[str, Any]

_STEP = 1e-80  # complex-step derivatives have no cancellation, so it can be this small
SMOOTH = ("exp", "expm1", "log", "sqrt", "sin", "cos", "tanh", "pi")

# Branches go by real parts, so that a complex step stays on one side of a kink.
FUNCTIONS: Json = {
    **{name: getattr(np, name) for name in SMOOTH},
    "mod": np.mod,
    "where": np.where,
    "abs": lambda a: a * np.sign(np.real(a)),
    "max": lambda a, b: np.where(np.real(a) > np.real(b), a, b) + 0 * (a + b),
    "min": lambda a, b: np.where(np.real(a) < np.real(b), a, b) + 0 * (a + b),
}


class Unsure(Exception):
    """The reference cannot decide."""


@cache
def _compiled(formula: str) -> CodeType:
    formula = formula.replace("(1 - exp(", "(-expm1(")  # or a tiny density would be all rounding
    return compile(formula.replace("^", "**"), "<formula>", "eval")


def evaluate(formula: str | float, names: Mapping[str, Any], functions: Json = FUNCTIONS) -> Any:
    return eval(_compiled(str(formula)), functions, names)


@dataclass(frozen=True)
class Linear:
    """dv/dt = instant v + Σ delayed[k] v(t − lags[k]) − μ diffusion v, for each mode μ."""

    instant: Array
    delayed: Array
    lags: Array
    diffusion: Array
    length: float | None  # of the interval; None if well mixed
    first_mode: int

    @property
    def rate(self) -> float:
        """No root with Re λ ≥ 0 is larger than this, in a well-mixed system."""
        return float(abs(np.linalg.eigvals(abs(self.instant) + abs(self.delayed).sum(0))).max())

    def matrix(self, root: Any, mu: Any) -> Array:
        """The characteristic matrix, with roots and modes broadcast together."""
        root, mu = (np.asarray(value)[..., None, None] for value in (root, mu))
        result = root * np.eye(len(self.instant)) - self.instant
        for matrix, lag in zip(self.delayed, self.lags, strict=True):
            result = result - matrix * np.exp(-root * lag)
        return result + mu * self.diffusion


class System:
    """`inputs` are the species now, followed by the species at each lag in turn."""

    suffix = ""  # sets its comparisons apart in the totals

    def __init__(self, case: Json) -> None:
        self.case, species = case, case["species"]
        self.names, self.size = list(species), len(species)
        self.values = {name: np.float64(v) for name, v in case.get("parameters", {}).items()}
        self.text = ", ".join(entry["reaction"] for entry in species.values()) + ","
        delayed = re.compile(rf"\b({'|'.join(self.names)})\(t - (\w+)\)")
        self.lags = sorted({lag for _, lag in delayed.findall(self.text)})
        self._formula = delayed.sub(r"\1__\2", self.text)
        self._inputs = self.names + [f"{n}__{lag}" for lag in self.lags for n in self.names]
        self.zero_boundary = any(
            "value" in entry.get("boundary", {}).get("all", {}) for entry in species.values()
        )
        self.diffusion = {}
        for row, (name, entry) in enumerate(species.items()):
            given = entry.get("diffusion", 0)
            for other, formula in (given if isinstance(given, dict) else {name: given}).items():
                if other in self.names:  # and not memory
                    self.diffusion[row, self.names.index(other)] = formula

    def formulas(self, inputs: Any, changed: Json, functions: Json = FUNCTIONS) -> tuple[Any, ...]:
        names = self.values | changed | dict(zip(self._inputs, inputs, strict=True))
        return evaluate(self._formula, names, functions)

    def rates(self, inputs: Array, changed: Json) -> Array:
        parts = self.formulas(inputs, changed)
        result = np.empty((self.size, *inputs.shape[1:]), np.result_type(inputs, *parts))
        for row, part in enumerate(parts):
            result[row] = part
        return result

    def held(self, state: Array) -> Array:
        """The inputs of a state that has always been the same."""
        return np.concatenate([state] * (len(self._inputs) // self.size))

    def slopes(self, state: Array, changed: Json) -> tuple[Array, Array]:
        """The rates of a held state, and their derivatives as [lag, rate, species, ...]."""
        inputs = self.held(state)
        steps = np.eye(len(inputs)).reshape(len(inputs), len(inputs), *[1] * (state.ndim - 1))
        rates = self.rates(inputs[:, None] + 1j * _STEP * steps, changed)
        slopes = (rates.imag / _STEP).reshape(self.size, -1, *state.shape)
        return self.rates(inputs, changed), slopes.swapaxes(0, 1)

    def linearize(self, state: Array, changed: Json) -> Linear:
        names = self.values | changed | dict(zip(self.names, state, strict=True))
        slopes = self.slopes(state, changed)[1]
        diffusion = np.zeros((self.size, self.size))
        for place, formula in self.diffusion.items():
            diffusion[place] = evaluate(formula, names)
        domain = self.case.get("domain")
        return Linear(
            slopes[0],
            slopes[1:],
            np.array([evaluate(lag, names) for lag in self.lags]),
            diffusion,
            float(evaluate(domain["size"], names)) if domain else None,
            int(self.zero_boundary),
        )

    @property
    def diffusion_is_constant(self) -> bool:
        words = re.findall(r"\w+", " ".join(map(str, self.diffusion.values())))
        return not set(words) & set(self.names)

    @property
    def is_forced(self) -> bool:
        return "t" in re.findall(r"\w+", self._formula)
