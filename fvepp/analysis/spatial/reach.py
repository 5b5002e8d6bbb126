"""Where in the right half-plane a root can lie.

Diffusion alone only moves roots to the left. So at a root, the reactions' couplings must outweigh
each species' distance from its own decay rate: a matrix of their ratios has a spectral radius of at
least 1. That is a proof for plain diffusion. For currents, cross-diffusion and fluxes through the
shore it is an estimate, by the largest rate that each can reach against diffusion.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvepp.analysis.spatial.pencil import Pencil
from fvepp.model.equation import Part
from fvepp.model.filters import Lag
from fvepp.model.spreads import Spread
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved


class Reach(NamedTuple):
    """Bounds on the two parts of a root that does not decay."""

    growth: float
    frequency: float
    couplings: Array  # [species, species]: the most that one acts on another, by any route


def reach(pencil: Pencil, shift: float = 0.0) -> Reach:
    """With the axis moved to the real part `shift`."""
    space, equation, width = pencil.space, pencil.problem.equation, pencil.space.width
    totals = [
        float(np.max(one.bound(shift * pencil.delayed, 0.0))) if isinstance(one, Spread) else gain
        for one, gain in zip(pencil.filters, pencil.gains(shift), strict=True)
    ]
    routes = np.zeros((len(equation.inputs), width))
    for species in np.flatnonzero(space.highest(1.0 * pencil.free) > 0):
        unit = np.eye(width)[species] * np.ones_like(pencil.free)
        routes[:, species] = space.highest(abs(pencil.passed(unit, totals, None, "same")[0].T))
    sums, drifts, local = _moments(pencil)
    spreads, memory = _mean_sizes(pencil, local), _check_well_posed(pencil, local, routes, shift)
    own = np.arange(width)
    inner = pencil.free & ~space.on_the_shore[:, None]
    decay = -space.highest(
        np.where(inner if space.size(inner) else pencil.free, sums[:, own, own], -np.inf)
    )
    # On the shore, a flux β acts on a layer as deep as diffusion allows, at the rate β²/D.
    stiffness = abs(pencil.diagonal / space.volumes)[..., None] + 1e-300
    layers = abs(sums) * np.minimum(1, 2 * abs(sums) / stiffness)
    sizes = np.where(space.on_the_shore[:, None, None], layers, abs(sums))
    gain = space.highest(np.where(sums[:, own, own] > 0, sizes[:, own, own], 0))
    decay = np.minimum(np.where(np.isfinite(decay), decay, 0), np.where(gain > 0, -gain, np.inf))
    decay, sizes[:, own, own] = decay + shift, 0
    couplings = space.highest(sizes) @ routes
    diffusion = spreads[own, own]
    crossed = spreads.copy()
    crossed[own, own] = 0
    if any(term.driver != term.species for term in equation.terms_of(Part.FLUX)):
        # At the wavenumber at which diffusion matches the reactions.
        ratios = crossed @ routes / np.sqrt(np.outer(diffusion, diffusion) + 1e-300)
        couplings = couplings + np.minimum(ratios, 1e3) / (1 - memory) * max(
            abs(decay).max(), _radius(couplings)
        )
    top = 2 * (couplings.sum() + abs(decay).sum()) + 1e-300
    growth = _last(
        lambda x: (x + decay <= 0).any() or _radius(couplings / (x + decay)[:, None]) >= 1, top
    )
    frequency = _last(
        lambda y: _radius(couplings / np.hypot(np.maximum(decay, 0), y)[:, None]) >= 1, top
    )
    if equation.currents:
        # Between walls, one species in a current has only real roots of its own.
        turns = frequency > 0 or bool(space.mesh.periods) or space.grid.dimension > 1
        carried = drifts * np.sqrt((growth + frequency) / (diffusion + 1e-300))
        frequency += turns * float(np.minimum(carried, space.highest(stiffness[..., 0])).max())
    return Reach(growth, frequency, couplings)


def peclet_numbers(pencil: Pencil) -> Array:
    """Of each species over the whole habitat: its mean speed, times the length, by diffusion."""
    mesh, own = pencil.space.mesh, np.arange(pencil.space.width)
    if not pencil.problem.equation.currents or any(mesh.periods):
        return 0.0 * own
    _, drifts, local = _moments(pencil)
    diffusion = _mean_sizes(pencil, local)[own, own]
    return np.asarray(drifts * np.ptp(mesh.points, axis=0).max() / (diffusion + 1e-300))


def _moments(pencil: Pencil) -> tuple[Array, Array, Array]:
    """Of the Jacobian's rows. The sums are the reactions' slopes, by [vertex, species, input]. The
    first moments give each species' mean speed, and the second the diffusion, laid out as the
    sums are."""
    space, grid, count = pencil.space, pencil.space.grid, len(pencil.problem.equation.inputs)
    grid.edge_geometry()  # which places the neighbours' copies
    spans, slots = (
        grid.spans(pencil.rows // space.width, pencil.vertices),
        pencil.rows * count + pencil.inputs,
    )

    def summed(weights: Array | float) -> Array:
        table = np.bincount(slots, pencil.values * weights, pencil.free.size * count)
        return np.asarray(table.reshape(-1, space.width, count) / space.volumes[..., None])

    own, inner = np.arange(space.width), ~space.on_the_shore[:, None]
    speeds = np.linalg.norm([summed(span)[:, own, own] for span in spans.T], axis=0) * inner
    return summed(1.0), space.mean(speeds), summed((spans**2).sum(axis=1)) / (2 * grid.dimension)


def _mean_sizes(pencil: Pencil, table: Array) -> Array:
    _, rows, columns = table.shape
    return pencil.space.mean(abs(table).reshape(len(table), rows * columns)).reshape(rows, columns)


def _check_well_posed(pencil: Pencil, diffusion: Array, routes: Array, shift: float) -> float:
    """Otherwise the finest modes grow, beyond any reach. Returns the strength of the memory, which
    must stay below 1."""
    space, equation, width = pencil.space, pencil.problem.equation, pencil.space.width
    inner = diffusion[~space.on_the_shore & pencil.free.any(axis=1)]
    inner = inner[:: len(inner) // 5000 + 1]
    if not any(t.driver != t.species for t in equation.terms_of(Part.FLUX)):
        inner = inner * np.eye(*inner.shape[1:])
    present = inner[..., :width]
    if space.highest(-np.linalg.eigvals(present).real.ravel()) > 1e-2 * space.size(present):
        raise InputError("diffusion is negative somewhere, so the problem is ill-posed in time")
    lags = [
        not weigh and isinstance(one, Lag)
        for one, weigh in zip(pencil.filters, pencil.problem.weights, strict=True)
    ]
    if not (equation.has_memory and pencil.longest_lag and any(lags)):
        return 0.0
    remembered = (inner[..., width:] * lags) @ routes[width:]
    if (strength := space.size(np.linalg.eigvals(np.linalg.pinv(present) @ remembered))) > 0.98:
        if shift < 0:
            raise Unsolved("it lies among the memory's ever finer modes")
        raise InputError(
            "the memory outweighs diffusion, so ever finer modes grow: not supported on a mesh"
        )
    return strength


def _radius(matrix: Array) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def _last(holds: Callable[[float], object], top: float) -> float:
    """The end of the interval from 0 on which it holds, to 1%; 0 if that is negligible."""
    low, high = 1e-12 * top, top
    if not holds(low):
        return 0.0
    while high > 1.01 * low:
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if holds(middle) else (low, middle)
    return high
