"""Means and flows over a mesh's cells, by cells.c."""

import itertools
from functools import cached_property

import numpy as np

from fvepp.native import compiler
from fvepp.native.bindings import Library, Struct, pointer
from fvepp.native.lattice import BLOCK
from fvepp.runtime.types import Array


class CellKernel:
    """`vertices` has a row for each cell, and `conductances` has -∫∇φ_a·∇φ_b there for each pair
    of its corners a < b. Tables have a row for each vertex, the neighbours' copies included."""

    def __init__(self, vertices: Array, conductances: Array) -> None:
        self._library, self._count = compiler.load(compiler.assemble({}, "cells.c")), len(vertices)
        self._vertices, self._conductances = vertices, conductances
        self._cells = Struct(
            "cells",
            count=len(vertices),
            corners=vertices.shape[1],
            vertices=np.ascontiguousarray(vertices, np.int32),
            conductances=np.ascontiguousarray(conductances),
        )

    def means(self, table: Array, column: int, lowest: float) -> Array:
        """Of that column over each cell's corners, but at least `lowest`."""
        out, width = np.empty(self._count), table.shape[1]
        self._library.cell_means(self._cells.c, pointer(table), column, width, lowest, pointer(out))
        return out

    def add_flows(
        self, coefficients: Array, table: Array, column: int, load: Array, species: int
    ) -> None:
        """Adds -∫ coefficient ∇w·∇φ to the column `species` of `load`, where w is that `column` of
        the `table`, and there is a coefficient for each cell."""
        driver, target = (pointer(table), column, table.shape[1]), (species, load.shape[1])
        self._library.cell_flows(
            self._cells.c, pointer(coefficients), *driver, pointer(load), *target
        )

    def add_model_flows(
        self,
        library: Library,
        constants: Array,
        lowest: Array,
        state: Array,
        t: float,
        load: Array,
        least: Array,
    ) -> bool:
        """`model_flows` of a model's `library`, which interface.h describes."""
        given = map(pointer, (constants, lowest, state))
        return bool(library.model_flows(self._strips.c, *given, t, pointer(load), pointer(least)))

    @cached_property
    def _strips(self) -> Struct:
        count, corners = self._vertices.shape
        ascending, cell = np.argsort(self._vertices, axis=1), np.arange(count)
        vertices = np.take_along_axis(self._vertices, ascending, axis=1)
        first, second = np.array(list(itertools.combinations(range(corners), 2))).T
        pair = np.zeros((corners, corners), int)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        pairs = pair[ascending[:, first], ascending[:, second]]
        order = np.lexsort((vertices[:, 0], *np.diff(vertices).T, vertices[:, 0] // BLOCK))
        breaks = (np.diff(vertices[order], axis=0, append=-1) != 1).any(axis=1)
        return Struct(
            "strips",
            runs=int(breaks.sum()),
            count=count,
            corners=corners,
            ends=np.flatnonzero(breaks) + 1,
            vertices=np.ascontiguousarray(vertices[order], np.int32),
            conductances=np.ascontiguousarray(self._conductances[cell[:, None], pairs][order].T),
        )
