"""Finds where a family of systems has a root on the imaginary axis, in all modes at once.

The space of (parameter, μ, ω) is covered with boxes. One is dropped once the characteristic
function keeps away from zero on it, and is otherwise halved until the function is nearly linear.
Real roots, at ω = 0, have boxes of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear import boxes as geometry
from fvepp.analysis.linear.bounds import undamped_frequency_bound
from fvepp.analysis.linear.boxes import MU, OMEGA, VALUE, Boxes
from fvepp.analysis.linear.family import Family
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array

_MOST_WORK = 8e8  # in matrix entries, which is about a minute
_ENTRIES_AT_ONCE = 1_500_000
_NARROWEST = 1e-7


class TooMuchWork(RunError):
    """The search was given up."""


@dataclass(frozen=True)
class Zeros:
    """Parallel arrays: the parameter's value, the index of the mode, and the frequency."""

    value: Array
    mode: Array
    omega: Array


def zeros_on_axis(family: Family, mu: Array) -> tuple[Zeros, Zeros]:
    """In the sorted modes `mu`: the simple zeros, and the places that stayed doubtful, where a
    repeated root may cross, a root may touch the axis, or the system may jump."""
    found, doubtful = [np.zeros((3, 0))], [np.zeros((3, 0))]
    uniform = int(mu[0] == 0)
    # The uniform mode is searched by itself, as it alone has the roots that conservation fixes.
    for some in filter(len, (mu[:uniform], mu[uniform:])):
        for search in _searches(family, some[0], some[-1]):
            guesses, waiting = [np.zeros((3, 0))], search.start(some).shrunk_to(mu)
            while len(waiting):
                batch, waiting = waiting[: search.batch], waiting[search.batch :]
                look = search.look(batch)
                guesses.append(_guesses(look, mu))
                stalled = look.boxes[look.stalled]
                box, mode = _each_mode(stalled, mu)
                doubtful.append(np.array([stalled.centre[box, VALUE], mode, 0 * mode]))
                waiting = look.halves(~look.linear & ~look.stalled).shrunk_to(mu) + waiting
            value, mode, omega = np.hstack(guesses)
            value, omega, settled = search.polished(value, mu[mode.astype(int)], omega)
            found.append(np.array([value, mode, omega])[:, settled])
            doubtful.append(np.array([value, mode, omega])[:, ~settled])
    return _distinct(np.hstack(found), family), _distinct(np.hstack(doubtful), family)


def highest_mode(
    family: Family, low: float, high: float, any_lags: bool = False, effort: float = np.inf
) -> float:
    """A μ from `low` up, above which and as far as `high` no root lies on the axis. With
    `any_lags` that holds whatever the lags. It is lowered only until the work, in matrix entries,
    passes the `effort`."""
    if any_lags and family.terms is None:
        return high
    best = low
    for search in _searches(family, low, high, any_lags):
        waiting = search.start()
        while len(waiting := waiting[waiting.high[:, MU] > best]):
            waiting = waiting[np.argsort(-waiting.high[:, MU])]
            if search.work > effort:
                best = waiting.high[0, MU]
                break
            size = min(search.batch, 300)
            look, waiting = search.look(waiting[:size]), waiting[size:]
            narrow = look.boxes.high[:, MU] <= 1.1 * look.boxes.low[:, MU]
            lives = look.linear | look.hopeless | ~look.along[:, [VALUE, OMEGA]].any(axis=1)
            best = max(best, look.boxes.high[narrow & lives, MU].max(initial=0))
            look.along[lives] = np.arange(3) == MU
            waiting = look.halves(~(narrow & lives)) + waiting
    return float(best)


def is_clear_for_any_lags(family: Family, mu: Array) -> bool:
    """Whether it can be shown that no lags at all put a root of these modes on the axis."""
    if family.terms is None:
        return False
    for search in _searches(family, mu[0], mu[-1], any_lags=True):
        waiting = search.start(mu).shrunk_to(mu)
        while len(waiting):
            look = search.look(waiting[: search.batch])
            lives = look.linear | look.stalled | look.hopeless
            if (lives & (look.boxes.width[:, MU] == 0)).any():
                return False
            look.along[lives] = np.arange(3) == MU
            waiting = look.halves(slice(None)).shrunk_to(mu) + waiting[search.batch :]
    return True


@dataclass(frozen=True)
class _Look:
    """The boxes that may hold a zero, with a row for each in every array."""

    boxes: Boxes
    along: Array  # the axes to halve
    stalled: Array  # too small to halve further
    hopeless: Array  # some lags may put a zero in its middle
    linear: Array  # with the next two, as boxes.linear_zeros gives them
    place: Array
    drift: Array

    def halves(self, chosen: Array | slice) -> Boxes:
        return self.boxes[chosen].split(self.along[chosen])


