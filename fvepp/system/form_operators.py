"""The stepper's two operators, from the forms alone. They compute any equation."""

import numpy as np

from fvepp.model.equation import Part
from fvepp.model.filters import NOW
from fvepp.native.kernels import SourceKernel
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.system.assembly import NO_ENTRIES, DiscreteSystem, Entries
from fvepp.system.compat import ufl
from fvepp.system.operators import BACKWARD, Past, Transport


class FormSource:
    """A `Source`. It moves the `system`, which therefore must be its own."""

    kernel: SourceKernel | None = None

    def __init__(self, system: DiscreteSystem) -> None:
        self._system = system

    def __call__(self, t: float, state: Array, past: Array, rates: Array) -> None:
        system = self._system
        system.fields.move_to(t, state, past)
        np.divide(system.load(system.weak.reaction), system.grid.volumes[:, None], out=rates)


class FormTransport(Transport):
    """K is the exact Jacobian, so the stages are solved by Newton's method. It moves the `system`,
    which therefore must be its own."""

    def __init__(self, system: DiscreteSystem, past: Past) -> None:
        model, prescribed = system.model, system.prescribed
        self._system, self._past, equation = system, past, model.equation
        self._terms = equation.terms_of(Part.FLUX, Part.INFLOW)
        free = prescribed.free if prescribed else None
        super().__init__(system.grid, model, free, self._terms, system.currents)
        # Then K holds the coefficients' slopes too, or those of a side that may feed the species.
        self._definite = self._symmetric and not any(
            term.formula.has(*equation.state) for term in self._terms
        )
        self._entries = NO_ENTRIES
        tests = (
            ufl.conditional(ufl.lt(system.fields.in_flux(term.formula), BACKWARD), 1.0, 0.0)
            * system.weak.v[term.species]
            * ufl.dx(degree=1)
            for term in self._terms
            if term.driver == term.species
            and len(set(term.axes)) < 2
            and not model.is_constant(term.formula)
        )
        self._backwardness = sum(tests, ufl.Form([]))

    def update(self, t: float, state: Array) -> None:
        system = self._system
        system.fields.move_to(t, state, self._past(t, state))
        if self.currents:
            self.currents.update(t, state)
        if not self._backwardness.empty():
            local = system.load(self._backwardness).max(axis=0, initial=0)
            negative = np.flatnonzero(reduce(self.grid.comm, "MAX", local))
            self.backward = int(negative[0]) if len(negative) else None

    def rates(self, state: Array, out: Array) -> None:
        load = self._system.load(self._system.weak.transport)
        load += self.currents.load(state) if self.currents else 0
        np.divide(load, self.grid.volumes[:, None], out)

    def inflow(self) -> Array:
        return self._system.load(self._system.weak.inflow) / self.grid.volumes[:, None]

    def linearize(self) -> tuple[Array, Array]:
        system = self._system
        rows, columns, slopes = system.with_currents(
            system.slopes(system.weak.transport, NOW, self._terms)
        )
        # A coefficient's slope can overflow where the coefficient does not. Stages are held to
        # their true defect, so a missing entry only slows them.
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        self._entries, own = Entries(rows, columns, -slopes), rows == columns
        size, shape = self.grid.owned * self.width, (self.grid.owned, self.width)
        diagonal = np.bincount(rows, np.where(own, -slopes, 0), size)
        radius = np.bincount(rows, np.where(own, 0, abs(slopes)), size)
        return diagonal.reshape(shape).astype(float), radius.reshape(shape).astype(float)

    def pattern(self) -> tuple[Array, Array]:
        return self._entries.rows, self._entries.columns

    def values(self) -> Array:
        return self._entries.values

    def dissipates(self) -> bool:
        return self._definite
