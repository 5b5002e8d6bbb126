"""The finite volume element problem of Bürger, Ruiz-Baier and Tian (2013), in UFL.

Find u, linear on each cell, such that for every such v

    (∂u/∂t, v) = -(flux, grad v) + <inflow, v> + (source, P_h v),

where P_h v is v's value at a vertex, held constant over that vertex's dual cell. In the lumped
form the left side is tested with P_h v too, and so is the dual cell's volume times ∂u/∂t. A
current's part of the flux runs along the dual mesh's edges instead: see currents.py.
"""

from collections.abc import Sequence
from functools import cached_property

from fvepp.model.equation import Equation, Input, Term
from fvepp.model.filters import Filter
from fvepp.system import dual
from fvepp.system.compat import Form, ufl
from fvepp.system.fields import Fields


class WeakForm:
    """The right side, part by part. `inflows` are the fluxes through the sides that `ds` numbers
    0, 1 and so on, and `form` is "lumped" or "consistent"."""

    def __init__(
        self, equation: Equation, fields: Fields, inflows: Sequence[Term], form: str
    ) -> None:
        self._equation, self._fields, self._inflows, self._form = equation, fields, inflows, form
        self.v, self._mesh = ufl.TestFunction(fields.space), fields.space.mesh

    @cached_property
    def spreading(self) -> Form:
        """-(flux, grad v), with the coefficients at each cell's centroid."""
        axes = range(self._mesh.topology.dim)
        rows = [
            [self._fields.in_flux(flux[a], at_centroids=True) for a in axes]
            for flux in self._equation.fluxes
        ]
        return -ufl.inner(ufl.as_matrix(rows), ufl.grad(self.v)) * ufl.dx(self._mesh, degree=1)

    @cached_property
    def inflow(self) -> Form:
        """<inflow, v>, lumped on the dual cells' outer faces."""
        ds = dual.outer_faces(self._mesh)
        parts = (
            self._fields.in_flux(term.formula) * self.v[term.species] * ds(side)
            for side, term in enumerate(self._inflows)
        )
        return sum(parts, ufl.Form([]))

    @cached_property
    def reaction(self) -> Form:
        """(source, P_h v)."""
        source = ufl.as_vector([self._fields.in_source(f) for f in self._equation.sources])
        rule = dual.projection(self.v, self._fields.to_centroid, self._form)
        return sum((ufl.inner(source, P_h_v) * dx for P_h_v, dx in rule), ufl.Form([]))

    @cached_property
    def transport(self) -> Form:
        return self.spreading + self.inflow

    @cached_property
    def residual(self) -> Form:
        return self.transport + self.reaction

    def jacobian(self, part: Form, through: Filter | Input) -> Form:
        """The derivative of one of those forms by the densities as that filter passes them."""
        return ufl.derivative(part, self._fields.seen[through])
