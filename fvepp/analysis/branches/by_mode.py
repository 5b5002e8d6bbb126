"""Chooses the modes of a habitat in which a uniform cycle's multipliers are found."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvepp.analysis.branches.collocation import Collocation
from fvepp.analysis.linear.modes import Modes, distinct, first_modes
from fvepp.runtime.types import Array

_LISTED = 200  # beyond so many modes, wavenumbers stand in for them
_EVERY, _FIRST, _RATIO = 24, 4, 2.0  # all up to so many; else the first few, then μ by this factor
_CLOSE = 1.03  # ratio of those wavenumbers' μ
_BEYOND = 4.0  # times the μ at which diffusion outweighs the reactions


class ByMode:
    """A mode is named by its μ at the value `start`, and the habitat's lengths are proportional to
    the power `stretch` of the parameter."""

    def __init__(self, modes: Modes, start: float, stretch: float) -> None:
        self._modes, self._start, self._stretch = modes, start, stretch

    def shrink(self, value: float) -> float:
        return (value / self._start) ** (-2 * self._stretch) if self._stretch else 1.0

    @cached_property
    def _listed(self) -> tuple[Array, Array]:
        known = first_modes(self._modes, _LISTED)
        mu, counts = distinct(known[known <= self._modes.resolved], self._modes.error)
        mu, counts = mu[1:], counts[1:]
        further = (mu[-1] if len(mu) else known[1]) * _CLOSE ** np.arange(1, 900)
        return np.append(mu, further), np.append(counts, np.zeros(len(further), int))

    def multiplicity(self, mode: float) -> int:
        """0 for a wavenumber that is no mode."""
        mu, counts = self._listed
        return int(counts[abs(mu - mode).argmin()])

    def _limit(self, cycle: Collocation) -> float:
        """The μ beyond which the multipliers change no more, or only fall."""
        body, width = cycle.body, cycle.x.shape[2]
        still, unit = (body.slopes(cycle.inputs, cycle.value, mu) for mu in (0.0, 1.0))
        sizes = np.maximum(abs(cycle.inputs), 1e-300).ravel()
        sizes[: cycle.x.size] = cycle.units.transpose(2, 0, 1).ravel()
        rate = (abs(still) @ sizes / cycle.units.ravel() + abs(cycle.rates.ravel())).max()
        moving = (still - unit)[:, : cycle.x.size].toarray()
        blocks = np.einsum("tsrt->tsr", moving.reshape(len(cycle.x), width, width, -1))
        speeds = abs(np.linalg.eigvals(blocks)).mean(axis=0)
        slowest = speeds[speeds > 1e-12 * speeds.max()].min(initial=np.inf)
        equation = body.model.equation
        plain = equation.only_diffuses and equation.is_local and speeds.all()
        limit = _BEYOND * rate / slowest / (1 if plain else 0.1)
        return float(limit if equation.is_local else max(limit, self._listed[0][:_LISTED].max()))

    def search(self, cycle: Collocation, growth: Callable[[float], float]) -> None:
        """Calls `growth` for every mode that matters if they are few, and else for a ladder of
        them, and for those up to the top of each hump in it."""
        mu = self._listed[0]
        count = min(int((mu * self.shrink(cycle.value) <= self._limit(cycle)).sum()) + 1, len(mu))
        rungs = np.floor(np.log(mu[:count] / mu[0]) / np.log(_RATIO))
        chosen = {*range(min(count, _FIRST) if count > _EVERY else count), count - 1}
        chosen |= set(np.unique(rungs, return_index=True)[1].tolist())
        for _ in range(12):
            order = np.array(sorted(chosen))
            rates = np.array([growth(float(own)) for own in mu[order]])
            inner, sides = rates[1:-1], np.array([rates[:-2], rates[2:]])
            # Only a hump that might reach zero, and has not yet, needs its top.
            near = abs(inner) < 2 * (inner - sides.min(axis=0, initial=np.inf))
            humps = np.flatnonzero((inner >= sides).all(axis=0) & near) + 1
            more = {int(order[n] + order[n + side]) // 2 for n in humps for side in (-1, 1)}
            if more <= chosen:
                return
            chosen |= more
