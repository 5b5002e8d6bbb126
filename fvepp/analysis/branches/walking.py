"""Steps along one branch, in one direction, until there is a reason to stop."""

import itertools
from contextlib import suppress

import numpy as np

from fvepp.analysis.branches.curve import FAILURES, Family
from fvepp.analysis.branches.records import Spectrum, Stop, Walk
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.segment import Segment
from fvepp.analysis.branches.store import Store
from fvepp.analysis.continuation.arclength import Stalled, follow
from fvepp.results.solution import Solution
from fvepp.runtime.errors import FveppError
from fvepp.runtime.types import Array

_MOST_POINTS = 500
_ANGLE = 0.2  # between two steps, that the next one aims at
_SHORTEST = 2e-5
_ROUGH = 0.06  # of a species' range, by which a vertex may stand out from its neighbours
_FEW = 0.005  # of a species' usual size
_STILL = 2e-3  # of the range: the parameter has all but stopped
_UNKNOWN = Spectrum(None, {0.0: np.zeros(0, complex)}, complete=False)


def examined(family: Family, solution: Solution) -> Spectrum:
    try:
        with np.errstate(all="ignore"):
            return family.examine(solution)
    except FAILURES:
        return _UNKNOWN


def is_negative(scene: Scene, solution: Solution) -> bool:
    lows, axis = solution.u.min(axis=(0, 1)), scene.axis
    return bool((lows < -1e-3 * solution.sizes - 1e-7 * axis.scales)[axis.populations].any())


def walk_on(scene: Scene, store: Store, walk: Walk, guess: Solution) -> None:
    """The first two steps are both like that from the origin to `guess`: the mesh may have the
    origin a little aside, so that the first says nothing of the direction."""
    family = scene.family(guess)
    while not walk.stop:
        path = [store[number].solution for number in walk.nodes]
        try:
            solution = _careful_step(scene, path, guess)
            if solution is None:
                walk.stop = Stop.JOINS
                break
            solution, spectrum = _accurate(family, solution, path[-1])
        except (Stalled, FveppError):
            walk.stop = _stalled(scene, path)
            break
        first = path[min(1, len(path) - 1)]
        if obstacle := family.obstacle(solution) or _coarse(scene, solution, first):
            walk.stop = obstacle
            break
        number = store.add(solution, spectrum)
        known = known_beside(scene, store, number)
        walk.repeats = (walk.repeats + 1) * (known is not None)
        walk.nodes.append(number)
        walk.stop = _reason(scene, store, walk, known)
        store.keep(number)


def _careful_step(scene: Scene, path: list[Solution], guess: Solution) -> Solution | None:
    """Shorter if it leaves the branch, or takes a population far below zero: the branch without
    that species then lies too near for their crossing to be located. None if it always leaves."""
    found = None
    for share in (1, 0.4, 0.15):
        if not _has_leapt(scene, own := _step(scene.family(guess), path, guess, share), path):
            found, lost = own, (own.u.min(axis=(0, 1)) < 0) & scene.axis.populations
            if not (
                is_negative(scene, own) and (path[-1].sizes > _FEW * scene.axis.scales)[lost].any()
            ):
                break
    return found


def _asymmetries(solution: Solution) -> Array:
    """How far it is from being uniform, and from having half its period."""
    halves = solution.at(np.arange(32) / 32).reshape(2, 16, *solution.u.shape[1:])
    parts = np.ptp(solution.u, axis=1).max(axis=0), np.ptp(halves, axis=0).max(axis=(0, 1))
    return np.asarray((np.array(parts) / (solution.sizes + 1e-300)).max(axis=1))


def _has_leapt(scene: Scene, solution: Solution, path: list[Solution]) -> bool:
    """Onto a more symmetric branch, as Newton's method may near a pitchfork's tip."""
    before = _asymmetries(path[-1]) * (
        len(path) > 1 and scene.axis.low < solution.value < scene.axis.high
    )
    return bool(((before > 5e-3 / solution.zoom) & (_asymmetries(solution) < 0.02 * before)).any())


def _step(family: Family, path: list[Solution], guess: Solution, share: float) -> Solution:
    if len(path) <= 2:
        curve = family.curve(*([guess, *path] if len(path) == 1 else [*path[::-1], guess]))
        here, direction = curve.vector(path[-1]), curve.vector(guess) - curve.vector(path[0])
        curve.loose, step = True, curve.length(direction)
        shortest = step * (1e-7 if direction[-1] and not direction[:-1].any() else 0.02)
    else:
        curve, shortest = family.curve(*path[:-4:-1]), _SHORTEST
        earlier, before, here = map(curve.vector, path[-3:])
        direction, turned = here - before, before - earlier
        angle = curve.length(direction / curve.length(direction) - turned / curve.length(turned))
        growth = np.clip(_ANGLE / (angle + 1e-9), 0.7, 3) if len(path) > 3 else 2
        step = min(growth * curve.length(direction), curve.longest)
    return curve.solution(next(follow(curve, here, direction, share * step, shortest, 2.5))[0])


