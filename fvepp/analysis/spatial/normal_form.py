"""The normal form at a crossing of a state that varies in space.

The equation's own loads are evaluated on small motions along the critical mode, and their harmonics
are fitted by powers of the amplitude. So every kind of term is covered without its higher
derivatives. Two fits of different order must agree.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from fvepp.analysis.normal_forms.centre_manifold import Coefficient, Degenerate, Direction
from fvepp.analysis.spatial.eigenpair import beside
from fvepp.analysis.spatial.events import Event
from fvepp.analysis.spatial.neutral import causes, conserved
from fvepp.analysis.spatial.pencil import Pencil, Resolvent
from fvepp.analysis.spatial.steady import shift_for
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_TIMES = 8
_AMPLITUDES = 0.02, 0.005, 0.0012  # beside the densities
_AGREED, _TOLERATED = 3e-3, 5e-2  # the relative gap between the two fits
_LOPSIDED = 2e-3  # the least share of the quadratic terms that acts on the critical mode


def coefficient(event: Event, doubt: float) -> Coefficient:
    """`doubt` is how far the mesh's error may move a root. Raises Degenerate."""
    try:
        pencil = Pencil(event.point)
        with closing(beside(pencil, event.root)) as solve:
            expansion = _Expansion(event, pencil, solve)
            expansion.check_simple(doubt)
            return expansion.fitted()
    except Unsolved as reason:
        raise Degenerate(Direction.UNRESOLVED, str(reason)) from None


