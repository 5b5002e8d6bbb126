"""Spots, holes or stripes: the Turing threshold in an unbounded plane.

Three waves at 120° obey dA₁/dt = σA₁ + a Ā₂Ā₃ - g|A₁|²A₁ - h(|A₂|² + |A₃|²)A₁, and so in turn.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.linear import dispersion
from fvepp.analysis.linear.modes import UNIFORM, Continuum
from fvepp.analysis.normal_forms import reduction
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction, Expansion, Point
from fvepp.analysis.normal_forms.varying_lags import Wave
from fvepp.analysis.thresholds.crossings import Side, Span
from fvepp.model.filters import Nearby
from fvepp.runtime.records import inline, optional
from fvepp.runtime.types import Array

_VALUES, _WAVENUMBERS = 49, 160
_SMALL = 0.25  # of a density: a stripe's half-range up to which the cubic terms are trusted
_ABRUPT = 1.0  # likewise, the height of a spot at the threshold itself

type Range = tuple[float, float]


@dataclass(frozen=True)
class Lattices:
    """Each range is of the parameter, and is None if that pattern is never stable near the
    threshold. There is no `trusted` range if even the first pattern is large."""

    cross_over_self: float
    squares_over_self: float  # as that, at 90°
    quadratic: float
    cubic: float
    stable: dict[str, Range | None]
    trusted: Range | None


@dataclass(frozen=True)
class Planar:
    """The waves of wavenumber `k` grow on that `side`. There is no `first` pattern if there is a
    `reason`. It `is_first` if no other root grows there."""

    value: float
    k: float
    side: Side
    is_first: bool
    first: str | None
    reason: str | None = optional()
    lattices: Lattices | None = inline()


def planar(branch: Branch, span: Span) -> Planar | None:
    """The threshold in that part of the branch that lies nearest to its start, if there is one."""
    model, system = branch.kinetics.model, branch.at(branch.start)
    flat = all(one.dimension == 2 for one in model.equation.filters if isinstance(one, Nearby))
    moves = model.sets_coefficient(branch.parameter) and branch.shrink(np.asarray(span[1])) == 1
    if system.steering or not (moves and flat and system.diffusion.any() and span[0] < span[1]):
        return None
    if not (found := _threshold(branch, span)):
        return None
    value, mu = found
    at = np.asarray(value)
    system, state, step = branch.at(value), branch.states(at), 1e-6 * (abs(value) or np.ptp(span))
    rising = np.diff(_growth(branch, value + np.array([-step, step]), np.array([mu]))[:, 0])[0] > 0
    is_first = dispersion.rightmost(system, Continuum())[0].real < 1e-7 * system.rate
    facts = value, float(np.sqrt(mu)), Side.ABOVE if rising else Side.BELOW, bool(is_first)
    try:
        if reason := branch.kinetics.roughness(state, branch.constants(at), 3, True):
            raise Degenerate(Direction.DEGENERATE, reason)
        terms = Expansion(
            Point(branch.kinetics, state, branch.constants(at), system, mu, 0, UNIFORM)
        )
        ahead, behind = (branch.at(value + s).characteristic(0.0, mu) for s in (step, -step))
        speed = -float((terms.left @ (ahead - behind) @ terms.vector).real) / (2 * step)
        first, lattices = _lattices(terms, value, speed)
    except Degenerate as problem:
        return Planar(*facts, None, str(problem))
    return Planar(*facts, first, lattices=lattices)


def _growth(branch: Branch, values: Array, mu: Array) -> Array:
    """By [value, mode]: positive where an odd number of real roots grow."""
    systems = branch.at(values[:, None])
    sizes = systems.rates[..., None] + mu[:, None] * abs(systems.diffusion).sum(axis=-1)
    return np.asarray(-np.linalg.det(systems.characteristic(0.0, mu).real / sizes[..., None]))


def _threshold(branch: Branch, span: Span) -> tuple[float, float] | None:
    """Its value and μ: where a hump of the determinant over the wavenumbers touches zero."""
    from scipy.optimize import brentq, minimize_scalar

    values = np.linspace(*span, 2 * _VALUES + 1)[[0, *range(1, 2 * _VALUES, 2), -1]]
    values[[0, -1]] += np.array([1e-6, -1e-6]) * np.ptp(span)
    with np.errstate(all="ignore"):
        systems = branch.at(values)
        speeds = abs(systems.diffusion[np.isfinite(systems.diffusion) & (systems.diffusion != 0)])
        rate = branch.at(branch.start).rate
        mu = np.geomspace(1e-4 * rate / speeds.max(), 1e3 * rate / speeds.min(), _WAVENUMBERS)
        table = _growth(branch, values, mu)

    def top(value: float, band: Array) -> tuple[float, float]:
        tried = np.geomspace(band[0], band[1], 41)  # a kernel can give it several humps
        best = np.clip(_growth(branch, np.array([value]), tried)[0].argmax(), 1, len(tried) - 2)
        found = minimize_scalar(
            lambda own: -_growth(branch, np.array([value]), np.exp([own]))[0, 0],
            bounds=np.log(tried[[best - 1, best + 1]]),
            options={"xatol": 1e-9},
        )
        return -float(found.fun), float(np.exp(found.x))

    peaks = (table[:, 1:-1] > table[:, :-2]) & (table[:, 1:-1] >= table[:, 2:]) & (table[:, :1] < 0)
    heights = np.where(peaks, table[:, 1:-1], -np.inf)
    grows, usable = heights.max(axis=1) > 0, table[:, 0] < 0
    changes = np.flatnonzero((grows[1:] != grows[:-1]) & usable[1:] & usable[:-1])
    for number in changes[np.argsort(abs(values[changes] - branch.start))]:
        inside, outside = (number, number + 1) if grows[number] else (number + 1, number)
        peak = heights[inside].argmax() + 1
        low, high = (
            np.flatnonzero(own) for own in (table[inside, :peak] < 0, table[inside, peak:] < 0)
        )
        band = mu[
            np.clip([low.max(initial=0) - 3, peak + high.min(initial=99) + 3], 0, len(mu) - 1)
        ]
        # The hump's true top may pass zero a little before the sampled one does.
        while 0 < outside < len(values) - 1 and top(values[outside], band)[0] > 0:
            outside += np.sign(outside - inside)
        if top(values[outside], band)[0] < 0 < top(values[inside], band)[0]:
            ends = values[inside], values[outside]
            value = brentq(lambda v, band=band: top(v, band)[0], *ends, xtol=1e-12 * np.ptp(span))
            if 1.001 * band[0] < (own := top(value, band)[1]) < 0.999 * band[1]:
                return float(value), own
    return None


def _has_one_nonlinearity(terms: Expansion) -> bool:
    """Whether the quadratic terms are those of a single reaction, on which the mode draws."""
    mu, units = terms.point.mu, [Wave(unit, 0j) for unit in np.eye(len(terms.adjoint))]
    sources = np.array([terms.quadratic(terms.q, unit, mu / 2, mu / 2) for unit in units])
    _, sizes, directions = np.linalg.svd(terms.network.loads(sources, 0j, mu).real)
    draws = abs(directions[0] @ terms.left) > 1e-6 * np.linalg.norm(terms.left)
    return bool(draws and (sizes[1:] < 1e-10 * sizes[0]).all())


def _lattices(terms: Expansion, value: float, speed: float) -> tuple[str, Lattices]:
    part, state = reduction.Part.of(terms, [0]), terms.point.state
    squares = terms.point.mu * np.arange(5.0)  # of the sums of two wavevectors
    through = -reduction.kernel(terms, part, part, part, squares, np.ones(5)).real
    if _has_one_nonlinearity(terms):
        # The response in the critical mode is then a multiple of a, and so of the order of terms
        # that these equations leave out anyway. Published coefficients are without it.
        through[1] = -reduction.direct(terms, part, part, part, squares[1:2])[0].real
    g, h = through[0] + through[4] / 2, through[[0, 1, 3]].sum()
    a, across = reduction.quadratic(terms, part, part).real, through[0] + 2 * through[2]
    if abs(g) < 1e-8 * abs(through).sum():
        raise Degenerate(Direction.DEGENERATE, "the cubic coefficient is zero: higher terms decide")
    a *= abs(a) > 1e-6 * np.sqrt(abs(g) * terms.point.system.rate)
    hexagons = "spots" if a * terms.vector[0].real >= 0 else "holes"

    def between(low: float, high: float) -> Range:
        first, last = sorted(value + np.array([low, high]) / speed)
        return float(first), float(last)

    stable: dict[str, Range | None] = dict.fromkeys(("spots", "holes", "stripes"))
    if g + 2 * h > 0 and (h < g or (a and g + h > 0)):
        last = a**2 * (2 * g + h) / (h - g) ** 2 if h > g else np.inf
        stable[hexagons] = between(-(a**2) / (4 * (g + 2 * h)), last)
    if 0 < g < min(h, across):
        stable["stripes"] = between(a**2 * g / (h - g) ** 2, np.inf)
    present = state != 0
    relative = (abs(terms.vector[present] / state[present])).max(initial=0) or 1.0
    small = g > 0 and g + 2 * h > 0 and 6 * relative * abs(a) / (g + 2 * h) < _ABRUPT
    reach = g * (_SMALL / 2 / relative) ** 2
    trusted = between(-(a**2) / (4 * (g + 2 * h)), reach) if small else None
    first = hexagons if a or h < g else "squares" if 0 < across < g else "stripes"
    return first, Lattices(float(h / g), float(across / g), float(a), float(-g), stable, trusted)
