"""The special points of a uniform steady branch, in every mode of the habitat."""

import itertools

import numpy as np

from fvepp.analysis.branches.records import Kind, Special
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.segment import Segment
from fvepp.analysis.branches.store import Store
from fvepp.analysis.thresholds import crossings
from fvepp.runtime.errors import FveppError

_LISTED = 12  # in modes that are not uniform
_INSET = 1e-6  # of a stretch, beside a point where the state is singular


def with_crossings(
    scene: Scene, store: Store, nodes: list[int], specials: list[Special]
) -> tuple[list[int], list[Special]]:
    """The `specials` so far are its folds and branch points, between which it does not turn."""
    values = np.array([store[number].solution.value for number in nodes])
    singular = {n for n, number in enumerate(nodes) if not store[number].spectrum}
    turns = np.flatnonzero(np.diff(values)[1:] * np.diff(values)[:-1] < 0) + 1
    ranked = []
    for first, last in itertools.pairwise(sorted({0, len(nodes) - 1, *singular, *turns.tolist()})):
        inset = _INSET * (values[last] - values[first])
        ends = [values[n] + side * inset * (n in singular) for n, side in ((first, 1), (last, -1))]
        span, name = (min(ends), max(ends)), scene.axis.name
        if span[1] - span[0] < 1e-9 * scene.axis.unit(span[0]):  # a line of equilibria
            continue
        try:
            pair = [store[n].solution for n in nodes[(first + last) // 2 :][:2]]
            within = Segment(scene.uniform_states, *pair).at(0.5)
            found = scene.uniform_states.thresholds(within, span)
        except FveppError as error:
            store.note(f"warning: from {name} = {span[0]:.6g} to {span[1]:.6g}, {error}")
            continue
        for problem in found.unresolved:
            store.note(f"warning: {problem}")
        own = [c for c in found.crossings if not c.is_fold and c.kind is not crossings.Kind.JUMP]
        for crossing in own:
            near = [s for s in specials if abs(s.value - crossing.value) < 100 * abs(inset)]
            if crossing.omega or crossing.mu or not near:
                ranked.append((_depth(crossing, own, found), crossing, first, last))
    ranked.sort(key=lambda entry: entry[0])
    spatial = [entry for entry in ranked if entry[1].mu]
    if len(spatial) > _LISTED:
        store.note(
            f"of a uniform state's crossings in modes that vary in space, only the {_LISTED} "
            "nearest to stability are listed. `fvepp analyze` lists the others"
        )
    places = dict(zip(nodes, np.arange(len(nodes), dtype=float), strict=True))
    for depth, crossing, first, last in [e for e in ranked if not e[1].mu] + spatial[:_LISTED]:
        own_values = (values[first : last + 1] - crossing.value) * np.sign(
            values[last] - values[first]
        )
        before = first + int(np.clip(np.searchsorted(own_values, 0) - 1, 0, last - first - 1))
        pair = [store[number].solution for number in nodes[before : before + 2]]
        try:
            place, solution = Segment(scene.uniform_states, *pair).reaching(crossing.value)
        except FveppError:
            store.note(f"warning: the state at the crossing {crossing.value:.6g} did not converge")
            continue
        kind, number = Kind.HOPF if crossing.omega else Kind.BRANCH, store.add(solution, None)
        places[number] = before + float(np.clip(place, 1e-9, 1 - 1e-9))
        count = 0 if crossing.sampled or not np.isfinite(crossing.mu) else crossing.multiplicity
        facts = nodes[before + (place < 0.5)], crossing.omega, depth, crossing.mu, count
        specials = [*specials, Special(kind, crossing.value, number, *facts)]
    return sorted(places, key=places.__getitem__), specials


def _depth(
    crossing: crossings.Crossing, every: list[crossings.Crossing], found: crossings.Thresholds
) -> int:
    """How many crossings part it from a stable interval."""
    edges = [end for span in found.stable + found.neutral for end in span]
    if not edges:
        return 1 + sum(other.value < crossing.value for other in every)
    return min(
        sum(min(edge, crossing.value) <= c.value <= max(edge, crossing.value) for c in every) - 1
        for edge in edges
    )
