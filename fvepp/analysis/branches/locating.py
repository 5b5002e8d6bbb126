"""Finds what lies between the nodes of a walk: special points, and the values asked for."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from fvepp.analysis.branches.curve import FAILURES
from fvepp.analysis.branches.records import Kind, Node, Special, Stop, Walk
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.segment import Segment
from fvepp.analysis.branches.store import Store
from fvepp.analysis.branches.walking import examined, is_alike, is_negative
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

_OTHER_MODES = 2  # that grow, beyond which a uniform cycle's crossings in a mode are not located


def filled(
    scene: Scene, store: Store, walk: Walk, values: Sequence[float], is_calm: bool
) -> tuple[list[int], list[Special]]:
    """The walk's nodes that belong to the branch, with those between them. It `is_calm` if it
    starts at a special point where nothing grows."""
    repeats = walk.repeats * (walk.stop in (Stop.JOINS, Stop.CLOSED, Stop.DRAWN))
    kept = walk.nodes[: len(walk.nodes) - max(repeats - 1, 0)]
    path = _without_windows(scene, store, [store[number] for number in kept])
    path = _closer_to_origin(scene, store, path) if is_calm else path
    nodes, specials, beyond = (
        [path[0].number],
        list[Special](),
        is_negative(scene, path[-1].solution),
    )
    for number, (first, last) in enumerate(itertools.pairwise(path)):
        gap = _Gap(scene, store, first, last, path[max(number - 1, 0) : number + 3])
        found = list(gap.specials())
        places = [(place, own.node) for place, own in found]
        places += gap.asked_for(values, [place for place, _ in found])
        between = [own for _, own in sorted(places)]
        if last is path[-1] and beyond:  # it ends where the population does
            crossed = {own.node for _, own in found if own.kind in (Kind.BRANCH, Kind.CYCLE_BRANCH)}
            between = [
                n for n in between if n in crossed or not is_negative(scene, store[n].solution)
            ]
        # Round the tip of a pitchfork, a value is reached twice by the same solution.
        between = [
            own
            for own in between
            if not (store[own].spectrum and any(_repeats(scene, store, own, n) for n in nodes))
        ]
        nodes += [*between, last.number]
        specials += [own for _, own in found if own.node in between]
    if len(path) > 1 and (beyond or repeats):
        nodes.pop()
    return nodes, specials


def _repeats(scene: Scene, store: Store, one: int, other: int) -> bool:
    same = store[one].solution.value == store[other].solution.value
    return same and is_alike(scene, store, one, other)


def _closer_to_origin(scene: Scene, store: Store, path: list[Node]) -> list[Node]:
    """Only the critical mode may grow at the first node. Else the first step has passed a point."""
    for _ in range(3 * (len(path) > 1)):
        first, spectrum = path[1].solution, path[1].spectrum
        own = spectrum.exponents[0.0][: spectrum.growing(0.0)] if spectrum else np.zeros(0)
        if not (len(own) > 1 or own.imag.any() or (first.clock and (own.real > 0.2).any())):
            break
        with suppress(*FAILURES):
            nearer = Segment(family := scene.family(first), path[0].solution, first).at(0.3)
            path.insert(1, store[store.add(nearer, examined(family, nearer))])
    return path


def _without_windows(scene: Scene, store: Store, path: list[Node]) -> list[Node]:
    """With further nodes wherever the real part nearest to zero turns back close to it, and so may
    have crossed twice between two nodes."""
    number, added = 1, 0
    while number < len(path) - 1:
        three = path[number - 1 : number + 2]
        if added < 12 and _may_hide(three):
            with suppress(*FAILURES):
                family, between = scene.family(three[1].solution), []
                for first, last in itertools.pairwise(three):
                    own = Segment(family, first.solution, last.solution).at(0.5)
                    between.append(store[store.add(own, examined(family, own))])
                path[number : number + 1], added = [between[0], three[1], between[1]], added + 2
                continue
        number += 1
    return path


def _may_hide(three: list[Node]) -> bool:
    spectra = [node.spectrum for node in three if node.spectrum and node.spectrum.complete]
    if len(spectra) < 3 or len({own.stable for own in spectra}) > 1:
        return False
    tops = [max(own.real.max(initial=-9) for own in one.exponents.values()) for one in spectra]
    before, middle, after = np.array(tops) * np.sign(tops[1])
    return bool(
        10 * spectra[1].noise < middle <= min(before, after) and middle < (before + after) / 5
    )


class _Gap:
    """`around` has its two nodes, and any next to them."""

    def __init__(
        self, scene: Scene, store: Store, first: Node, last: Node, around: list[Node]
    ) -> None:
        self._around = around
        self._scene, self._store, self._ends = scene, store, (first, last)
        self._family = scene.family(last.solution)

    @cached_property
    def _segment(self) -> Segment:
        return Segment(self._family, self._ends[0].solution, self._ends[1].solution)

    def _warn(self, what: str) -> None:
        low, high = sorted(node.solution.value for node in self._ends)
        where = f"{self._scene.axis.name} = {low:.6g} and {high:.6g}"
        self._store.note(f"warning: between {where}, {what} (not converged)")

    def specials(self) -> Iterator[tuple[float, Special]]:
        one, other = (node.spectrum for node in self._ends)
        if not (one and other and one.complete and other.complete):
            return
        growing = [{m for m in own.exponents if own.growing(m)} for own in (one, other)]
        modes = sorted(growing[0] | growing[1] | {0.0})
        if 0.0 in growing[0] & growing[1] or min(map(len, growing)) > _OTHER_MODES:
            modes = [0.0]
        try:
            ends = {mode: [self._at_end(node, mode) for node in self._ends] for mode in modes}
        except FAILURES:
            self._warn("the multipliers of a mode were not found")
            return
        counts = {
            mode: [
                int((own.real > s.noise).sum()) for own, s in zip(pair, (one, other), strict=True)
            ]
            for mode, pair in ends.items()
        }
        changing = [mode for mode in modes if counts[mode][0] != counts[mode][1]]
        if len(changing) > 4:  # only the first and the last can bound a stable interval
            changing.sort(key=lambda m: ends[m][0][0].real / (ends[m][0][0] - ends[m][1][0]).real)
            changing = list(dict.fromkeys([*changing[:2], *changing[-2:], *{0.0} & {*changing}]))
        for mode in changing:
            rank, others = min(counts[mode]), sum(min(counts[m]) > 0 for m in modes if m != mode)
            places: list[float] = []
            while rank < max(counts[mode]):
                try:
                    place, exponent, error = self._zero(mode, rank, ends[mode])
                except FAILURES:
                    self._warn("an exponent crosses zero at a point that was not located")
                    break
                if all(abs(place - own) > 1e-3 for own in places):
                    yield (
                        place,
                        self._special(place, exponent, error, mode, (rank + 1) // 2 + others),
                    )
                places.append(place)
                rank += 1 + (0 < abs(exponent.imag) != np.pi)

    def _at_end(self, node: Node, mode: float) -> Array:
        assert node.spectrum is not None
        known = node.spectrum.exponents
        return (
            known[mode]
            if mode in known
            else self._family.examine(node.solution, [mode]).exponents[mode]
        )

    def _zero(
        self, mode: float, rank: int, ends: list[Array]
    ) -> tuple[float, complex, float | None]:
        """Where the real part of that rank is zero; the exponent; and the error in the parameter,
        if the last steps towards it failed, as they may right beside another branch."""

        def of_rank(exponents: Array) -> complex:
            return complex(exponents[rank]) if rank < len(exponents) else -10 + 0j

        known = {0.0: of_rank(ends[0]), 1.0: of_rank(ends[1])}

        def real_part(place: float) -> float:
            if place not in known:
                with np.errstate(all="ignore"):
                    spectrum = self._family.examine(self._segment.at(place), [mode])
                known[place] = of_rank(spectrum.exponents[mode])
            return known[place].real

        if known[0.0].real * known[1.0].real > 0:  # one end has it, to within the noise
            place = min(known, key=lambda own: abs(known[own].real))
            return place, known[place], None
        last = self._ends[1].solution
        precision = 1e-7 if last.is_uniform else 3e-3 if last.clock else 2e-4
        with suppress(*FAILURES):
            place = brentq(real_part, 0, 1, xtol=precision, maxiter=40)
            if abs(real_part(place)) < 0.02 * abs(known[0.0].real - known[1.0].real):
                return place, known[place], None
            raise RunError("it jumps")
        order = sorted(known)
        low, high = next(
            p for p in itertools.pairwise(order) if real_part(p[0]) * real_part(p[1]) <= 0
        )
        place = min(low, high, key=lambda own: abs(known[own].real))
        return place, known[place], abs(self._segment.value(high) - self._segment.value(low))

    def _special(
        self, place: float, exponent: complex, error: float | None, mode: float, depth: int
    ) -> Special:
        solution, omega = self._segment.at(place), abs(exponent.imag)
        first, last = (node.solution.value - solution.value for node in self._ends)
        turns = (first * last > 0 or self._turns_nearby) and not mode
        if not solution.clock:
            kind = Kind.HOPF if omega else Kind.FOLD if turns else Kind.BRANCH
        elif omega:
            kind = Kind.DOUBLING if omega == np.pi else Kind.TORUS
        else:
            kind = Kind.CYCLE_FOLD if turns else Kind.CYCLE_BRANCH
        neighbour, modes = self._ends[place < 0.5].number, self._scene.by_mode
        found = Special(
            kind, solution.value, self._store.add(solution, None), neighbour, omega, depth
        )
        found.error = (
            error / abs(solution.value or 1)
            if error and error > 1e-7 * abs(solution.value)
            else None
        )
        if mode and modes:
            found.mu, found.multiplicity = (
                mode * modes.shrink(solution.value),
                modes.multiplicity(mode),
            )
        return found

    @property
    def _turns_nearby(self) -> bool:
        """With no other crossing to explain it. A kink can blur the place of a fold that much."""
        counts = [node.spectrum.growing(0.0) for node in self._around if node.spectrum]
        steps = np.diff([node.solution.value for node in self._around])
        alone = counts[:1] + counts[2:3] == counts[1:2] + counts[3:]
        blurred = self._scene.case.model.has_switches
        return bool(len(counts) == 4 and (alone or blurred) and (steps * steps[1] < 0).any())

    def asked_for(
        self, values: Sequence[float], special: list[float]
    ) -> Iterator[tuple[float, int]]:
        """Nodes at those values, with their places. `special` has the places of any folds."""
        known = [node.solution.value for node in self._around]
        ends, places = [node.solution.value for node in self._ends], {0.0, 1.0, *special}
        reach = np.ptp(known)
        values = [v for v in values if min(ends) - reach < v < max(ends) + reach and v not in ends]
        for sign in (1, -1):
            top = max(known, key=lambda own: sign * own)
            turns = top in ends and top in known[1:-1] and not special
            if turns and any(sign * (value - top) > 0 for value in values):
                with suppress(*FAILURES):
                    places.add(self._segment.extreme(sign))
        for value, (low, high) in itertools.product(values, itertools.pairwise(sorted(places))):
            pair = ends if len(places) == 2 else list(map(self._segment.value, (low, high)))
            if min(pair) < value < max(pair):
                try:
                    place, solution = self._segment.reaching(value, low, high)
                except FAILURES:
                    self._warn(f"the point at {value:g} was not found")
                    continue
                yield place, self._store.add(solution, examined(self._family, solution))