class _Expansion:
    def __init__(self, event: Event, pencil: Pencil, solve: Resolvent) -> None:
        self._pencil, self._solve, self._omega = pencil, solve, event.root.imag
        self._point, self._space, self._root = (
            event.point,
            event.point.space,
            event.root if event.root.imag else 0.0,
        )
        q = event.vector
        # The branch keeps its totals. At the point itself the critical mode may pass for one.
        moved = replace(event.point, u=event.point.u + 0.1 * event.point.scales * pencil.free)
        if not self._omega and len(conserved(pencil)) and len(weights := conserved(Pencil(moved))):
            means, excess = self._space.mean(self._point.u), weights @ self._space.mean(q)
            q = q - self._point.u * np.linalg.lstsq(weights * means, excess, 1e-9)[0]
            q = q if event.moving is not None else solve(pencil.slope(self._root, q))
        if event.moving is not None:  # the others' response to an invader
            q = solve(pencil.slope(self._root, q))
            q = q * np.sign(self._space.mean(q.real)[event.moving].sum())
        whole = self._space.whole(q)
        peaks = whole[abs(whole).argmax(axis=0), np.arange(whole.shape[1])]
        pivot = peaks[
            np.argmax(
                abs(peaks) / self._point.scales > 1e-9 * abs(peaks / self._point.scales).max()
            )
        ]
        factor = (abs(pivot) / pivot if event.moving is None else 1) / np.linalg.norm(peaks)
        self._q, self._peaks = q * factor, peaks * factor
        self._slope = pencil.slope(self._root, self._q)
        self._pairing = self._along(self._slope)

    def _along(self, load: Array) -> complex:
        """Beside a root, the resolvent magnifies only a load's part along the adjoint mode."""
        return self._space.dot(self._q / self._point.scales**2, self._solve(load))

    def _part(self, load: Array) -> complex:
        return self._along(load) / self._pairing

    def check_simple(self, doubt: float) -> None:
        """By inverse iteration without the critical mode, for the next root."""
        space, pencil, scales = self._space, self._pencil, self._point.scales
        v = np.column_stack([noise(1, s, space.grid.numbers) for s in range(space.width)]) * scales
        skipped: list[Array] = [self._q]
        for _ in range(4):
            growth = 0.0
            for _ in range(5):
                v = self._solve(pencil.slope(self._root, v / (space.size(v / scales) or 1)))
                for known in skipped * 2:
                    v = v - known * space.dot(known / scales**2, v) / space.dot(
                        known / scales**2, known
                    )
                growth = space.size(v / scales)
            if growth * (3 * doubt + 1e-5 * pencil.rate) < 1:
                return
            if self._omega or not causes(pencil, np.zeros(1), [v], pencil.rate)[0]:
                raise Degenerate(
                    Direction.REPEATED,
                    "another mode has the same root, to within the mesh's error, so the formula "
                    "for a simple mode does not apply",
                )
            skipped.append(v)
            v = v + noise(len(skipped), 0, space.grid.numbers)[:, None] * scales * space.size(
                v / scales
            )

    def fitted(self) -> Coefficient:
        point, space = self._point, self._space
        sizes = np.where(
            point.present & (space.highest(-point.u) <= 0),
            abs(point.u) + 0.03 * point.scales,
            point.scales,
        )
        best, gap, unit = None, np.inf, 1 / space.size(self._q / sizes)
        for amplitude in _AMPLITUDES:
            with np.errstate(all="ignore"):
                fine, rough, degree, size = (self._hopf if self._omega else self._steady)(
                    amplitude * unit
                )
            if np.isfinite(size) and abs(fine.real) < 1e-5 * size:
                raise Degenerate(
                    Direction.DEGENERATE, "the cubic coefficient is zero: higher terms decide"
                )
            if (own := abs((fine - rough).real / fine.real)) < gap:
                best, gap = Coefficient(fine, degree, self._peaks), own
            if gap < _AGREED:
                break
        if best is None or gap > _TOLERATED:
            raise Degenerate(
                Direction.DEGENERATE,
                "the equations are not smooth there, or the cubic coefficient is all but zero",
            )
        return best

    def _response(self, root: complex, load: Array) -> Array:
        shifted = root + shift_for(self._pencil) * (not root)
        with closing(Resolvent(self._pencil, shifted if root else float(shifted.real))) as solve:
            found = solve(load)
        space, scales = self._space, self._point.scales
        if space.size(found / scales) * self._pencil.rate > 1e5 * space.size(
            load / space.volumes / scales
        ):
            raise Degenerate(Direction.RESONANT, "a mode that this one excites is critical too")
        return found

    def _hopf(self, e: float) -> tuple[complex, complex, int, float]:
        """Two estimates of the coefficient, its degree, and the size of the terms in it."""
        point, turns = self._point, np.exp(2j * np.pi * np.arange(_TIMES) / _TIMES)[:, None, None]

        def harmonics(size: float, second: Array | float, shift: Array | float) -> Array:
            signal = (
                point.u
                + 2 * (size * self._q * turns + size**2 * second * turns**2).real
                + size**2 * shift
            )
            return np.fft.fft(point.problem.loads(signal, self._omega), axis=0) / _TIMES

        rest = point.problem.load(point.u)
        mean, _, double = _quadratic(
            lambda size: harmonics(size, 0.0, 0.0)[:3] - np.eye(3)[0, :, None, None] * rest, e
        )
        second, shift = self._response(2j * self._omega, double), self._response(0.0, mean.real)
        return self._cubic(lambda size: harmonics(size, second, shift)[1], e, double)

    def _steady(self, e: float) -> tuple[complex, complex, int, float]:
        point, q = self._point, self._q.real

        def loads(size: float, bend: Array | float) -> list[Array]:
            return [
                point.problem.load(point.u + side * size * q + size**2 * bend) for side in (1, -1)
            ]

        rest = point.problem.load(point.u)
        square = _quadratic(lambda size: sum(loads(size, 0.0)) / 2 - rest, e)
        part, size = self._part(square).real, self._size(square)
        if abs(part) > _LOPSIDED * size > 1e-7 * self._pencil.rate / self._space.size(point.scales):
            return part, self._part((sum(loads(e, 0.0)) / 2 - rest) / e**2).real, 2, size
        bend = self._solve(square - part * self._slope)
        bend = (
            bend
            - q
            * (
                self._space.dot(q / point.scales**2, bend) / self._space.dot(q / point.scales**2, q)
            ).real
        )
        return self._cubic(lambda size: np.subtract(*loads(size, bend.real)) / 2, e, square)

    def _size(self, load: Array) -> float:
        """What its part along the mode would be if nothing in it cancelled."""
        space, scales = self._space, self._point.scales
        return float(
            np.sqrt(
                abs(
                    space.dot(*[load / space.volumes / scales] * 2)
                    / space.dot(*[self._q / scales] * 2)
                )
            )
        )

    def _cubic(
        self, odd: Callable[[float], Array], e: float, square: Array
    ) -> tuple[complex, complex, int, float]:
        one, two, three = (odd(n * e) / (n * e) for n in (1, 2, 3))
        rough, fine = (two - one) / (3 * e**2), (-13 * one + 16 * two - 3 * three) / (24 * e**2)
        size = min(self._size(fine), self._size(square) ** 2 / self._pencil.rate or np.inf)
        return self._part(fine), self._part(rough), 3, size


def _quadratic(even: Callable[[float], Array], e: float) -> Array:
    """The coefficient of the square, without the error from the fourth power."""
    return np.asarray((16 * even(e) - even(2 * e)) / (12 * e**2))
