"""Finds out when a fixed step amplifies what the equations damp. Everything is collective."""

import math
from collections.abc import Sequence

import numpy as np

from fvepp.native.vectors import Node
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.stepping.accuracy import Accuracy, Measures
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.spectrum import Perturbations, fastest_species, rate_bounds, reaction_jacobians
from fvepp.stepping.tableaux import Tableau

# Of a species' largest density. Smaller differences would find the infinite slope of a root at
# zero, which does no harm.
_SHIFT = 1e-3
_NOISE = 1e-9  # of a species' size: errors below this are rounding, or the stage solver's
_AMPLIFIED = 1e-3  # per step, beyond what the equations allow
_HALF_DISC = 2.5  # rk4 damps every decaying mode with step × rate below this
_FALSE_REST = 0.01  # a step makes less than this part of a change that is at least this large
# Steps between checks, unless the error doubles first. Each that finds nothing doubles the wait.
_WAIT, _LONGEST_WAIT = 16, 256
_WINDOW, _VISIBLE = 16, 1e-3  # steps over which a zigzag is judged, and its least relative size
_ADVICE = "Use a smaller time.step{} or no time.step, to let error control choose."


def _excess(tableau: Tableau, rates: Array, step: Array | float, diffusion: float) -> Array:
    z, reach = step * rates, float(np.max(step)) * diffusion
    dampings = [0.0, *np.geomspace(0.1, min(reach, 1e4), 24)] if reach > 0.1 else [0.0]
    factors = np.max([abs(tableau.amplification(z, -damping)) for damping in dampings], axis=0)
    return np.asarray(factors - np.exp(np.clip(z.real, 0, 700)))


def stable_steps(tableau: Tableau, rates: Array, step: float, diffusion: float = 0.0) -> Array:
    """For each rate that does not grow and yet is amplified, the longest step that damps it; inf
    for the others. A mode with step × rate below 1 is followed, however inaccurately.

    Implicit `diffusion`, at rates up to this one, can lower the limit as well as raise it.
    """
    z, limits = step * rates, np.full(rates.shape, np.inf)
    unstable = (abs(z) >= 1) & (z.real < 0.01 * abs(z))
    unstable &= _excess(tableau, rates, step, diffusion) > _AMPLIFIED
    if unstable.any():
        rates = rates[unstable]
        low, high = np.zeros(len(rates)), np.minimum(step, 10 / abs(rates))
        for _ in range(25):
            middle = (low + high) / 2
            above = _excess(tableau, rates, middle, diffusion) > 1e-6
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        limits[unstable] = low
    return limits


