"""The two halves of the discrete equation, as the stepper sees them.

A state has a row for each of this rank's vertices, then for its copies of its neighbours', and a
column for each species. Rates are loads per volume of dual cell, without those copies. Every
method is collective.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

from fvepp.model.equation import Part, Term
from fvepp.model.model import TIME, Model
from fvepp.native.kernels import DiffusionKernel, SourceKernel
from fvepp.runtime.types import Array
from fvepp.system.currents import Currents
from fvepp.system.grid import Grid

# Given a time and the state then: a row for each input of the past, over this rank's vertices.
type Past = Callable[[float, Array], Array]
BACKWARD = -1e-14  # a diffusion coefficient below this is negative by more than rounding


class Source(Protocol):
    """The sources, tested on the dual cells. The stepper treats them explicitly."""

    kernel: SourceKernel | None  # if compiled code can find each vertex's rate by itself

    def __call__(self, t: float, state: Array, past: Array, rates: Array) -> None:
        """Sets `rates`. `past` is as a `Past` gives it."""


class Transport(ABC):
    """The fluxes, within the habitat and through its sides. The stepper treats them implicitly,
    with a matrix K that is minus the load's derivative by the state, or close to that.

    `free` is 0 for each prescribed density and 1 for the others, or None if all are free. `terms`
    are the fluxes and inflows that K stands for, besides the `currents`.
    """

    kernel: DiffusionKernel | None = None  # if compiled code can find the rates after `update`
    matrix_kernel: DiffusionKernel | None = None  # if it can multiply by -K / volume
    backward: int | None = None  # a species whose diffusion the last `update` found negative

    aside: bool = False  # whether some fluxes are left to `add_aside`

    def __init__(
        self,
        grid: Grid,
        model: Model,
        free: Array | None,
        terms: Sequence[Term],
        currents: Currents | None,
    ) -> None:
        self.grid, self.width, self.free, self.currents = grid, len(model.species), free, currents
        equation = model.equation
        changing = TIME, *equation.symbols

        def bends(term: Term) -> bool:
            if term.driver is not None:
                return bool(term.formula.has(*changing))
            return any(term.formula.diff(u).has(*changing) for u in equation.state)

        def is_symmetric(term: Term) -> bool:
            if term.part is Part.FLUX:
                return term.driver == term.species
            others = (u for index, u in enumerate(equation.state) if index != term.species)
            return not term.formula.has(*others)

        # Whether the load depends on more than a constant K, and whether K itself changes.
        self.matrix_varies = any(map(bends, terms)) or bool(currents and currents.varies)
        formulas = equation.formulas(Part.FLUX, Part.INFLOW, Part.CURRENT)
        self.varies = equation.has_memory or any(formula.has(*changing) for formula in formulas)
        self._symmetric = all(map(is_symmetric, terms))

    def split(self, stiff: bool) -> bool:
        """Set aside the fluxes that are cheaper taken explicitly, unless the next step is `stiff`.
        Returns whether that changes anything."""
        return False

    def add_aside(self, t: float, state: Array, past: Array, rates: Array) -> None:
        """Adds the rates of those fluxes."""
        raise NotImplementedError

    @abstractmethod
    def update(self, t: float, state: Array) -> None:
        """Move to this time and state. The other methods refer to them."""

    @abstractmethod
    def rates(self, state: Array, out: Array) -> None:
        """Sets `out`. `state` is that of the last `update`."""

    @abstractmethod
    def inflow(self) -> Array | float:
        """The part of the rates that the fluxes through the sides cause."""

    @abstractmethod
    def linearize(self) -> tuple[Array, Array]:
        """Take K anew. Returns its diagonal, and its rows' sums of magnitudes off the diagonal."""

    @abstractmethod
    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns of K's entries, as `Matrix` takes them; after `linearize`."""

    @abstractmethod
    def values(self) -> Array:
        """K's entries, after `linearize`."""

    @abstractmethod
    def dissipates(self) -> bool:
        """Whether K is known to be symmetric, with no negative eigenvalue, but for the currents."""
