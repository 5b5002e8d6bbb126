"""A case's habitat at a ladder of resolutions, and as a parameter changes it.

Level 0 is the case's own mesh, and each level above it has half the edge length.
"""

import functools
from dataclasses import replace

import numpy as np
import sympy

from fvepp.analysis.spatial.detail import misfit, unseen_share
from fvepp.analysis.spatial.problem import Problem
from fvepp.analysis.spatial.space import Space
from fvepp.case.case import Case
from fvepp.habitat.build import build_mesh, is_drawn, planned
from fvepp.habitat.mesh import Mesh, one_point
from fvepp.habitat.of_case import case_mesh, check_sides
from fvepp.habitat.refine import refined
from fvepp.model.functions import Comparison, Floor
from fvepp.runtime.parallel import on_root
from fvepp.runtime.types import Array, Comm

_SEARCHED = {1: 130, 2: 1600, 3: 1600}  # vertices, at most, by dimension
_FEWEST = {1: 12, 2: 120, 3: 200}  # in a level that an error is estimated from
UNSEEN = 0.3  # of a coefficient's variation, beyond which a mesh does not show it
_KEPT = 6  # parameter values


class Ladder:
    """`parameter` is the one that varies, if any. It is `rough` if it moves a subdomain or a jump
    across the mesh, so that results change with it by small steps."""

    def __init__(self, case: Case, comm: Comm, parameter: str | None) -> None:
        self.case, self.comm, self.parameter, model = case, comm, parameter, case.model
        self.start = case.values[parameter] if parameter else 0.0
        jumps = [
            jump
            for formula in model.equation.formulas()
            for jump in formula.atoms(Comparison, Floor)
            if jump.has(*model.place[:3])
        ]
        regions = [rule for name, rule in case.regions.items() if name in (model.zones or {})]
        self.has_jumps = bool(jumps or regions)  # that the mesh does not follow
        keys = case.document.get("domain", {})
        outlines = [own for own in keys.get("subdomains", {}).values() if isinstance(own, list)]
        lengths = [keys.get(key, 0.0) for key in ("size", "radius", "side", "points", "holes")]
        self._resized = bool(parameter and case.uses(lengths, parameter))
        self._redrawn = bool(
            parameter
            and (
                case.uses(outlines, parameter) or (self._resized and (outlines or "points" in keys))
            )
        )
        self._regrouped = self._moves(regions)
        self.rough = (
            self._redrawn
            or self._regrouped
            or self._moves(jumps)
            or (self._resized and self.has_jumps)
        )
        self.mesh = functools.cache(self._mesh)
        self.unseen = functools.cache(self._unseen)
        self._spaces: dict[tuple[int, float], Space] = {}
        self._problems: dict[tuple[int, float], Problem] = {}
        if case.domain:
            check_sides(case)
        self.dimension = self.mesh(0).dimension

    def _moves(self, formulas: list[sympy.Expr]) -> bool:
        return bool(self.parameter and self.case.model.depends_on(formulas, self.parameter))

    @property
    def reshapes(self) -> bool:
        """Whether the parameter changes the habitat or its subdomains."""
        return self._resized or self._redrawn or self._regrouped

    def vertices(self, level: int) -> float:
        """About how many, without making the mesh."""
        return float(len(self.mesh(0).points) * 2.0 ** (level * self.dimension))

    @property
    def lowest(self) -> int:
        """A mesh file cannot be made coarser."""
        if not (self.case.domain and is_drawn(self.case.domain)):
            return 0
        fewest = max(_FEWEST[self.dimension], 10 * self.comm.size)
        return min(0, -int(np.log2(max(self.vertices(0) / fewest, 1)) / self.dimension))

    @functools.cached_property
    def searched(self) -> int:
        """The level on which a whole range is affordable."""
        if not self.dimension:
            return 0
        most = _SEARCHED[2 if self.has_jumps else self.dimension]  # whose error falls slowly
        excess = np.log2(max(self.vertices(0) / most, 1)) / self.dimension
        level = max(self.lowest, -int(np.ceil(excess)))
        while level < 0 and self.unseen(level) > UNSEEN:
            level += 1
        return level

    def misfit(self, level: int, value: float) -> float:
        if not self.case.regions:
            return 0.0
        mesh = self.at(level, value).space.mesh
        return on_root(self.comm, lambda: misfit(self.case_at(value), mesh))

    def _unseen(self, level: int) -> float:
        return on_root(self.comm, functools.partial(unseen_share, self.case, self.mesh(level)))

    def _mesh(self, level: int, case: Case | None = None) -> Mesh:
        trial = case or self.case
        if (domain := trial.domain) is None:
            return one_point()
        if level > 0 and not is_drawn(domain):
            return case_mesh(trial, refined(self.mesh(level - 1)))
        own = replace(domain, h=planned(domain)[0] / 2**level) if level else domain
        return on_root(self.comm, lambda: case_mesh(trial, build_mesh(own)))

    def case_at(self, value: float) -> Case:
        return self.case.with_parameters({self.parameter: value}) if self.parameter else self.case

    def _reshaped(self, level: int, value: float) -> Mesh:
        """The same cells, stretched, wherever that gives the habitat."""
        case, mesh = self.case_at(value), self.mesh(level)
        if self._redrawn:
            return self._mesh(level, case)
        assert case.domain is not None and self.case.domain is not None
        ratios = np.divide(case.domain.size, self.case.domain.size) if self._resized else np.ones(1)
        periods = tuple((ratios * mesh.periods).tolist()) if mesh.periods else ()
        stretched = replace(
            mesh, points=mesh.points * ratios, zones=dict(mesh.zones), periods=periods
        )
        stretched.exterior = mesh.exterior
        return case_mesh(case, stretched)

    def constants(self, value: float) -> Array:
        model = self.case.model
        return (
            model.along(self.parameter, np.asarray(value))
            if self.parameter
            else model.vector(self.case.values)
        )

    def at(self, level: int, value: float) -> Problem:
        if (level, value) not in self._problems:
            shape = level, value if self.reshapes else self.start
            if shape not in self._spaces:
                mesh = self.mesh(level) if shape[1] == self.start else self._reshaped(level, value)
                self._spaces[shape] = Space(self.comm, self.case.model, mesh, self.constants(value))
                for old in [key for key in self._spaces if key[1] != self.start][:-_KEPT]:
                    self._spaces.pop(old).close()
            for old in list(self._problems)[:-_KEPT]:
                del self._problems[old]
            self._problems[level, value] = Problem(self._spaces[shape], self.constants(value))
        return self._problems[level, value]

    def close(self) -> None:
        for space in self._spaces.values():
            space.close()
