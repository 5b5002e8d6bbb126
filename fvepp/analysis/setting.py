"""A case's equilibria and the one selected: where every analysis starts."""

from functools import cached_property

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.habitat.case_modes import case_modes, stretch
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.modes import Modes
from fvepp.analysis.thresholds.coverage import check_memory
from fvepp.analysis.uniform.equilibria import (
    Equilibrium,
    NoEquilibrium,
    describe,
    find_equilibria,
    select,
)
from fvepp.analysis.uniform.kinetics import Kinetics, variation
from fvepp.case.case import Case
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize
from fvepp.runtime.errors import InputError, NeedsMesh
from fvepp.runtime.types import Array


class Setting:
    """Finds the equilibria at once, and all else when it is first asked for."""

    def __init__(self, case: Case) -> None:
        self.case, self.kinetics = case, Kinetics(case.model)
        self.constants = case.model.vector(case.values)
        self.equilibria = find_equilibria(self.kinetics, case.values, case.near)

    def by_species(self, values: Array) -> dict[str, float]:
        """Pairs each species' name with its entry of `values`."""
        return dict(zip(self.case.model.names, values.tolist(), strict=True))

    @cached_property
    def modes(self) -> Modes:
        return case_modes(self.case, self.kinetics.compass)

    @cached_property
    def well_mixed(self) -> Equilibrium:
        """The selection whatever the boundary conditions: `equilibrium` in a history."""
        return select(self.equilibria.found, self.case.model.names, self.case.near)

    @cached_property
    def selected(self) -> Equilibrium:
        """The selected equilibrium among those that fixed boundary values allow."""
        if self.modes.no_flux:
            return self.well_mixed
        candidates = [self.well_mixed] if self.case.near else self.equilibria.found
        allowed = [item for item in candidates if self.fits_boundary(item.state, self.constants)]
        if not allowed:
            who = "the selected equilibrium misses" if self.case.near else "no equilibrium takes"
            raise NeedsMesh(
                f"{who} "
                "the fixed boundary values, so there is no uniform state: stability analysis is "
                "not supported"
            )
        return select(allowed, self.case.model.names, {})

    @property
    def caveats(self) -> list[str]:
        """What a reader must know about the state that is analysed."""
        if self.modes.no_flux:
            return []
        state = self.selected.state
        where = describe(state, self.case.model.names)
        if state.all():
            return [
                f"the state analysed is the uniform one, {where}. Steady states that vary in "
                "space may exist too, and are not analysed"
            ]
        return [
            f"the state analysed is {where}, since no other uniform state takes the fixed boundary "
            "values. A populated state, which varies in space, may exist as well; its stability "
            "and its thresholds are not those given here. For that, set analysis.state = "
            '"populated"'
        ]

    def fits_boundary(self, state: Array, constants: Array) -> bool:
        """Whether a uniform state takes the fixed boundary values, given these parameters."""
        model = self.case.model
        fixed = model.equation.terms_of(Part.VALUE) if self.case.domain else []
        values = vectorize([term.formula for term in fixed], model.constants)(*constants)
        wanted = state[[term.species for term in fixed]]
        return np.allclose(values, wanted, rtol=1e-6, atol=1e-12 * abs(state).max())

    @cached_property
    def system(self) -> Linear:
        """The linearization at the selected equilibrium."""
        chosen = self.selected
        if chosen.obstacle:
            where = describe(chosen.state, self.case.model.names)
            raise NoEquilibrium(f"the equilibrium {where} cannot be linearized: {chosen.obstacle}")
        model = self.case.model
        if how := variation(model, model.equation.lags):
            raise NeedsMesh(
                f"a lag varies {how}, so perturbations have no characteristic roots: stability "
                "analysis is not supported. The model can still be simulated."
            )
        system = self.kinetics.linearize(chosen.state, self.constants)
        if not system.is_finite:
            raise InputError(
                "a diffusion coefficient or a lag is not finite at the equilibrium, or depends on "
                "a parameter that itself waits for critical()"
            )
        if system.lags.min(initial=0) < 0:
            raise InputError("a lag is negative at the equilibrium")
        if self.case.domain:
            check_memory(system)
        return system

    def branch(self, parameter: str) -> Branch:
        """The selected equilibrium, as `parameter` varies."""
        self.system  # noqa: B018 - refuses an equilibrium that cannot be linearized
        return Branch(
            self.kinetics,
            self.case.values,
            parameter,
            self.selected.state,
            self.equilibria.bounded_below,
            stretch(self.case, parameter),
        )
