"""Follows branch after branch, the most stable first, and none of them twice."""

import itertools
from collections.abc import Sequence

import numpy as np

from fvepp.analysis.branches import switching
from fvepp.analysis.branches.crossings import with_crossings
from fvepp.analysis.branches.locating import filled
from fvepp.analysis.branches.records import LEADING, Branch, Kind, Special, Start, Stop, Walk
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.store import Store
from fvepp.analysis.branches.walking import examined, is_alike, known_beside, walk_on
from fvepp.runtime.errors import FveppError, Interrupted

MOST_BRANCHES, _DOUBLINGS = 12, 3
_DEPTH = 2  # of a point from which steady states on a mesh are followed; cycles cost far more
_NEAR = 0.3  # in signature, parameter and period: about a step


class Explorer:
    """Each branch gets a point at each of the `values`. Without `most`, it leaves the branches on a
    mesh that are born far from stability, since those are many and dear."""

    def __init__(
        self, scene: Scene, store: Store, values: Sequence[float], most: int | None
    ) -> None:
        self._scene, self._store, self._values, self._most = scene, store, values, most
        self._progress = store.progress

    def run(self) -> None:
        progress, scene = self._progress, self._scene
        self._follow("start", switching.from_state(scene, scene.start), None)
        while jobs := self._jobs():
            job, origin = min(jobs, key=jobs.__getitem__), None
            try:
                if job == "patterns":
                    starts = [switching.from_state(scene, own) for own in switching.patterns(scene)]
                else:
                    special = progress.specials[origin := int(job)]
                    near = (self._store[n].solution for n in (special.node, special.neighbour))
                    starts = switching.from_special(scene, special, *near)
            except Interrupted:
                raise
            except (FveppError, RuntimeError) as error:
                starts = []
                self._store.note(f"{self._named(origin)} could not be followed: {error}")
            for number, start in enumerate(starts):
                if len(progress.branches) >= (self._most or MOST_BRANCHES):
                    return
                self._follow(f"{job}.{number}", start, origin)
            progress.done.append(job)
            self._store.keep()

    def _named(self, origin: int | None) -> str:
        if origin is None:
            return "warning: a steady state"
        special = self._progress.specials[origin]
        where = f"{self._scene.axis.name} = {special.value:.6g}"
        return f"warning: the branch from the {special.kind} point at {where}"

    def _jobs(self) -> dict[str, tuple[bool, int, int]]:
        """Those that wait, each with its place in the queue."""
        progress, jobs = self._progress, {"patterns": (True, 0, len(self._progress.specials))}
        if len(progress.branches) >= (self._most or MOST_BRANCHES):
            return {}
        for number, special in enumerate(progress.specials):
            on_mesh = bool(special.mu) or not self._store[special.node].solution.is_uniform
            if special.kind in LEADING and (self._most or self._is_worthwhile(special, on_mesh)):
                jobs[str(number)] = on_mesh, special.depth, number
        return {job: place for job, place in jobs.items() if job not in progress.done}

    def _is_worthwhile(self, special: Special, on_mesh: bool) -> bool:
        doublings = self._progress.branches[special.branch].doublings
        if special.kind is Kind.DOUBLING and doublings >= (1 if on_mesh else _DOUBLINGS):
            return False
        if not on_mesh or special.kind is Kind.BRANCH:
            return not on_mesh or special.depth <= _DEPTH
        domain = self._scene.case.domain
        return special.depth <= bool(domain and domain.shape == "interval")

    def waiting(self) -> list[int]:
        """The special points whose branches were not tried."""
        specials = enumerate(self._progress.specials)
        return [
            n for n, own in specials if own.kind in LEADING and str(n) not in self._progress.done
        ]

    def _follow(self, key: str, start: Start, origin: int | None) -> None:
        scene, store, progress = self._scene, self._store, self._progress
        if key in progress.done:
            return
        keys = [f"{key}/{side}" for side in range(len(start.guesses))]
        if keys[0] in progress.walks:
            first = progress.walks[keys[0]].nodes[0]
        else:
            spectrum = (
                None if start.is_special else examined(scene.family(start.origin), start.origin)
            )
            first = store.add(start.origin, spectrum)
            if not start.is_special and known_beside(scene, store, first) is not None:
                progress.done.append(key)
                return
        for own, guess in zip(keys, start.guesses, strict=True):
            walk_on(scene, store, progress.walks.setdefault(own, Walk([first])), guess)
        self._enter([progress.walks[own] for own in keys], origin, start.is_special)
        progress.done.append(key)
        store.keep()

    def _enter(self, walks: list[Walk], origin: int | None, is_special: bool) -> None:
        """As one branch, if they found anything new."""
        scene, store, progress = self._scene, self._store, self._progress
        is_calm = origin is not None and not progress.specials[origin].depth
        halves = [(*filled(scene, store, walk, self._values, is_calm), walk.stop) for walk in walks]
        found = [half for half in halves if len(half[0]) > 1 or not is_special]
        if not found:
            reasons = {walk.stop for walk in walks} - {
                Stop.JOINS,
                Stop.DRAWN,
                Stop.CLOSED,
                Stop.EXTINCTION,
                Stop.RANGE,
            }
            for reason in sorted(map(str, reasons)):
                store.note(f"{self._named(origin)} has no points: {reason}")
            return
        nodes = found[-1][0] if len(found) == 1 else found[0][0][:0:-1] + found[1][0]
        specials = [special for half in found for special in half[1]]
        ends = [half[2] or Stop.NOT_CONVERGED for half in found]
        if not is_special and len(found) == 1:  # it starts at one end of the range
            ends.insert(0, Stop.RANGE)
            if store[nodes[0]].solution.value == scene.axis.high:
                nodes, ends = nodes[::-1], ends[::-1]
        first = store[nodes[0]].solution
        if first.is_uniform and not first.clock and len(nodes) > 1:
            nodes, specials = with_crossings(scene, store, nodes, specials)
        passes = [] if origin is None else [[walks[0].nodes[0], origin]]
        for special in sorted(specials, key=lambda own: nodes.index(own.node)):
            known = [
                n for n, other in enumerate(progress.specials) if self._is_same(special, other)
            ]
            passes += [[special.node, number] for number in known[:1]]
            if not known:
                special.branch = len(progress.branches)
                progress.specials.append(self._converged(special))
        self._check_changes(nodes)
        parent = None if origin is None else progress.specials[origin]
        doublings = progress.branches[parent.branch].doublings if parent else 0
        doublings += bool(parent and parent.kind is Kind.DOUBLING)
        tips = zip([nodes[0], nodes[-1]][-len(ends) :], ends, strict=True)
        joins = [self._joined(node, nodes) if end is Stop.JOINS else None for node, end in tips]
        progress.branches.append(Branch(nodes, ends, joins, passes, origin, doublings))
        if any(walk.repeats and walk.stop is Stop.JOINS for walk in walks):  # on both its sides
            simple = (n for n in joins if n is not None and progress.specials[n].multiplicity == 1)
            progress.done += [str(number) for number in simple if number != origin]

    def _check_changes(self, nodes: list[int]) -> None:
        for pair in itertools.pairwise(map(self._store.__getitem__, nodes)):
            if {own.spectrum and own.spectrum.stable for own in pair} == {True, False}:
                low, high = sorted(own.solution.value for own in pair)
                self._store.note(
                    f"warning: stability changes between {self._scene.axis.name} = {low:.6g} and "
                    f"{high:.6g}, at a point that was not located"
                )

    def _joined(self, last: int, own: list[int]) -> int | None:
        """The special point of another branch that lies just beyond the `last` node, if any."""
        store, gaps, end = self._store, {}, self._store[last].solution
        for number, special in enumerate(self._progress.specials):
            period = store[special.node].solution.period * (1 + (special.kind is Kind.DOUBLING))
            period = 2 * np.pi / special.omega if special.kind is Kind.HOPF else period
            gap = abs(store.signature(last) - store.signature(special.node))[:-1].max()
            gap += 4 * abs(end.value - special.value) / self._scene.axis.unit(special.value)
            gap += 4 * abs(period - end.period) / max(period, end.period, 1e-300)
            if special.kind in LEADING and special.node not in own and gap < _NEAR:
                gaps[number] = gap
        return min(gaps, key=gaps.__getitem__, default=None)

    def _is_same(self, one: Special, other: Special) -> bool:
        alike = one.kind is other.kind and one.mu == other.mu
        alike = alike and abs(one.omega - other.omega) <= 1e-2 * one.omega
        return alike and is_alike(self._scene, self._store, one.node, other.node, 3)

    def _converged(self, special: Special) -> Special:
        at, beside = (self._store[n].solution for n in (special.node, special.neighbour))
        if at.is_uniform or at.clock or special.depth > _DEPTH:
            return special
        found = self._scene.mesh_states.extrapolated(special, at, beside)
        if found.error is None:
            where = f"{self._scene.axis.name} = {special.value:.6g}"
            self._store.note(
                f"warning: a finer mesh did not confirm the {special.kind} point at {where}"
            )
        return found
