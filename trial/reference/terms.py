"""A case with the terms of docs/terms.md: its calls of kernels, and its linearization."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from trial.reference.kernels import Delay, Gamma, Kernel, Spread, kernel
from trial.reference.system import FUNCTIONS, Array, Json, Linear, System, evaluate

Calls = dict[str, tuple[str, str]]  # from a placeholder to what is called, and its argument


@cache
def _split(formula: str, callables: tuple[str, ...]) -> tuple[str, Calls]:
    calls: Calls = {}
    while found := re.search(rf"\b({'|'.join(callables)})\(", formula):
        depth = np.cumsum([(c == "(") - (c == ")") for c in formula[found.end() :]])
        close, name = found.end() + int(np.argmax(depth < 0)), f"call{len(calls)}_"
        calls[name] = found[1], formula[found.end() : close]
        formula = formula[: found.start()] + name + formula[close + 1 :]
    return formula, calls


@dataclass(frozen=True)
class Filtered(Linear):
    """Here delayed[k] − μ memory[k] acts on v as it comes through all of kernels[k]."""

    memory: Array
    kernels: list[list[Kernel]]

    @property
    def singularities(self) -> list[Gamma]:
        return [one for chain in self.kernels for one in chain if isinstance(one, Gamma)]

    def matrix(self, root: Any, mu: Any) -> Array:
        root, mu = (np.asarray(value)[..., None, None] for value in (root, mu))
        result = root * np.eye(len(self.instant)) - self.instant + mu * self.diffusion
        for delayed, memory, chain in zip(self.delayed, self.memory, self.kernels, strict=True):
            term = delayed - mu * memory
            for one in chain:
                term = term * one.factor(root, mu)
            result = result - term
        return result


class TermSystem(System):
    """`inputs` are the species now, and then as seen through each chain of kernels and lags.

    To take G(f(u)) for f(G(u)) is exact at rest and to first order, and is used no further.
    """

    suffix = ", with further terms"

    def __init__(self, case: Json) -> None:
        super().__init__(case)
        self.entries, self.domain = list(case["species"].values()), case.get("domain", {})
        self.kernels = case.get("kernels", {}) | {"mean": {"space": "mean"}}
        self.fluxes = [  # the row, the formula whose gradient drives it, and the coefficient
            (row, key, coefficient)
            for row, (name, entry) in enumerate(case["species"].items())
            for given in [entry.get("diffusion", 0)]
            for key, coefficient in (given if isinstance(given, dict) else {name: given}).items()
        ]
        self._chains: list[tuple[str, ...]] = [()]
        self._formula = self._flat(self.text, ())
        self._fluxes = [(row, self._flat(k, ()), self._flat(c, ())) for row, k, c in self.fluxes]
        self._inputs = [f"{n}__{k}" for k in range(len(self._chains)) for n in self.names]

    def split(self, formula: str | float) -> tuple[str, Calls]:
        """The formula with placeholders for its outermost kernels and delayed species."""
        return _split(str(formula), (*self.names, *self.kernels))

    def _flat(self, formula: str | float, chain: tuple[str, ...]) -> str:
        def number() -> int:
            if chain not in self._chains:
                self._chains.append(chain)
            return self._chains.index(chain)

        text, calls = self.split(formula)
        text = re.sub(rf"\b({'|'.join(self.names)})\b", lambda m: f"{m[1]}__{number()}", text)
        for place, (name, argument) in calls.items():
            if name in self.names:
                text = text.replace(place, self._flat(name, (*chain, argument)))
            else:
                text = text.replace(place, f"({name}*({self._flat(argument, (*chain, name))}))")
        return text

    def kernel(self, name: str, changed: Json) -> Kernel:
        values = {key: np.real(value) for key, value in (self.values | changed).items()}
        return kernel(self.kernels[name], values)

    def _totals(self, changed: Json) -> Json:
        return {
            name: self.kernel(name, changed).total if "from" in entry else 1.0
            for name, entry in self.kernels.items()
        }

    def formulas(self, inputs: Any, changed: Json, functions: Json = FUNCTIONS) -> tuple[Any, ...]:
        return super().formulas(inputs, changed | self._totals(changed), functions)

    def linearize(self, state: Array, changed: Json) -> Filtered:
        plain = self.values | changed | dict(zip(self.names, state, strict=True)) | {"t": 0, "x": 0}
        inputs, names = self.held(state), plain | self._totals(changed)
        held = names | dict(zip(self._inputs, inputs, strict=True))
        stepped = inputs[:, None] + 1e-80j * np.eye(len(inputs))
        moved = names | dict(zip(self._inputs, stepped, strict=True))
        spread = np.zeros((len(self._chains), self.size, self.size))
        for row, key, coefficient in self._fluxes:
            gradient = evaluate(key, moved).imag.reshape(-1, self.size) * 1e80
            spread[:, row] += evaluate(coefficient, held) * gradient
        kernels = [
            [
                self.kernel(link, changed)
                if link in self.kernels
                else Delay(-evaluate(link, plain))
                for link in chain
            ]
            for chain in self._chains[1:]
        ]
        slopes = self.slopes(state, changed)[1]
        lags = np.array([sum(one.lag for one in chain) for chain in kernels])
        # A ring has the modes of an interval that is half as long.
        parts = 2 if self.domain.get("periodic") else 1
        length = float(evaluate(self.domain["size"], plain)) / parts if self.domain else None
        first = int(self.zero_boundary)
        return Filtered(slopes[0], slopes[1:], lags, spread[0], length, first, spread[1:], kernels)

    def obstacle(self) -> tuple[str, tuple[str, ...]] | None:
        """What keeps the habitat's modes from separating, and words for it."""
        links = {link for chain in self._chains for link in chain}
        if any(re.search(r"\b[tx]\b", link[1:]) for link in links - set(self.kernels)):
            return "a lag that varies in time or space", ("lag",)
        if not self.domain or self.domain.get("periodic"):
            return None
        if any("advection" in entry for entry in self.entries):
            return "a current between walls", ("current", "advection")
        if any("flux" in side for e in self.entries for side in e.get("boundary", {}).values()):
            return "a flux through a side", ("flux",)
        for one in (self.kernel(link, {}) for link in links & set(self.kernels)):
            if isinstance(one, Spread) and (
                self.zero_boundary or (one.shape != "mean" and one.walls != "reflect")
            ):
                return "an average that the sides disturb", ("separate",)
        return None


def system_of(case: Json) -> System:
    """The plain system, whose methods are sharper, unless the case needs more."""
    system = TermSystem(case)
    calls = system.split(system.text)[1].values()
    plain = (
        all(name in system.names and re.fullmatch(r"t - \w+", lag) for name, lag in calls)
        and not any(system.split(f"{key}, {value}")[1] for _, key, value in system.fluxes)
        and not any("advection" in entry for entry in system.entries)
        and (system.zero_boundary or not any("boundary" in entry for entry in system.entries))
        and not system.domain.get("periodic")
        and (system.domain or "time" not in case)
    )
    return System(case) if plain else system
