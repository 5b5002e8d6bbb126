"""The rightmost roots of a pencil, by SLEPc with one real factorization.

Cayley's map C = (p + λ)/(p - λ) takes the right half-plane outside the unit circle. It is a step of
the trapezoidal rule, in which each filter of the past becomes a short sum over earlier steps. Stiff
and fast modes crowd that circle from within, so Arnoldi's method gets a polynomial Q(C) instead,
which damps them. |Q| exceeds `_FLOOR` for every root that does not decay and lies within reach. So
once an eigenvalue below that floor has been found, none of those is missing.
"""

import functools
import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from fvepp.analysis.spatial.eigenpair import Eigenpair
from fvepp.analysis.spatial.pencil import Pencil, Resolvent
from fvepp.analysis.spatial.reach import reach
from fvepp.model.filters import Filter
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved
from fvepp.solvers.eigenvalues import largest_eigenpairs

_DEGREE = 12
_FLOOR = math.sqrt(1 - 0.5**_DEGREE)
_BAND = 1.25  # times p: up to this frequency the sums stand for the filters ...
_FIT = 3e-7  # ... to within this
_MOST_TERMS = 400
_TOLERANCES = 1e-8, 1e-4  # the second for the edge of a continuum of roots
_ROUGH = 2e-3
_SLOPE = 10.0  # of log |Q| by the real part over p, near the axis
_MOST_WANTED, _MOST_SHIFTS = 64, 30
_SWAMPING = 1e6  # |Q| of a root so near p that its rounding hides the others
_NEAR = 0.6  # times p: further left, |Q| no longer falls with the real part


class Roots(NamedTuple):
    """Rightmost first, and one of each conjugate pair. Unless `complete`, all of them grow, and
    others may too. Of those that decay there are only some near the axis, and perhaps none."""

    values: Array
    vectors: list[Array]
    complete: bool
    scale: float  # p
    rest: float  # about the real part of the next root


@functools.cache
def _damping() -> Array:
    """Q's coefficients, from the power 0 up. On the axis, |Q|² = 1 - (ω²/(p² + ω²))^degree."""
    w = np.exp(2j * np.pi * np.arange(1, _DEGREE) / _DEGREE)
    pairs = 1 - 2 * w + np.outer([1, -1], 2 * np.sqrt(w * w - w))
    coefficients = np.poly([-1, *pairs[abs(pairs).argmin(axis=0), np.arange(len(w))]]).real
    return np.asarray(coefficients[::-1] / coefficients.sum())


def _terms(through: Filter, p: float, shift: float, longest: float, pencil: Pencil) -> Array:
    """c, by [step, vertex or 1], such that the filter's response is Σ c[n] C^-n within the band."""
    if not (longest and through.lags):
        return np.real(through.response(0.0, 0.0)).reshape(1, -1)
    count = 6 + math.ceil(1.3 * p * longest)
    while count <= _MOST_TERMS:
        angles = np.pi * np.arange(4 * count + 20) / (4 * count + 20)
        inside = np.tan(angles / 2) <= _BAND
        wanted = np.asarray(through.response(shift + 1j * p * np.tan(angles / 2)[:, None], 0.0))
        weights = np.where(inside, 1.0, _FIT / 10)[:, None] * (1 + 1e4 * (angles == 0))[:, None]
        basis = np.exp(-1j * np.outer(angles, np.arange(count)))
        system, target = (
            np.vstack([a.real, a.imag])
            for a in (basis * weights, wanted * weights * inside[:, None])
        )
        terms = np.linalg.lstsq(system, target, 1e-15)[0]
        fitted, size = basis @ terms, pencil.space.size(wanted)
        close = pencil.space.size((fitted - wanted)[inside]) <= _FIT * size
        if close and pencil.space.size(fitted) <= 1.3 * size:
            return np.asarray(terms)
        count += 2 + count // 6
    raise Unsolved("a delay is too long beside the fastest reactions for its roots to be found")