class StepGuard:
    """Watches a run with a fixed step. Its methods give the reason to end it, if there is one.

    An unstable mode grows, and its estimated error is a large part of its change. Only steps with
    those symptoms are examined, so that a sound run pays nothing.
    """

    def __init__(self, method: RungeKutta, names: Sequence[str], accuracy: Accuracy) -> None:
        self._method, self._names, self._peaks = method, names, accuracy.size
        self._smooth, self._rested = accuracy.smooth, 0  # at a switch, rates need not vanish
        self._comm, tableau = method.solver.transport.grid.comm, method.tableau
        # A tenth of that part for a mode with step × rate = 1.
        estimate = tableau.error[:, 0] @ tableau.stage_factors(np.array([-1.0]))[0]
        self._suspicious = 0.1 * abs(estimate)
        self._totals, self._counted = np.zeros((2, len(names))), 0
        self._bent, self.forced = np.full(len(names), np.inf), False  # forcing may truly zigzag
        self._errors, self._cleared, self._waited = [math.inf] * len(names), self._peaks, _WAIT
        self._wait = _WAIT // 2

    def at_start(self, t: float, step: float, values: Array, seed: Array) -> str | None:
        """Implicit diffusion may yet damp reactions that are too fast only in places."""
        reason = self._examine(t, step, values, seed * self._scales(), everywhere=True)
        self._restore(t, values)
        return reason

    def after_step(self, start: Node, end: Node, measured: list[Measures]) -> str | None:
        errors, self._errors = self._errors, [own.error for own in measured]
        self._peaks = [max(own.size, peak) for own, peak in zip(measured, self._peaks, strict=True)]
        self._waited += 1
        stuck = [
            name
            for name, own in zip(self._names, measured, strict=True)
            if own.bend * _FALSE_REST > max(own.change, _FALSE_REST**2 * own.size)
        ]
        self._rested = self._rested + 1 if stuck and self._smooth else 0
        if self._rested > 2:
            return (
                f"a step of {end.t - start.t:.6g} is too long: it holds {stuck[0]} at rest, though "
                f"its rate of change is not zero. {_ADVICE.format('')}"
            )
        if name := self._zigzags(measured):
            return (
                f"a step of {end.t - start.t:.6g} is too long: {name} zigzags from step to step, "
                f"and does not follow its rate of change. {_ADVICE.format('')}"
            )
        if not any(
            own.error > max(_NOISE * own.size, self._suspicious * own.change, 0.999 * before)
            and (self._waited >= self._wait or own.error > 2 * cleared)
            for own, before, cleared in zip(measured, errors, self._cleared, strict=True)
        ):
            return None
        self._cleared, self._waited = self._errors, 0
        self._wait = min(2 * self._wait, _LONGEST_WAIT)
        t, step, seed = (start.t + end.t) / 2, end.t - start.t, self._method.drift
        # Past its limit a scheme may come to a false cycle, at whose points the reactions are
        # slow. Its stages still cross the states at which they are fast.
        ahead = end.values + step * np.clip(end.slopes, *np.outer([-1, 1], self._peaks) / step) / 2
        for values in (start.values, end.values, ahead):
            if reason := self._examine(t, step, values, seed, everywhere=False):
                return reason
        self._restore(end.t, end.values)
        return None

    def _zigzags(self, measured: list[Measures]) -> str | None:
        """The species that keeps leaving its tangent by more than it changes. A scheme can come
        to such a false cycle around a state at which it is stable."""
        self._totals += [[own.bend for own in measured], [own.change for own in measured]]
        self._counted += 1
        if self._counted % _WINDOW or self.forced or not self._smooth:
            return None
        (bend, change), before = self._totals, self._bent
        self._totals, self._bent = np.zeros_like(self._totals), bend
        least = _WINDOW * _VISIBLE * np.array([own.size for own in measured])
        found = np.flatnonzero(bend > np.max([change, 0.9 * before, least], axis=0))
        return self._names[found[0]] if len(found) else None

    def _scales(self) -> Array:
        return np.array([peak or max(self._peaks) or 1.0 for peak in self._peaks])

    def _restore(self, t: float, values: Array) -> None:
        state = self._method.state
        state.owned[:] = values
        state.share()
        self._method.solver.transport.update(t, state.array)

    def _examine(
        self, t: float, step: float, values: Array, seed: Array, everywhere: bool
    ) -> str | None:
        method, scales = self._method, self._scales()
        jacobians = reaction_jacobians(method, t, values, _SHIFT * np.array(self._peaks), step)
        bounds = rate_bounds(jacobians, scales)
        if method.tableau.diagonal:
            fast = jacobians[step * bounds >= 1]
            rates, diffusion = np.linalg.eigvals(fast), method.solver.fastest
            limits = stable_steps(method.tableau, rates, step, diffusion).min(axis=1)
            if math.isinf(limit := reduce(self._comm, "MIN", [limits.min(initial=np.inf)])[0]):
                return None
            alone = np.isfinite(stable_steps(method.tableau, rates, step)).any(axis=1)
            if reduce(self._comm, "SUM", [len(values) - alone.sum()])[0]:
                # Diffusion may damp what is too fast in places, or lack the modes that grow.
                if everywhere:
                    return None
                near = Perturbations(method, t, values, scales)
                if (abs(near.outer_factors(jacobians, seed, step)) < 1 + _AMPLIFIED).all():
                    return None
            return self._reason(step, limit, self._reactions(fast[np.isfinite(limits)]))
        fastest = reduce(self._comm, "MAX", [bounds.max(initial=0)])[0]
        if step * (method.solver.fastest + fastest) < _HALF_DISC:
            return None

        near = Perturbations(method, t, values, scales)

        def limit_with(reactions: Array) -> float:
            rates = near.outer_rates(reactions, seed)
            return float(stable_steps(method.tableau, rates, step).min(initial=np.inf))

        if math.isinf(limit := limit_with(jacobians)):
            return None
        if limit_with(0 * jacobians) < 1.1 * limit:
            return self._reason(step, limit, "diffusion on this mesh", ", the default scheme,")
        both = method.solver.fastest * limit > 0.25
        cause = self._reactions(jacobians) + " together with diffusion" * both
        return self._reason(step, limit, cause)

    def _reactions(self, jacobians: Array) -> str:
        return f"the reaction of {self._names[fastest_species(self._comm, jacobians)]}"

    @staticmethod
    def _reason(step: float, limit: float, cause: str, other: str = "") -> str:
        unit = 10.0 ** (math.floor(math.log10(limit)) - 2)
        return (
            f"a step of {step:.6g} is unstable: {cause} needs one below about "
            f"{limit // unit * unit:.3g}. {_ADVICE.format(other)}"
        )
