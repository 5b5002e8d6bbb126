"""The roots that grow in a run's present state, however it varies in space.

The linearization is projected on a few dozen of its slowest shapes, whose roots are then found.
"""

from contextlib import closing, suppress
from functools import cached_property

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.roots import roots
from fvepp.runtime.errors import RunError
from fvepp.runtime.noise import noise
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.stepping.fastest import local_jacobians
from fvepp.stepping.newton_matrix import NewtonMatrix
from fvepp.stepping.spectrum import Perturbations
from fvepp.stepping.stages import StageFailure
from fvepp.stepping.stepper import Stepper

_SHAPES, _SAMPLED_VERTICES = 24, 500
_SLOW = 0.1  # the state's relative change per time, beside a rate
_UNSEEN = 1e-3  # likewise, beside a frequency: it bounds the size of that oscillation
_SHORT_LAG = 0.1  # times the delayed terms' rate; a shorter one cannot start an oscillation
_RESIDUAL = 0.2  # of a root of the projection, beside its modulus, for it to be a true one
_NUDGE = 1e-7
_ROUNDING = 1e-4  # of a growth rate, beside the reactions' rate


class SlowRoots:
    """Collective. Each root is 0 if there is none beside which the state moves slowly."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, grid, accuracy = stepper, stepper.grid, stepper.accuracy
        self._lags, self._speed = np.array(stepper.history.lags), accuracy.approach.speed
        given = stepper.method, accuracy, stepper.now
        sums = np.array([local_jacobians(*given, lag) for lag in (0.0, *self._lags)])
        self._undelayed = sums[-1]
        # [lag, vertex, row, column]
        self._layers = np.diff(sums, axis=0, prepend=0).transpose(0, 2, 3, 1)
        self._sample = self._layers[:, grid.numbers % (grid.vertices // _SAMPLED_VERTICES + 1) == 0]
        self._scales = np.array([size or accuracy.peak or 1.0 for size in accuracy.size])
        self._weights = np.sqrt(grid.volumes / grid.measure)[:, None] / self._scales

    @cached_property
    def _local(self) -> Array:
        return np.linalg.eigvals(self._sample.sum(axis=0)) + 0j

    @cached_property
    def rate(self) -> float:
        """The fastest of the reactions."""
        return self._largest(self._local)

    @property
    def is_slow(self) -> bool:
        return self._speed < _SLOW * self.rate

    @cached_property
    def ceiling(self) -> float:
        """No root grows faster, if the species only diffuse: it is the growth rate if every
        coupling had its greatest strength everywhere, and were a gain."""
        own = np.eye(len(self._scales), dtype=bool)
        gains = np.where(own, self._layers[0], abs(self._layers[0])) + abs(self._layers[1:]).sum(0)
        greatest = reduce(self._stepper.grid.comm, "MAX", gains.max(axis=0, initial=-np.inf))
        return float(np.linalg.eigvals(greatest).real.max())

    @property
    def outruns_growth(self) -> bool:
        """Whether the state moves too quickly to linger, even beside the `ceiling`."""
        return self._speed >= _SLOW * self.ceiling

    def _largest(self, values: Array) -> float:
        return float(reduce(self._stepper.grid.comm, "MAX", [abs(values).max(initial=0)])[0])

    def oscillating(self, step: float) -> complex:
        """One that a step so long does not follow. It is sought only near the frequency of one
        that the reactions or a delay might start by themselves."""
        if self._stepper.history.tracks:
            return 0j
        found = [self._largest(self._local[(self._local.real > 0) & (self._local.imag > 0)])]
        for lag, layer in zip(self._lags, self._sample[1:], strict=True):
            # The loops through one delayed term, and any one other.
            rate = (
                self._largest(np.linalg.eigvals(abs(layer) @ abs(self._sample).sum(axis=0))) ** 0.5
            )
            found.append(min(rate, np.pi / lag) * (rate * lag > _SHORT_LAG))
        root = self._fastest(max(found), True) if max(found) * step > 1 else 0j
        return root if abs(root) * step > 1 else 0j

    def followed(self, step: float) -> complex:
        """A real one or, if there is no lag, one whose oscillation does not show yet."""
        return self._fastest(min(self.rate, 1 / step) / 4, False)

    def _products(self, first: Array, second: Array) -> Array:
        local = np.einsum("ivs,jvs->ij", first * self._weights, second * self._weights)
        return reduce(self._stepper.grid.comm, "SUM", local)

    def _shapes(self, shift: float) -> Array:
        """Orthonormal, by Arnoldi's method with that shift."""
        numbers, solver = self._stepper.grid.numbers, self._stepper.method.solver
        seed = np.column_stack([noise(0, s, numbers) for s in range(len(self._scales))])
        shapes, counts = seed[None] * self._scales, (solver.used, solver.iterations)
        if solver.transport.matrix_varies:
            solver.refresh()
        try:
            with closing(NewtonMatrix(solver)) as matrix:
                matrix.update(1 / shift, self._undelayed)
                for _ in range(3):  # noise has mostly the fastest shapes
                    shapes[0] = shift * matrix.solve(shapes[0])
                shapes /= np.sqrt(self._products(shapes, shapes)) or 1
                while len(shapes) < _SHAPES:
                    new = shift * matrix.solve(shapes[-1])[None]
                    for _ in range(2):  # once would lose orthogonality
                        new -= np.tensordot(self._products(new, shapes), shapes, 1)
                    if not (length := np.sqrt(self._products(new, new))) > 1e-8:
                        break
                    shapes = np.vstack([shapes, new / length])
        finally:
            solver.used, solver.iterations = counts  # they describe the steps
        return shapes

    def _filtered(self, shapes: Array) -> list[Array]:
        """What each shape does to the reactions through all filters but plain lags, if it lasts."""
        method, now = self._stepper.method, self._stepper.now
        state, t, history = method.state, now.t * (1 + 1e-12), method.history
        assert history.derived is not None
        state.owned[:] = now.values
        state.share()
        past, found = (
            history.past(t, state.array).copy(),
            np.empty((len(shapes) + 1, *now.values.shape)),
        )
        inputs = np.vstack([now.values.T, past])
        for shape, rates in zip([0 * shapes[0], *shapes], found, strict=True):
            moved = inputs.copy()
            moved[: shape.shape[1]] += _NUDGE * shape.T
            for species, _, row in history.readings:
                moved[shape.shape[1] + row] += _NUDGE * shape[:, species]
            for number, values in history.derived.at_rest(t, inputs, moved).items():
                past[number - shape.shape[1]] = values
            method.reaction(t, state.array, past, rates)
        return list((found[1:] - found[0]) / _NUDGE)

    def _fastest(self, shift: float, oscillates: bool) -> complex:
        method, now, lags = self._stepper.method, self._stepper.now, self._lags
        moving = Perturbations(method, now.t, now.values, self._scales).moving
        try:
            shapes = self._shapes(shift)
        except StageFailure:
            return 0j
        images = np.einsum("lvrs,kvs->lkvr", self._layers, shapes)
        images[0] += list(map(moving, shapes))
        if method.history.derived:
            images[0] += self._filtered(shapes)
        if (free := method.solver.transport.free) is not None:
            images *= free[: len(now.values)]
        blocks = np.array([self._products(shapes, image) for image in images])
        if not np.isfinite(blocks).all():
            return 0j
        found = np.linalg.eigvals(blocks.sum(axis=0)) + 0j
        if oscillates and len(lags):
            with suppress(RunError):
                found = roots(Linear(blocks[0], blocks[1:], lags, 0 * blocks[0]), 0.0)
        unseen = (
            (found.imag > 0)
            & (self._speed < _UNSEEN * abs(found))
            & (not (len(lags) or method.history.tracks))
        )
        kept = found.imag > 0 if oscillates else (found.imag == 0) | unseen
        kept &= found.real > _ROUNDING * shift
        for root in sorted(found[kept & (self._speed < _SLOW * abs(found))], key=lambda r: -r.real):
            factors = np.exp(-root * np.append(0, lags) * oscillates)
            mode = np.linalg.svd(np.tensordot(factors, blocks, 1) - root * np.eye(len(shapes)))[2][
                -1
            ]
            defect = abs(
                np.tensordot(mode.conj(), np.tensordot(factors, images, 1) - root * shapes, 1)
            )
            if self._products(defect[None], defect[None]) < (_RESIDUAL * abs(root)) ** 2:
                return complex(root)
        return 0j