class _Map:
    """On flat vectors, which hold a state and then what each filter received at earlier steps.
    Its roots are measured from the `shift`."""

    def __init__(self, pencil: Pencil, p: float, shift: float) -> None:
        self._pencil, self._p, self._shift, self._owned = pencil, p, shift, len(pencil.free)
        self.terms = [_terms(one, p, shift, self._reach(one), pencil) for one in pencil.filters]
        self._gains = [terms[0] for terms in self.terms]
        self._solve = Resolvent(pencil, p + shift, self._gains)
        scales = np.ones_like(pencil.point.u) * pencil.point.scales
        received = pencil.passed(scales, pencil.gains(0.0), None, "same")[1]
        self._units = [pencil.space.size(own) or 1.0 for own in received]
        self._ends = np.cumsum(
            [pencil.free.size, *((len(c) - 1) * self._owned for c in self.terms)]
        )
        self._nothing = np.zeros(pencil.free.shape)

    def _reach(self, through: Filter) -> float:
        longest = np.array([0.0, *(np.max(lag, initial=0) for lag in through.lags)])
        return self._pencil.delayed * self._pencil.space.size(longest)

    def start(self) -> Array:
        numbers, free = self._pencil.space.grid.numbers, self._pencil.free
        state = np.column_stack([0.3 + noise(0, s, numbers) for s in range(free.shape[1])]) * free
        return np.pad(state.ravel(), (0, self._ends[-1] - state.size))

    def state(self, vector: Array) -> Array:
        pencil = self._pencil
        return np.asarray(vector[: self._ends[0]].reshape(pencil.free.shape) * pencil.point.scales)

    def polynomial(self, vector: Array, coefficients: Array) -> Array:
        """Σ coefficients[n] C^n vector."""
        pencil, steps, y = self._pencil, len(coefficients) - 1, self.state(vector)
        pasts = [
            np.vstack(
                [np.empty((steps, self._owned)), unit * part.reshape(len(c) - 1, self._owned)]
            )
            for part, unit, c in zip(
                np.split(vector, self._ends)[1:], self._units, self.terms, strict=False
            )
        ]
        total, weight = coefficients[0] * y, self._p * pencil.space.volumes
        for step in range(1, steps + 1):
            now = steps - step
            offsets = [
                _summed(c[1:], past[now + 1 : now + len(c)])
                for c, past in zip(self.terms, pasts, strict=True)
            ]
            load = weight * y
            if offsets:
                load += pencil.loads(pencil.passed(self._nothing, self._gains, offsets)[0])
            v = self._solve(load)
            if offsets:
                for past, own in zip(pasts, pencil.passed(v, self._gains, offsets)[1], strict=True):
                    past[now] = own
            y = 2 * v - y
            total += coefficients[step] * y
        parts = [total * pencil.free / pencil.point.scales]
        for past, unit in zip(pasts, self._units, strict=True):
            count = len(past) - steps
            sums = sum(q * np.eye(count, len(past), steps - n) for n, q in enumerate(coefficients))
            parts.append(sums / unit @ past)
        return np.concatenate([part.ravel() for part in parts])

    def root(self, vector: Array) -> complex:
        """Of an eigenvector of Q(C), which is one of C too."""
        real, imaginary = (
            self.polynomial(own, np.array([0.0, 1.0])) for own in (vector.real, vector.imag)
        )
        own = slice(self._ends[0])
        above, below = self._pencil.space.total(
            np.array([np.vdot(vector[own], x[own]) for x in (real + 1j * imaginary, vector)])
        )
        return complex(self._p * (above - below) / (above + below)) if below else complex(-self._p)

    def is_faithful(self, root: complex) -> bool:
        """Whether the sums stand for the filters at that root."""
        powers = ((self._p - root) / (self._p + root + 1e-300)) ** np.arange(_MOST_TERMS + 1)
        pairs = zip(self.terms, self._pencil.gains(root + self._shift), strict=True)
        allowed, size = 1e-2 if root.real > 0 else 1e-3, self._pencil.space.size
        return root.real > -_NEAR * self._p and all(
            size(powers[: len(c)] @ c - g) < allowed * size(c.sum(axis=0)) + 1e-300
            for c, g in pairs
        )

    def close(self) -> None:
        self._solve.close()


