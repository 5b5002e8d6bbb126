"""A case as its diagram needs it: the range, the state to start from, and the kinds of branch."""

from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fvepp.analysis import route, stability
from fvepp.analysis.branches.bodies import Mixed
from fvepp.analysis.branches.by_mode import ByMode
from fvepp.analysis.branches.curve import Axis, Family
from fvepp.analysis.branches.cycles import Cycles
from fvepp.analysis.branches.uniform_states import UniformStates
from fvepp.analysis.habitat.case_modes import stretch
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Span
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.case.case import Case
from fvepp.model.positivity import populations
from fvepp.results.solution import Solution
from fvepp.runtime.errors import InputError, NeedsMesh
from fvepp.runtime.parallel import require_solver
from fvepp.runtime.types import Array

if TYPE_CHECKING:
    from fvepp.analysis.branches.mesh_states import MeshStates
    from fvepp.analysis.branches.meshed import Meshed
    from fvepp.analysis.spatial.ladder import Ladder


class Scene:
    """It has a `setting` if the habitat's modes separate at the `start`. A mesh is made when it is
    first needed, and the `stack` closes it."""

    def __init__(self, case: Case, vary: str | None, span: Span | None, stack: ExitStack) -> None:
        name, span = stability.varied(case, vary, span)
        if name is None:
            raise InputError("this model has no named delay, so give --vary NAME")
        self.notes, self._stack, self._name = list(case.notes), stack, name
        if span and not span[0] <= case.values[name] <= span[1]:
            case = case.with_parameters({name: np.clip(case.values[name], *span)})
            self.notes.append(f"the diagram starts at {name} = {case.values[name]:g}, in its range")
        self.case = case
        self.setting: Setting | None = None
        self.start, positive = self._start(), np.array(populations(case.model, case.values))
        sizes, (low, high) = self.start.sizes, span or self._default_range()
        self._check_range(low, high)
        scales = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.axis = Axis(name, low, high, scales, positive & (self.start.u >= 0).all(axis=(0, 1)))

    def _separated(self, case: Case) -> Solution:
        setting = Setting(case)
        setting.branch(self._name)
        stability.check_well_posed(setting.system, setting.modes)
        if case.domain and not case.model.equation.is_isotropic:
            raise NeedsMesh("a current or a tensor tells directions apart")
        self.setting = setting
        self.notes += setting.equilibria.notes
        return Solution(case.values[self._name], setting.selected.state[None, None])

    def _start(self) -> Solution:
        case = self.case
        if not route.asks_for_mesh(case):
            try:
                return self._separated(case)
            except NeedsMesh:
                if case.domain is None:
                    raise
        ladder = self._ladder
        from fvepp.analysis.spatial.state import States

        states = self._states = States(ladder)
        if not (case.on_mesh and case.domain):
            with suppress(*[NeedsMesh] * bool(case.domain)):
                if uniform := route.as_uniform(case, states.on(states.level)):
                    return self._separated(uniform)
        return self.mesh.solution(states.on(self.mesh.level), ladder.start)

    def _default_range(self) -> Span:
        model, own = self.case.model, self.start.value
        if model.depends_on(model.equation.lags, self._name):
            if self.setting:
                found = find_thresholds(self.setting.branch(self._name), self.setting.modes)
                own = max([own, *(crossing.value for crossing in found.crossings[:1])])
            if own > 0:
                return 0.0, 2 * own
        if not own:
            raise InputError(f"{self._name} is 0, so it has no default range: give --range")
        return min(own / 5, own * 5), max(own / 5, own * 5)

    def _check_range(self, *ends: float) -> None:
        model = self.case.model
        histories = [one.initial for one in model.species if one.initial is not None]
        if model.depends_on(histories, self._name) and not (
            model.depends_on([*model.equation.formulas(), *model.equation.lags], self._name)
        ):
            raise InputError(f"{self._name} acts only on 'initial', and so has no branches")
        for end in ends:
            try:
                self.case.with_parameters({self._name: end})
            except InputError as error:
                raise InputError(
                    f"the range reaches {self._name} = {end:g}, where {error}"
                ) from None

    @cached_property
    def _ladder(self) -> "Ladder":
        require_solver("a branch that varies in space")
        from fvepp.analysis.spatial.entry import ladder_for

        return self._stack.enter_context(ladder_for(self.case, self._name))

    @cached_property
    def mesh(self) -> "Meshed":
        ladder = self._ladder
        from fvepp.analysis.branches.meshed import Meshed
        from fvepp.analysis.spatial.problem import Point

        def uniform(level: int) -> Point:
            problem, state = ladder.at(level, ladder.start), self.start.u[0]
            u = np.repeat(state, problem.space.grid.owned, axis=0)
            return Point(problem, u, state[0] != 0, self.axis.scales)

        return Meshed(ladder, uniform if self.setting else self._states.on)

    @cached_property
    def uniform_states(self) -> UniformStates:
        assert self.setting is not None
        return UniformStates(self.axis, self.setting)

    @cached_property
    def by_mode(self) -> ByMode | None:
        if not (self.setting and self.setting.modes.spatial):
            return None
        return ByMode(self.setting.modes, self.start.value, stretch(self.case, self._name))

    @cached_property
    def uniform_cycles(self) -> Cycles:
        assert self.setting is not None
        return Cycles(self.axis, Mixed(self.setting.kinetics, self._name), self.by_mode)

    @cached_property
    def mesh_states(self) -> "MeshStates":
        mesh = self.mesh
        from fvepp.analysis.branches.mesh_states import MeshStates

        return MeshStates(self.axis, mesh)

    @cached_property
    def mesh_cycles(self) -> Cycles:
        self.mesh.check_cycles()
        cycles = Cycles(self.axis, self.mesh)
        cycles.precision = max(cycles.precision, self.mesh_states.precision)
        return cycles

    def family(self, solution: Solution) -> Family:
        if solution.clock:
            return self.uniform_cycles if solution.is_uniform else self.mesh_cycles
        return self.uniform_states if solution.is_uniform else self.mesh_states

    def figures(self, solution: Solution) -> Array:
        """Rows of each species' least, largest and mean density."""
        clock, own = solution.clock, solution.is_uniform
        u = solution.at(clock.samples(200 if own else 8)) if clock else solution.u
        return np.array([u.min(axis=(0, 1)), u.max(axis=(0, 1)), self._mean(solution, solution.u)])

    def _mean(self, solution: Solution, values: Array) -> Array:
        times = solution.clock.shares if solution.clock else np.ones(1)
        places = np.ones(1) if solution.is_uniform else self.mesh.shares
        return np.einsum("t,v,tvs->s", times, places, values)

    def signature(self, solution: Solution) -> Array:
        """Numbers of order 1 that neither a shift in time nor a symmetry of the habitat changes."""
        weights = 0.0 if solution.is_uniform else self.mesh.distances[:, None]
        figures, moment = self.figures(solution), self._mean(solution, solution.u * weights)
        spread = np.sqrt(self._mean(solution, (solution.u - figures[2]) ** 2))
        rows = np.vstack([figures, moment, 2 * spread])
        return np.append(np.arcsinh(rows / self.axis.scales), np.log(solution.period or 1))