@dataclass
class _Search:
    family: Family
    low: float  # the range of μ
    high: float
    at_zero: int
    real: bool
    any_lags: bool
    work: float = 0.0

    @property
    def batch(self) -> int:
        return max(4, _ENTRIES_AT_ONCE // (27 * self.family.samples.size**2))

    def start(self, mu: Array | None = None) -> Boxes:
        """Where μ names a wavevector, each of the modes `mu` has boxes of its own."""
        cells, samples = self.family.cells, self.family.samples
        steps = int(np.log(self.high / self.low) / np.log(8)) + 2 if self.low else 2
        edges = (np.geomspace if self.low else np.linspace)(self.low, self.high, steps)
        lows, highs = (mu, mu) if samples.steering and mu is not None else (edges[:-1], edges[1:])
        # Division by a fixed root magnifies rounding at low frequencies.
        floor = np.repeat(samples.rates.min(axis=1) * (1e-6 if self.at_zero else 1e-11), len(lows))
        if self.real:
            top = floor = 1e-2 * floor * bool(self.at_zero)
        else:
            some = samples[:, ::2, None]
            if samples.only_diffuses or samples.steering:
                bounding = [some.in_mode(lows), some.in_mode(highs)]
            else:
                bounding = [some.between(lows, highs)]
            top = 1.5 * np.max([undamped_frequency_bound(b) for b in bounding], axis=(0, 2)).ravel()
        first, last = np.repeat(cells, len(lows), axis=0).T
        low = np.column_stack([first, np.tile(lows, len(cells)), floor])
        high = np.column_stack([last, np.tile(highs, len(cells)), top])
        return Boxes(low, high)[self.real | (top > floor)]

    def _function(self, value: Array, mu: Array, omega: Array) -> Array:
        """Zero at a root on the axis. Im det vanishes with ω, so it is divided by ω."""
        values = self.family.determinant(value, mu, omega, self.at_zero)
        if self.real:
            return values.real + 0j
        return values.real + 1j * values.imag * (omega.max(axis=3, keepdims=True) / omega)

    def look(self, boxes: Boxes) -> _Look:
        count = len(boxes)
        alive, change = np.ones(count, bool), np.zeros((count, 3))
        hopeless, linear = np.zeros((2, count), bool)
        place, drift = np.zeros((2, count), complex)
        winding = self._winding(boxes)
        blurred = winding.sum(axis=1) > 1
        if self.any_lags and not self.real:
            blurred[:] = True
        if blurred.any() and self.family.terms:
            shares = self.family.shares(self.any_lags, *map(boxes[blurred].points, geometry.AXES))
            self._charge(shares.size)
            strongest = np.argmax(abs(geometry.middle(shares)), axis=-1)
            share = np.take_along_axis(shares, strongest[:, None, None, None, None], -1)[..., 0]
            alive[blurred] = ~geometry.exceeds(share, 0.5)
            hopeless[blurred] = self.any_lags & (abs(geometry.middle(share)) <= 0.5001)
            change[blurred] = geometry.variation(share)
        if not self.any_lags:
            # Halving μ helps a blurred box only while the shares change much along it.
            helps, change = change[:, MU] > 0.3, winding.copy()
            change[helps, MU] = winding[helps].max(axis=1)
        if (sharp := ~blurred).any():
            samples = self._function(*map(boxes[sharp].points, geometry.AXES))
            self._charge(samples.size)
            samples = geometry.whitened(samples)
            alive[sharp], change[sharp] = (
                ~geometry.avoids_zero(samples),
                geometry.variation(samples),
            )
            linear[sharp], place[sharp], drift[sharp] = geometry.linear_zeros(samples)
        scale = np.column_stack([self.family.scale(boxes.centre[:, VALUE]), boxes.high[:, 1:]])
        divisible = boxes.width > scale * (_NARROWEST, 0, _NARROWEST)
        along = divisible & (change > 0.4 * change.max(axis=1, keepdims=True))
        stalled = ~along.any(axis=1) & ~linear
        parts = along, stalled, hopeless, linear, place, drift
        return _Look(boxes[alive], *(part[alive] for part in parts))

    def _winding(self, boxes: Boxes) -> Array:
        """How far the delayed terms turn along each axis, where 1 in all is as much as three
        samples can follow."""
        ranks, spread = self.family.ranks, self.family.samples.responses
        if not ranks.any() or (self.real and not spread):
            return np.zeros((len(boxes), 3))
        systems = self.family.at(boxes.points(VALUE))
        if responses := systems.responses:
            turned = responses.angles(boxes.points(MU), boxes.points(OMEGA))
            turned = np.broadcast_to(turned, (len(boxes), 3, 3, 3, len(ranks)))
            angles = np.stack(
                [np.ptp(turned, axis=a + 1).max(axis=(1, 2)) for a in geometry.AXES], 1
            )
            # A kernel's other numbers can move its weight about within its span.
            numbers = responses.numbers[:, :, 0, 0]
            moved = (np.ptp(numbers, axis=1) / (abs(numbers).max(axis=1) + 1e-300)).max(
                axis=1, initial=0
            )
            reshaped = moved[:, None] * turned.max(axis=(1, 2, 3)) * ~responses.sharp
            angles[:, VALUE] = np.maximum(angles[:, VALUE], reshaped)
        else:
            lags, angles = systems.lags[:, :, 0, 0], np.zeros((len(boxes), 3, len(ranks)))
            angles[:, VALUE] = np.ptp(lags, axis=1) * boxes.high[:, [OMEGA]]
            angles[:, OMEGA] = lags.max(axis=1) * boxes.width[:, [OMEGA]]
        angles *= ranks > 0
        return np.maximum(angles.max(axis=2) / 1.5, angles @ ranks / 4)

    def _charge(self, determinants: int) -> None:
        self.work += determinants * (8 + self.family.samples.size**2)
        if self.work > _MOST_WORK:
            raise TooMuchWork(
                f"the search for crossings along {self.family.name} is not converged: roots stay "
                "close to the axis, or cross it very often. Try a narrower --range."
            )

    def polished(self, value: Array, mu: Array, omega: Array) -> tuple[Array, Array, Array]:
        """Newton's method; also returns whether it settled."""
        family, pair = self.family, np.array([0.0, 1.0])
        inside = family.low, family.high
        value, omega, last = value.clip(*inside), omega.copy(), np.full(len(value), np.inf)
        moving = np.arange(len(value))
        for _ in range(12):
            for some in np.array_split(moving, len(moving) // (4 * self.batch) + 1):
                scale = family.scale(value[some])
                nudge = 1e-7 * np.where(value[some] + 1e-7 * scale > family.high, -scale, scale)
                samples = self._function(
                    (value[some, None] + nudge[:, None] * pair)[:, :, None, None],
                    mu[some, None, None, None],
                    (omega[some, None] * (1 + 1e-7 * pair))[:, None, None, :],
                )[:, :, 0]
                here = samples[:, 0, 0]
                by_omega = 1j + 0 * here if self.real else samples[:, 0, 1] - here
                step = -geometry.solve_plane(samples[:, 1, 0] - here, by_omega, here)
                last[some] = np.where(np.isfinite(step), 1e-7 * abs(step), np.inf)
                step = np.where(np.isfinite(step), step, 0)
                value[some] = (value[some] + nudge * step.real).clip(*inside)
                omega[some] *= 1 + (1e-7 * step.imag).clip(-0.5, 1)
            if not len(moving := moving[last[moving] > 1e-10]):
                break
        value[abs(value) < 1e-10 * family.scale(value)] = 0.0
        beyond = np.isin(value, inside) & (last > 1e-9)  # held back by the end of the range
        return value, omega * (not self.real), (last < 1e-7) & ~beyond


def _searches(family: Family, low: float, high: float, any_lags: bool = False) -> Iterator[_Search]:
    fixed = [family.fixed_roots(mu) for mu in {low, np.sqrt(low * high)}]
    at_zero, centre = min(count for count, _ in fixed), all(stays for _, stays in fixed)
    if at_zero < family.samples.size or family.has_delays:
        yield _Search(family, low, high, at_zero, True, any_lags)
    # Beside a centre the function vanishes along a whole curve, so counting must do alone.
    if not centre:
        yield _Search(family, low, high, at_zero, False, any_lags)


def _each_mode(boxes: Boxes, mu: Array) -> tuple[Array, Array]:
    """The indices of every pair of a box and a mode within it."""
    first, end = boxes.modes_within(mu)
    counts = end - first
    if counts.sum() > 20 * limits.CROSSINGS:
        raise InputError("there are too many crossings in this range. Give a narrower --range.")
    box = np.repeat(np.arange(len(boxes)), counts)
    return box, np.arange(len(box)) - (np.cumsum(counts) - counts - first)[box]


def _guesses(look: _Look, mu: Array) -> Array:
    boxes, place, drift = look.boxes[look.linear], look.place[look.linear], look.drift[look.linear]
    box, mode = _each_mode(boxes, mu)
    centre, half = boxes.centre[box], boxes.width[box] / 2
    place = place[box] + drift[box] * (mu[mode] - centre[:, MU]) / (half[:, MU] + 1e-300)
    value = centre[:, VALUE] + half[:, VALUE] * place.real.clip(-1, 1)
    omega = centre[:, OMEGA] + half[:, OMEGA] * place.imag.clip(-1, 1)
    return np.array([value, mode, omega])[:, np.maximum(abs(place.real), abs(place.imag)) < 1.3]


def _distinct(rows: Array, family: Family) -> Zeros:
    value, mode, omega = rows[:, np.lexsort(rows[:2])]
    elsewhere = np.diff(value, prepend=-np.inf) > 3 * _NARROWEST * family.scale(value)
    group = np.cumsum(elsewhere | (np.diff(mode, prepend=-1) != 0))
    order = np.lexsort((omega, group))
    new = np.diff(group[order], prepend=-1) != 0
    new |= np.diff(omega[order], prepend=0) > 1e-5 * omega[order]
    return Zeros(value[order[new]], mode[order[new]].astype(int), omega[order[new]])