def _accurate(family: Family, solution: Solution, before: Solution) -> tuple[Solution, Spectrum]:
    spectrum = None
    for _ in range(6):
        if guess := family.finer(solution, spectrum):
            curve = family.curve(guess, before)
            point, axis = curve.vector(guess), curve.axis
            normal = (point - curve.vector(before)) * curve.weights**2
            found = curve.solved(point, normal if axis.low < point[-1] < axis.high else None)
            if found is None or not axis.low <= found[-1] <= axis.high:
                break
            solution, spectrum = curve.solution(found), None
        elif spectrum:
            break
        else:
            spectrum = examined(family, solution)
    return solution, spectrum or examined(family, solution)


def _coarse(scene: Scene, solution: Solution, first: Solution) -> Stop | None:
    """A branch that was rough from its `first` point, as beside a border, may stay so."""
    if solution.is_uniform or (own := scene.mesh.roughness(solution)) < _ROUGH:
        return None
    return Stop.COARSE if own > 2 * scene.mesh.roughness(first) + 0.01 else None


def _fades(scene: Scene, path: list[Solution], share: float) -> bool:
    peaks = np.max([own.sizes for own in path], axis=0)
    sizes = path[-1].sizes
    return bool(((sizes > 0) & (sizes < share * peaks))[scene.axis.populations].any())


def _stalled(scene: Scene, path: list[Solution]) -> Stop:
    return Stop.EXTINCTION if _fades(scene, path, 0.02) else Stop.NOT_CONVERGED


def _reason(scene: Scene, store: Store, walk: Walk, known: int | None) -> Stop | None:
    """To stop at the last node, which lies beside any `known` one."""
    path, axis = [store[number].solution for number in walk.nodes], scene.axis
    last, family = path[-1], scene.family(path[-1])
    unit = axis.unit(last.value)
    if is_negative(scene, last):
        return Stop.EXTINCTION
    if walk.repeats:
        # Beside a fold or a crossing, one point may be like another without being on its branch.
        first = walk.nodes[-walk.repeats]
        change = abs(store.signature(first) - store.signature(walk.nodes[-1])).max()
        change += abs(path[-walk.repeats].value - last.value) / unit
        if change > 5 * family.precision / last.zoom or (last.value in (axis.low, axis.high)):
            if known in walk.nodes[-3 * walk.repeats - 3 :]:  # back from the tip of a pitchfork
                return Stop.JOINS
            return Stop.CLOSED if known in walk.nodes else Stop.DRAWN
    if not axis.low < last.value < axis.high:
        return Stop.RANGE
    for shorter in [own for own in path[1:] if own.period < last.period / 1.5][-1:]:
        alike = (abs(shorter.sizes - last.sizes) <= 0.03 * last.sizes).all()
        if alike and abs(shorter.value - last.value) < _STILL * unit / 4:
            return Stop.LONG_PERIOD
    if len(path) > 12 and abs(path[-11].value - last.value) < _STILL * unit:
        slows = abs(last.value - path[-2].value) < abs(path[-10].value - path[-11].value)
        if slows and (last.sizes > np.maximum(1.3 * path[-11].sizes, 10 * axis.scales)).any():
            return Stop.UNBOUNDED
        if last.clock and _fades(scene, path, 1e-3):
            return Stop.EXTINCTION
    spectrum = store[walk.nodes[-1]].spectrum
    is_side_branch = store[walk.nodes[0]].spectrum is None
    if is_side_branch and not last.is_uniform and spectrum and spectrum.growing(0.0) >= 6:
        return Stop.UNSTABLE
    return Stop.LONG if len(path) > _MOST_POINTS else None


def is_alike(scene: Scene, store: Store, one: int, other: int, slack: float = 1.0) -> bool:
    """Whether two nodes are one solution, or its images under a symmetry."""
    first, second = store[one].solution, store[other].solution
    if (family := scene.family(first)) is not scene.family(second):
        return False
    gap = abs(store.signature(one) - store.signature(other)).max()
    gap += abs(first.value - second.value) / scene.axis.unit(first.value)
    return bool(gap < slack * family.precision / first.zoom)


def known_beside(scene: Scene, store: Store, number: int) -> int | None:
    """A node so far, beside which this one lies, or its image under a symmetry."""
    own, signature = store[number].solution, store.signature(number)
    family = scene.family(own)
    for walk in store.progress.walks.values():
        if scene.family(store[walk.nodes[-1]].solution) is not family:
            continue
        for pair in itertools.pairwise(walk.nodes[: len(walk.nodes) - walk.repeats]):
            if walk.stop and any(is_alike(scene, store, number, other) for other in pair):
                return pair[1]
            first, last = (store[other].solution for other in pair)
            if (first.value - own.value) * (last.value - own.value) >= 0:
                continue
            ends = np.array(list(map(store.signature, pair)))
            room = 0.3 * np.ptp(ends, axis=0).max() + 2 * family.precision
            if (
                abs(signature - np.clip(signature, ends.min(axis=0), ends.max(axis=0))) > room
            ).any():
                continue
            with suppress(FveppError):
                found = Segment(family, first, last).reaching(own.value)[1]
                if abs(scene.signature(found) - signature).max() < family.precision / own.zoom:
                    return pair[1]
    return None
