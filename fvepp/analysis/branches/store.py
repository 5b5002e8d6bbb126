"""A diagram's nodes and its progress, in memory and in its folder."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fvepp.analysis.branches.records import (
    Branch,
    Kind,
    Node,
    Progress,
    Special,
    Spectrum,
    Stop,
    Walk,
)
from fvepp.analysis.branches.scene import Scene
from fvepp.results.diagram import DiagramFolder
from fvepp.results.solution import Solution, StoredPoint
from fvepp.runtime.records import plain
from fvepp.runtime.types import Array, Json


class Store:
    """Takes up whatever the `folder` holds. `announce` is called after each step that is kept."""

    def __init__(
        self, scene: Scene, folder: DiagramFolder | None, announce: Callable[[int, Node], None]
    ) -> None:
        self._scene, self._folder, self._announce = scene, folder, announce
        stored = folder.progress() if folder else None
        self.progress = _progress(stored) if stored else Progress()
        self._nodes: dict[int, Node] = {}
        self.signature: Callable[[int], Array] = functools.cache(
            lambda number: scene.signature(self[number].solution)
        )

    def __getitem__(self, number: int) -> Node:
        if number not in self._nodes:
            assert self._folder is not None
            point = StoredPoint.load(self._folder.point(number))
            spectrum = _spectrum(point.facts) if point.facts else None
            self._nodes[number] = Node(number, point.solution, spectrum)
        return self._nodes[number]

    def point(self, number: int) -> StoredPoint:
        """With its habitat."""
        scene, solution, spectrum = self._scene, self[number].solution, self[number].spectrum
        places = np.zeros((1, 0)), np.zeros((0, 1), int), np.zeros(1, int)
        if not solution.is_uniform:
            mesh = scene.mesh.problem(solution.value).space.mesh
            places = mesh.points, mesh.cells, scene.mesh.vertices
        names, facts = scene.case.model.names, _facts(spectrum) if spectrum else {}
        return StoredPoint(solution, scene.axis.name, names, *places, scene.case.frame, facts)

    def add(self, solution: Solution, spectrum: Spectrum | None) -> int:
        number, self.progress.nodes = self.progress.nodes, self.progress.nodes + 1
        self._nodes[number] = Node(number, solution, spectrum)
        if self._folder:
            self.point(number).save(self._folder.point(number))
        return number

    def note(self, text: str) -> None:
        self.progress.notes += [text] * (text not in self.progress.notes)

    def keep(self, latest: int | None = None) -> None:
        """A resumed diagram goes on from here."""
        if self._folder:
            self._folder.keep(plain(self.progress))
        if latest is not None:
            self._announce(len(self.progress.branches), self[latest])


def _facts(spectrum: Spectrum) -> Json:
    modes = [[mu, own.real.tolist(), own.imag.tolist()] for mu, own in spectrum.exponents.items()]
    return vars(spectrum) | {"exponents": modes}


def _spectrum(facts: Json) -> Spectrum:
    modes = {mu: np.array(re) + 1j * np.array(im) for mu, re, im in facts["exponents"]}
    return replace(Spectrum(**facts), exponents=modes)


def _progress(stored: Json) -> Progress:
    found = Progress(**stored)
    found.walks = {
        key: Walk(**own | {"stop": own["stop"] and Stop(own["stop"])})
        for key, own in stored["walks"].items()
    }
    found.branches = [
        Branch(**own | {"ends": list(map(Stop, own["ends"]))}) for own in stored["branches"]
    ]
    found.specials = [Special(**own | {"kind": Kind(own["kind"])}) for own in stored["specials"]]
    return found