def _summed(terms: Array, past: Array) -> Array:
    return np.asarray(terms[:, 0] @ past if terms.shape[1] == 1 else (terms * past).sum(axis=0))


def rightmost(
    pencil: Pencil, wanted: int = 4, enough: int = 8, shift: float = 0.0, roughly: bool = False
) -> Roots:
    """About `wanted` roots, counting both of a pair; more if they all grow, up to `enough`. To grow
    is to have a real part above the `shift`. Found `roughly`, crowded roots are not told apart."""
    bounds = reach(pencil, shift)
    least = min(pencil.rate, 1 / (pencil.longest_lag or 1e-300)) / 2
    p = max(bounds.frequency, bounds.growth / 4, least)
    for _ in range(6):
        with (
            closing(_Map(pencil, p, shift)) as cayley,
            np.errstate(over="ignore", invalid="ignore"),
        ):
            found, others, beyond = _search(pencil, cayley, wanted, enough, roughly)
        if not beyond:
            found.sort(key=lambda pair: -pair[0].real)
            values = np.array([root + shift for root, _ in found], complex)
            rest = min([shift + p * np.log(others + 1e-300) / _SLOPE, *values.real])
            return Roots(values, [vector for _, vector in found], others < _FLOOR, p, rest)
        p *= 2.5
    raise Unsolved("roots grow at ever higher frequencies")


def leading(pencil: Pencil) -> tuple[complex, Array]:
    """The rightmost root and its mode, however quickly it decays: the axis is moved to just left of
    it, where no other can be missed. Raises Unsolved."""
    pencil, shift = pencil if pencil.feels_lags else pencil.without_lags(), 0.0
    for _ in range(_MOST_SHIFTS):
        found = rightmost(pencil, 2, 4, shift)
        if not len(found.values):
            lag = pencil.longest_lag
            shift -= max(_NEAR * found.scale / 2, min(abs(shift), 0.7 / lag if lag else np.inf))
            continue
        root, margin = complex(found.values[0]), 0.01 * found.scale
        if root.real > shift and (found.complete or root.real < shift + 3 * margin):
            with closing(Eigenpair(root, found.vectors[0])) as pair:
                return pair.move_to(pencil), pair.vector
        shift = root.real - margin
    raise Unsolved("the rightmost root could not be singled out")


def _search(
    pencil: Pencil, cayley: _Map, wanted: int, enough: int, roughly: bool
) -> tuple[list[tuple[complex, Array]], float, bool]:
    """The roots; a bound on |Q| of the others; and whether they need a larger p."""
    operator = functools.partial(cayley.polynomial, coefficients=_damping())
    while True:
        for tolerance in [_ROUGH] if roughly else _TOLERANCES:
            pairs, others = largest_eigenpairs(
                pencil.space.comm, operator, cayley.start(), wanted, tolerance
            )
            if np.isfinite(others):
                break
        else:
            raise Unsolved("SLEPc did not converge on the rightmost roots")
        if any(abs(value) > _SWAMPING for value, _ in pairs):
            return [], others, True
        found, beyond = [], False
        for value, vector in pairs:
            if abs(value) < 1e-3:
                continue
            root = cayley.root(vector)
            root = complex(root.real, root.imag * bool(value.imag))
            if cayley.is_faithful(root):
                state = cayley.state(vector)
                found.append((root.conjugate(), state.conj()) if root.imag < 0 else (root, state))
            else:
                beyond |= root.real > 0
        growing = sum(1 + bool(root.imag) for root, _ in found if root.real > 0)
        if len(pairs) >= pencil.space.grid.vertices * pencil.space.width:
            others = 0.0
        loose = growing and tolerance != _TOLERANCES[0]
        if roughly or others < _FLOOR or growing >= enough or loose:
            return found, others, beyond
        if wanted >= _MOST_WANTED:
            raise Unsolved("too many roots lie on the imaginary axis, or beside it, to list them")
        wanted *= 2
