"""Equilibria by Newton's method from many starts, and followed along a parameter."""

import itertools
from functools import cached_property

import numpy as np

from trial.reference.system import Array, Json, System

_STARTS = 60  # for each set of species that may be present
_LONGEST_STRIDE = 0.2  # in the logarithm of a density, from one point of a branch to the next


def residual(system: System, state: Array) -> float:
    """The worst rate, as a part of the size of its own terms."""
    rates, slopes = system.slopes(state, {})
    if not np.isfinite(rates).all():  # 0/0: the rates must vanish in the limit
        near = np.where(state == 0, 1e-30, state)
        return 0.0 if (state == 0).any() and _vanishes(system, near, state == 0) else np.inf
    sizes = np.nansum(abs(slopes * state), axis=(0, 2))
    for name, value in system.values.items():
        sizes += abs(system.rates(system.held(state), {name: value * (1 + 1e-30j)}).imag) * 1e30
    return float((abs(rates) / (sizes + 1e-300)).max())


def _vanishes(system: System, near: Array, absent: Array) -> bool:
    rates, slopes = system.slopes(near, {})
    sizes = abs(slopes * near).sum(axis=(0, 2))
    return bool(((abs(rates) < 1e-20) | (~absent & (abs(rates) < 1e-6 * sizes))).all())


def _per_head(system: System, states: Array, present: Array, changed: Json) -> tuple[Array, Array]:
    """Rates per head, and their derivatives by the logarithms; a row for each state."""
    rates, slopes = system.slopes(states, changed)
    heads = states[present].T
    per_head = rates[present].T / heads
    jacobian = slopes.sum(0)[np.ix_(present, present)].transpose(2, 0, 1)
    jacobian = jacobian * heads[:, None, :] / heads[:, :, None]
    return per_head, jacobian - per_head[:, :, None] * np.eye(present.sum())


def _newton(system: System, states: Array, changed: Json, rounds: int) -> Array:
    """The columns of `states` that converge. Absent species stay absent, and others positive."""
    present, states, done = states[:, 0] > 0, states.copy(), [states[:, :0]]
    for _ in range(rounds):
        per_head, jacobian = _per_head(system, states, present, changed)
        determinant = np.linalg.det(jacobian)
        regular = np.isfinite(determinant) & (determinant != 0)
        step = np.linalg.solve(jacobian[regular], per_head[regular, :, None])[..., 0].T
        longest = abs(step).max(axis=0)
        states = states[:, regular]
        states[present] *= np.exp(-step / np.maximum(1, longest / 2))
        done.append(states[:, longest < 1e-8])
        states = states[:, (longest >= 1e-8) & (abs(np.log(states[present])).max(axis=0) < 70)]
        if not states.size:
            break
    return np.hstack(done)


def with_species(system: System, present: Array) -> list[Array]:
    """The equilibria at which just these species are present."""
    random = np.random.default_rng(0)
    sizes = np.log10([abs(value) for value in system.values.values() if value] + [1.0])
    centres = random.uniform(sizes.min() - 1, sizes.max() + 1, _STARTS)
    spreads = random.choice([0.3, 1.0, 2.0], _STARTS)
    states = present[:, None] * 10 ** (
        centres + spreads * random.normal(size=(len(present), _STARTS))
    )
    near = system.case.get("analysis", {}).get("near", {})
    guess = np.array([near.get(name, 0.0) for name in system.names], float)
    if np.array_equal(guess > 0, present):
        states = np.column_stack([states, guess * present])
    if (system.rates(system.held(states), {})[~present] != 0).any(axis=0).all():
        return []
    found: list[Array] = []
    for state in (_newton(system, states, {}, 60) if present.any() else states).T:
        if not any(same(state, other) for other in found):
            found.append(state)
    return [state for state in found if residual(system, state) < 1e-10]


