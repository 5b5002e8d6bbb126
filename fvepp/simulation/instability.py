"""Keeps steps short enough for a disturbance that is still too small for error control to see.

While a state is uniform and changes slowly, steps grow until they damp what the equations amplify.
Error control notices only if nothing else moves. So the state is linearized from time to time.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fvepp.analysis.linear.bounds import frequency_bound
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.roots import roots
from fvepp.case.case import Case
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize
from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.simulation.held_state import HeldState
from fvepp.simulation.late_onset import unreliable_onset
from fvepp.stepping.stepper import Stepper

_FLAT = 1e-2  # a species' range, beside its size
_SLOW = 0.1  # the state's relative change per time, beside the modulus of a root
_RESOLVED = 0.1  # step × rate, below which every root is followed anyway
_WAITS = 4, 32  # steps between looks, at least and at most, unless the step has doubled
_MOVED = 0.03  # relative, in the state or its Jacobian, from which another look is due
_SHIFT, _ROUNDING = 1e-5, 1e-8  # for differences, and what they may add to a root, beside the rate
_MOST_TURNS = 100  # of a root within a lag, beyond which roots are slow to find
_VISIBLE = 3.0  # e-folds


@dataclass
class Watch:
    """All that is remembered between steps."""

    waited: int = 0
    moved: float = 0.0
    step: float = 0.0  # at the last look
    rate: float = 1e100
    calm: bool = False  # whether it showed that nothing grows
    jacobian: list[float] = field(default_factory=list)  # when roots were last found, and those
    found: list[list[float]] = field(default_factory=list)
    root: list[float] = field(default_factory=lambda: [0.0, 0.0])  # the one that limits the step
    # Of an instability that set in after longer steps: when, the step it needs, and its e-folds.
    onset: float = 0.0
    needs: float = 0.0
    growth: float = 0.0


def can_watch(case: Case) -> bool:
    return not case.model.equation.has_memory and case.time is not None and not case.time.step


class Instability:
    """Collective."""

    def __init__(self, case: Case, stepper: Stepper, place: Array) -> None:
        model, equation, grid = case.model, case.model.equation, stepper.grid
        self._case, self._stepper, self._place, self.watch = case, stepper, place, Watch()
        self.elsewhere = HeldState(case, stepper)
        self._is_plain = equation.is_plain
        self._fluxes = [t for t in equation.terms_of(Part.FLUX) if t.axes in ((), (0, 0))]
        formulas = [*equation.sources, *(term.formula for term in self._fluxes)]
        self._formulas = vectorize(formulas, model.arguments)
        self._even = np.array([not source.has(*model.place) for source in equation.sources])
        self._species = [*range(equation.size), *(one.species for one in stepper.history.readings)]
        self._lags = np.array([0.0] * equation.size + [one.lag for one in stepper.history.readings])
        self._longest_lag = float(self._lags.max())
        extent, spacing = (grid.measure / np.array([1, grid.vertices])) ** (1 / grid.dimension)
        self._mu = np.geomspace(np.pi / extent, np.pi / spacing, 40 * bool(case.domain)) ** 2

    @property
    def notes(self) -> list[str]:
        if (watch := self.watch).growth < _VISIBLE:
            return self.elsewhere.notes
        onset = f"near t = {watch.onset:.3g} the solution became unstable to disturbances"
        return [unreliable_onset(onset, watch.needs)]

    def after_step(self) -> None:
        stepper, watch = self._stepper, self.watch
        step, control = stepper.now.t - stepper.previous.t, stepper.controller
        if not watch.root[0]:
            self.elsewhere.after_step()
        if not self._is_plain:
            return
        watch.waited, watch.moved = watch.waited + 1, watch.moved + stepper.accuracy.change
        watch.growth += step * watch.root[0] * bool(watch.onset)
        matters = step * watch.rate > _RESOLVED and self._is_slow(watch.rate)
        soon = step > 1.9 * watch.step or (watch.waited >= _WAITS[0] and watch.moved > _MOVED)
        if watch.waited < _WAITS[1] and not (soon and (matters or watch.root[0])):
            return
        watch.waited, watch.moved, watch.step = 0, 0.0, step
        calm, found = watch.calm, self._growing(step)
        root, watch.calm = min(found or [0j], key=control.following), found == []
        if watch.calm and watch.growth < _VISIBLE:
            watch.onset = watch.growth = 0.0
        sudden = root and not (watch.root[0] or watch.onset)
        if sudden and step * abs(root) > (0.3 if calm and root.imag else 3):
            watch.onset, watch.needs = stepper.now.t, 0.1 / abs(root)
        watch.root, control.growing = [root.real, root.imag], root

    def _is_slow(self, rate: float) -> bool:
        """Beside that rate; and beside the lags, since the past is taken to equal the present."""
        speed = self._stepper.accuracy.approach.speed
        return speed < _SLOW * rate and speed * self._longest_lag < _SLOW / 2

    def _growing(self, step: float) -> list[complex] | None:
        """The roots that would outgrow the present motion within the run. None if the state is not
        uniform and slow, or if the steps are short anyway."""
        stepper, watch = self._stepper, self.watch
        columns = stepper.now.values.T.copy()
        ends = [columns.max(axis=1, initial=-np.inf), -columns.min(axis=1, initial=np.inf)]
        high, low = reduce(stepper.grid.comm, "MAX", np.array(ends)) * [[1], [-1]]
        flat = self._even & (high - low < _FLAT * abs(high))
        if not flat.any() or not (system := self._linearized((high + low) / 2, flat)).is_finite:
            watch.rate = 0.0
            return None
        watch.rate = system.rate
        if (step * watch.rate < _RESOLVED and not watch.root[0]) or not self._is_slow(watch.rate):
            return None
        parts = system.instant, system.delayed, system.diffusion
        jacobian = np.concatenate([part.ravel() for part in parts])
        known = len(jacobian) == len(watch.jacobian) and len(system.lags)
        if not (known and np.allclose(jacobian, watch.jacobian, _MOVED / 3, 0)):
            watch.jacobian = jacobian.tolist()
            watch.found = [[root.real, root.imag] for root in self._roots(system).tolist()]
        least = max(_ROUNDING * watch.rate, 0.1 / stepper.controller.end)
        found = (complex(*parts) for parts in watch.found)
        return [root for root in found if root.real > least and self._is_slow(abs(root))]

    def _linearized(self, state: Array, flat: Array) -> Linear:
        """In the `flat` species alone."""
        model, size, inputs = self._case.model, len(state), state[self._species]
        shifts = _SHIFT * np.where(inputs, abs(inputs), 1.0)
        points = inputs[:, None] + np.hstack([np.diag(shifts), -np.diag(shifts)])
        constants, t = model.vector(self._case.values), self._stepper.now.t * (1 + 1e-12)
        with np.errstate(all="ignore"):
            ahead, behind = np.hsplit(self._formulas(*points, *self._place, t, *constants), 2)
            slopes = ((ahead - behind) / (2 * shifts))[:size]
        lags, layer = np.unique(self._lags, return_inverse=True)
        blocks = np.zeros((len(lags) + 1, size, size))
        for number, species, column in zip(layer, self._species, slopes.T, strict=True):
            blocks[number, :, species] += column
        for term, value in zip(self._fluxes, (ahead + behind)[size:, 0] / 2, strict=True):
            blocks[-1, term.species, term.driver] += value
        blocks = blocks[:, flat][:, :, flat]
        return Linear(blocks[0], blocks[1:-1], lags[1:], blocks[-1])

    def _roots(self, system: Linear) -> Array:
        """Those that grow. With a delay, only the uniform mode's may oscillate."""
        uniform, delayed = np.linalg.eigvals(system.undelayed) + 0j, system.delayed.any()
        if delayed:
            uniform, reach = uniform[:0], float(frequency_bound(system))
            if self._is_slow(reach) and reach * system.lags.max() < _MOST_TURNS:
                with suppress(RunError):
                    uniform = roots(system, 0.0)
        found = uniform[(uniform.real > 0) & (uniform.imag >= 0)]
        if len(self._mu) and system.diffusion.any() and not len(found):
            others = np.linalg.eigvals(system.in_mode(self._mu).undelayed) + 0j
            others = others[(others.real > 0) & ((others.imag == 0) | ~delayed)]
            # A pattern grows by a small difference between reactions and diffusion, so a scheme
            # that splits the two must follow each.
            moves = others.real.max(initial=0), min(system.rate, 30 * abs(others).max(initial=0))
            found = np.array([complex(*moves)] * bool(len(others)))
        return found
