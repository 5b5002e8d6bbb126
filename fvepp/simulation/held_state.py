"""Finds the oscillations that would grow in a state which varies in space.

Long implicit steps damp them, and so can hold such a state for ever after it has become unstable.
The linearization is projected on a few dozen of its slowest shapes, whose roots are then found.
"""

from contextlib import suppress

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.roots import roots
from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.simulation.initial import noise
from fvepp.stepping.fastest import local_jacobians
from fvepp.stepping.implicit import Implicit
from fvepp.stepping.spectrum import Perturbations
from fvepp.stepping.stages import StageFailure
from fvepp.stepping.stepper import Stepper

_SHAPES, _SAMPLED_VERTICES = 24, 500
_SHORT_LAG = 0.1  # times the delayed terms' rate; a shorter one cannot start an oscillation
_RESIDUAL = 0.2  # of a root of the projection, beside its modulus, for it to be a true one
_ROUNDING = 1e-4  # of a growth rate, beside the frequency


def growing_oscillation(stepper: Stepper, scheme: Implicit, step: float) -> complex:
    """The root of the fastest, if a step that long does not follow it; else 0. Collective."""
    method, grid, now, accuracy = stepper.method, stepper.grid, stepper.now, stepper.accuracy
    lags = np.array(stepper.history.lags)
    sums = np.array([local_jacobians(method, accuracy, now, lag) for lag in (0.0, *lags)])
    layers = np.diff(sums, axis=0, prepend=0).transpose(0, 2, 3, 1)  # [lag, vertex, row, column]
    frequency = _suspect_frequency(stepper, layers, lags)
    if frequency * step < 1:
        return 0j
    scales = np.array([size or accuracy.peak or 1.0 for size in accuracy.size])
    weights = np.sqrt(grid.volumes / grid.measure)[:, None] / scales

    def products(first: Array, second: Array) -> Array:
        return reduce(
            grid.comm, "SUM", np.tensordot(first * weights, second * weights, ((1, 2), (1, 2)))
        )

    shapes = np.column_stack([noise(0, s, grid.numbers) for s in range(len(scales))])[None] * scales
    try:
        scheme.matrix.update(1 / frequency, sums[-1])
        for _ in range(3):  # noise has mostly the fastest shapes
            shapes[0] = frequency * scheme.matrix.solve(shapes[0])
        shapes /= np.sqrt(products(shapes, shapes))
        while len(shapes) < _SHAPES:
            new = frequency * scheme.matrix.solve(shapes[-1])[None]
            for _ in range(2):  # once would lose orthogonality
                new -= np.tensordot(products(new, shapes), shapes, 1)
            if not (length := np.sqrt(products(new, new))) > 1e-8:
                break
            shapes = np.vstack([shapes, new / length])
    except StageFailure:
        return 0j
    images = np.einsum("lvrs,kvs->lkvr", layers, shapes)
    images[0] += list(map(Perturbations(method, now.t, now.values, scales).moving, shapes))
    if (free := method.solver.transport.free) is not None:
        images *= free[: grid.owned]
    blocks = np.array([products(shapes, image) for image in images])
    for root in sorted(_growing(blocks, lags), key=lambda root: -root.real):
        factors = np.exp(-root * np.append(0, lags))
        mode = np.linalg.svd(np.tensordot(factors, blocks, 1) - root * np.eye(len(shapes)))[2][-1]
        defect = abs(np.tensordot(mode.conj(), np.tensordot(factors, images, 1) - root * shapes, 1))
        if products(defect[None], defect[None]) < (_RESIDUAL * abs(root)) ** 2:
            return complex(root) if abs(root) * step > 1 else 0j
    return 0j


def _suspect_frequency(stepper: Stepper, layers: Array, lags: Array) -> float:
    """That of an oscillation which the reactions alone might start somewhere; 0 if none."""
    grid = stepper.grid
    sample = layers[:, grid.numbers % (grid.vertices // _SAMPLED_VERTICES + 1) == 0]
    local = np.linalg.eigvals(sample.sum(axis=0)) + 0j
    found = [abs(local[(local.real > 0) & (local.imag > 0)]).max(initial=0)]
    for lag, layer in zip(lags, sample[1:], strict=True):
        # The loops through one delayed term, and any one other.
        loops = abs(np.linalg.eigvals(abs(layer) @ abs(sample).sum(axis=0)))
        rate = float(np.sqrt(loops.max(initial=0)))
        found.append(min(rate, np.pi / lag) if rate * lag > _SHORT_LAG else 0.0)
    return float(reduce(grid.comm, "MAX", [max(found)])[0])


def _growing(blocks: Array, lags: Array) -> Array:
    found = np.linalg.eigvals(blocks.sum(axis=0)) + 0j if np.isfinite(blocks).all() else np.zeros(0)
    if len(lags) and len(found):
        with suppress(RunError):
            found = roots(Linear(blocks[0], blocks[1:], lags, 0 * blocks[0]), 0.0)
    return found[(found.imag > 0) & (found.real > _ROUNDING * found.imag)]