def all_equilibria(system: System) -> list[Array]:
    """Those without negative densities. Each is verified, but some may be missing."""
    faces = itertools.product([False, True], repeat=system.size)
    return [state for face in faces for state in with_species(system, np.array(face))]


def same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-5, atol=0)


def is_isolated(system: System, state: Array) -> bool:
    linear = system.linearize(state, {})
    jacobian = linear.instant + linear.delayed.sum(0)
    if not np.isfinite(jacobian).all():
        return False
    return bool(abs(np.linalg.eigvals(jacobian)).min() > 1e-11 * linear.rate)


class Branch:
    """One equilibrium as a parameter varies, until it folds or a species dies out."""

    def __init__(self, system: System, state: Array, parameter: str) -> None:
        self.system, self.parameter = system, parameter
        self.own = float(system.values[parameter])
        self._known, self._ends = {self.own: state}, [-np.inf, np.inf]
        nudged = system.slopes(state, {parameter: 1.01 * self.own})[0]
        rates, slopes = system.slopes(state, {})
        self._moves = (abs(nudged - rates) > 1e-13 * abs(slopes * state).sum(axis=(0, 2))).any()

    @cached_property
    def _rate(self) -> float:
        state = self._known[self.own]
        slopes = _per_head(self.system, state[:, None], state > 0, {})[1]
        return float(abs(slopes).max(axis=2).min())

    def state(self, value: float) -> Array | None:
        """None beyond the ends of the branch."""
        if not self._moves:
            return self._known[self.own]
        if not self._ends[0] < value < self._ends[1]:
            return None
        here = min(self._known, key=lambda known: abs(known - value))
        step = value - here
        while here != value:
            there = value if abs(step) >= abs(value - here) else here + step
            if self._reach(here, there):
                here, step = there, 1.5 * step
            elif abs(step := step / 3) < 1e-7 * max(abs(here), 1e-3 * abs(self.own)):
                self._ends[int(step > 0)] = there
                return None
        return self._known[value]

    def _straight_on(self, here: float, value: float) -> Array | None:
        """The secant through two known points, in the logarithms."""
        apart = [known for known in self._known if abs(known - here) > 1e-3 * abs(value - here)]
        if not apart:
            return None
        other, state = min(apart, key=lambda known: abs(known - here)), self._known[here]
        ratio = np.divide(self._known[other], state, out=np.ones_like(state), where=state > 0)
        return state * ratio ** ((value - here) / (other - here))

    def _reach(self, here: float, value: float) -> bool:
        """Where two branches cross, this one is the one that goes straight on."""
        state, guess = self._known[here], self._straight_on(here, value)
        present, changed = state > 0, {self.parameter: np.float64(value)}

        def gap(first: Array, second: Array) -> float:
            return float(abs(np.log(first[present] / second[present])).max())

        if guess is None:
            if abs(value - here) > 1e-3 * abs(here) > 0:
                return False
        elif not gap(guess, state) <= _LONGEST_STRIDE:
            return False
        start = state if guess is None else guess
        solved = _newton(self.system, start[:, None], changed, 30).T
        rates, slopes = _per_head(self.system, np.column_stack([start, *solved]), present, changed)
        if abs(rates[0]).max() < 1e-14 * self._rate:  # at the very crossing Newton's method fails
            self._known[value] = start
            return True
        if not len(solved):
            return False
        limit = _LONGEST_STRIDE if guess is None else 0.2 * gap(guess, state) + 1e-7
        behind = _per_head(self.system, state[:, None], present, {self.parameter: here})[1]
        before, after = np.linalg.det([behind[0], slopes[-1]])
        # A crossing or a kink changes the determinant, and is passed only in tiny steps.
        plain = gap(solved[0], start) <= limit and 0.5 * before**2 < before * after < 2 * before**2
        tiny = abs(value - here) <= 1e-6 * abs(here or self.own) and gap(solved[0], state) < 1e-4
        if not (plain or tiny):
            return False
        self._known[value] = solved[0]
        return True
