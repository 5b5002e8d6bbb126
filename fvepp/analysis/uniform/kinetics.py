"""The model's derivatives at a uniform state, as numbers."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import sympy

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.responses import Responses, twins
from fvepp.analysis.linear.steering import Compass, Steering
from fvepp.analysis.uniform.budget import Budget
from fvepp.analysis.uniform.derivatives import Derivatives, Pieces
from fvepp.analysis.uniform.network import Network
from fvepp.model.equation import Part, Path
from fvepp.model.evaluate import Function, vectorize, with_limits
from fvepp.model.filters import Lag
from fvepp.model.model import TIME, Model
from fvepp.runtime.errors import InputError, NeedsMesh
from fvepp.runtime.types import Array

_AT_REST = 1e-11  # well above rounding, and far below any imbalance that matters


def variation(model: Model, formulas: Iterable[sympy.Expr]) -> str | None:
    """How the formulas vary, if they do: "in space" or "in time"."""
    symbols = set().union(*(formula.free_symbols for formula in formulas))
    return "in space" if symbols & set(model.place) else "in time" if TIME in symbols else None


def flux_variation(model: Model) -> str | None:
    """How the fluxes vary, if they do."""
    return variation(model, model.equation.formulas(Part.FLUX, Part.CURRENT))


class Kinetics:
    """States and constants have a row per species or parameter, and may have further axes."""

    def __init__(self, model: Model) -> None:
        # The sources, and then whatever a filter is applied to that is more than a species.
        operands = (
            sympy.S.Zero if item.formula is None else item.formula for item in model.equation.past
        )
        self._formulas = [*model.equation.sources, *operands]
        if how := variation(model, self._formulas):
            raise (NeedsMesh if how == "in space" else InputError)(
                f"the reactions vary {how}, so there is no uniform equilibrium: stability "
                "analysis, critical(), hopf() and 'equilibrium' are not supported for this model. "
                "It can still be simulated, with 'initial' given in numbers."
            )
        self.model, self.size = model, len(model.species)
        self._symbols = [*model.equation.state, *model.constants]
        self.raw_rates = vectorize(model.equation.steady_sources, self._symbols)
        self.budget, self._conserved = Budget(model), dict[bytes, Array]()
        self._first, self.compass = Derivatives(self._formulas, model, 1), Compass()

    def rates(self, state: Array, constants: Array) -> Array:
        return with_limits(self.raw_rates, self.size)(*state, *constants)

    def _slopes(self, state: Array, constants: Array) -> Array:
        """Of each of `_formulas`, by each input."""
        entry, row, column = self._first.terms
        values = np.moveaxis(self._first.values(*state, *constants), 0, -1)
        slopes = np.zeros((*values.shape[:-1], len(self._formulas), len(self._formulas)))
        slopes[..., row, column] = values[..., entry]
        return slopes

    def _by_path(self, matrix: Array, slopes: Array) -> Array:
        """From a column for each input, to a block for each path and, last, for the present."""
        equation, size = self.model.equation, self.size
        places = {path: number for number, path in enumerate(equation.paths)}
        blocks = np.zeros((*matrix.shape[:-2], len(places) + 1, size, size))
        blocks[..., -1, :, :] = matrix[..., :size]
        # Back from each input to what it is made from, with the filters that it has yet to pass.
        waiting: list[tuple[int, Path, Array]]
        waiting = [(n, (), matrix[..., n]) for n in range(size, matrix.shape[-1])]
        while waiting:
            number, later, column = waiting.pop()
            item = equation.inputs[number]
            path = later if number < size else (item.filter, *later)
            if item.species is not None:
                blocks[..., places[path], :, item.species] += column
                continue
            used = (n for n, s in enumerate(equation.symbols) if equation.operand(item).has(s))
            waiting += [(n, path, column * slopes[..., number, n, None]) for n in used]
        return blocks

    def _blocks(self, state: Array, constants: Array) -> Array:
        """The sources' Jacobian by the densities along each path and, last, by the present ones."""
        slopes = self._slopes(state, constants)
        return self._by_path(slopes[..., : self.size, :], slopes)

    def jacobian(self, state: Array, constants: Array) -> Array:
        """Of the steady rates."""
        blocks = self._blocks(state, constants)
        if self._totals:
            blocks *= np.moveaxis(self._totals(*state, *constants), 0, -1)[..., None, None]
        return blocks.sum(axis=-3)

    @cached_property
    def _totals(self) -> Function | None:
        totals = [sympy.Mul(*(one.total for one in path)) for path in self.model.equation.paths]
        return vectorize([*totals, sympy.S.One], self._symbols) if set(totals) - {1} else None

    def _fluxes_and_numbers(self, state: Array, constants: Array) -> tuple[Array, Array]:
        values = np.moveaxis(self._diffusion_and_numbers(*state, *constants), 0, -1)
        stack, count = values.shape[:-1], len(self._diffusion)
        return values[..., :count].reshape(*stack, self.size, count // self.size), values[
            ..., count:
        ]

    def linearize(self, state: Array, constants: Array) -> Linear:
        """At a uniform steady state, or at each of many."""
        equation, slopes = self.model.equation, self._slopes(state, constants)
        blocks = self._by_path(slopes[..., : self.size, :], slopes)
        diffusion, lags = self._fluxes_and_numbers(state, constants)
        delayed, memory, responses = blocks[..., :-1, :, :], None, None
        if equation.has_memory:
            memory = self._by_path(diffusion, slopes)[..., :-1, :, :]
        if not all(isinstance(one, Lag) for one in equation.filters):
            ones = np.ones(lags.shape[:-1])
            responses = Responses(equation.filters, equation.paths, lags, ones, 0 * ones)
            if not equation.paths:  # the filters see no species
                lags, responses = lags[..., :0], None
            else:
                with np.errstate(all="ignore"):
                    lags, sizes = responses.lags, responses.sizes[..., None, None]
                delayed, memory = delayed * sizes, None if memory is None else memory * sizes
        diffusion, steering = diffusion[..., : self.size], None
        if self._directions:
            table = np.moveaxis(self._directions(*state, *constants), 0, -1)
            table = table.reshape(*table.shape[:-1], self.size, 4, 3)
            # The bounds on the modes take the isotropic part, and the rest only damps further.
            dimension = equation.dimension
            least = np.linalg.eigvalsh(np.nan_to_num(table[..., :dimension, :dimension]))[..., :1]
            tensors = table[..., :3, :] - least[..., None] * np.eye(3)
            steering = Steering(self.compass, tensors, table[..., 3, :], bool(equation.currents))
            diffusion = diffusion + least * np.eye(self.size)
        return Linear(blocks[..., -1, :, :], delayed, lags, diffusion, memory, responses, steering)

    @cached_property
    def _directions(self) -> Function | None:
        """For each species, the three rows of its tensor and then its velocity."""
        equation, table = self.model.equation, np.full((self.size, 4, 3), sympy.S.Zero)
        if equation.is_isotropic or flux_variation(self.model):
            return None
        for term in (term for term in equation.terms if term.axes):
            place = term.axes if term.part is Part.FLUX else (3, *term.axes)
            table[term.species, *place] = equation.at_rest(term.formula)
        return vectorize(table.ravel().tolist(), self._symbols)

    def network(self, state: Array, constants: Array) -> Network:
        """At one uniform steady state."""
        equation, slopes = self.model.equation, self._slopes(state, constants)
        for number, item in enumerate(equation.past, start=self.size):
            if item.species is not None:
                slopes[number, item.species] = 1
        diffusion, numbers = self._fluxes_and_numbers(state, constants)
        given = twins(equation.filters, numbers)
        return Network(slopes, diffusion, [given[item.filter] for item in equation.past])

    @cached_property
    def _diffusion(self) -> list[sympy.Expr]:
        """Diffusion that varies is left out: it cannot act on a uniform state, and no other
        mode is analysed then."""
        entries = list(self.model.equation.diffusion)
        return [sympy.S.Zero] * len(entries) if flux_variation(self.model) else entries

    @cached_property
    def _diffusion_and_numbers(self) -> Function:
        """A lag that varies in space or time has no value."""
        equation = self.model.equation
        numbers = [number for one in equation.filters for number in one.numbers]
        numbers = [sympy.nan if variation(self.model, [n]) else n for n in numbers]
        return vectorize(list(map(equation.at_rest, [*self._diffusion, *numbers])), self._symbols)

    @cached_property
    def higher(self) -> tuple[Derivatives, ...]:
        """The second and third derivatives of `_formulas`, then diffusion's first and second."""
        reactions, model = self._formulas, self.model
        return (
            *(Derivatives(reactions, model, order) for order in (2, 3)),
            *(Derivatives(self._diffusion, model, order) for order in (1, 2)),
        )

    def obstacle(self, state: Array, constants: Array) -> str | None:
        """Why the reactions cannot be linearized at `state`, if they cannot."""
        defined = np.isfinite(self.raw_rates(*state, *constants)).all()
        if not defined or not np.isfinite(self._blocks(state, constants)).all():
            return "the reactions are not differentiable there (0/0, or an infinite slope)"
        if self._pieces.lowest_break(state, constants, 1) is not None:
            return "the reactions have a kink or a jump there"
        return None

    def roughness(self, state: Array, constants: Array, order: int, spatial: bool) -> str | None:
        """Why the model has no Taylor series to that order at `state`, if it has none."""
        parts = [("reactions have", self._pieces, order)]
        parts += [("diffusion has", Pieces(self._diffusion, self.model), order - 1)] * spatial
        parts += [("lags have", Pieces(self.model.equation.lags, self.model), order - 1)]
        for subject, pieces, needed in parts:
            if (broken := pieces.lowest_break(state, constants, needed)) is not None:
                missing = ("first", "first", "second", "third")[broken]
                return (
                    f"the {subject} no {missing} derivative there (a kink, as of abs, max, min or "
                    "where), so the normal form does not apply"
                )
        return None

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self._formulas, self.model)

    def conserved(self, constants: Array) -> Array:
        """Rows of weights under which the densities' total is the same in every steady rate."""
        key = constants.tobytes()
        if key not in self._conserved:
            states = np.random.default_rng(0).lognormal(0, 1.5, (self.size, 4 * self.size + 8))
            rates, sizes = self.rates(states, constants), self.budget(states, constants).sum(axis=0)
            rates, sizes = (part[:, np.isfinite(sizes).all(axis=0)] for part in (rates, sizes))
            scale = sizes.max(axis=1, initial=0)
            scale[scale == 0] = 1
            vectors, spread, _ = np.linalg.svd(rates / scale[:, None])
            totals = vectors.T[(spread > 1e-13).sum() :] / scale
            cancels = abs(totals @ rates) <= 1e-12 * (abs(totals) @ sizes)
            self._conserved[key] = totals[cancels.all(axis=1) & (len(spread) == self.size)]
        return self._conserved[key]

    def correction(self, state: Array, constants: Array, rates: Array, totals: Array) -> Array:
        """The change of state that would remove `rates` to first order, and keep `totals`."""
        jacobian, rates = self.jacobian(state, constants), np.moveaxis(rates, 0, -1)
        if len(totals):
            rows = np.broadcast_to(totals, (*rates.shape[:-1], *totals.shape))
            jacobian = np.concatenate([jacobian, rows], axis=-2)
            rates = np.concatenate([rates, 0 * rows[..., 0]], axis=-1)
        return -np.moveaxis(least_squares(jacobian, rates), -1, 0)

    def newton(self, guess: Array, constants: Array, totals: Array | None = None) -> Array:
        """The equilibrium near `guess`, with its conserved `totals`; NaN where none is found."""
        state = np.array(guess, dtype=float)
        totals = self.conserved(constants) if totals is None else totals
        previous = np.nan
        for _ in range(25):
            step = self.correction(state, constants, self.raw_rates(*state, *constants), totals)
            # An absent species stays absent: rounding would leave a trace that is never at rest.
            vanishes = abs(state + step) < 1e-9 * abs(step)
            state = np.where(vanishes, 0.0, state + step)
            size = np.nan_to_num(abs(step) / (abs(state) + 1e-9 * abs(step) + 1e-300)).max(
                initial=0
            )
            # Stop once the next step would be rounding, or when rounding is all that is left.
            if size < 1e-9 or size**3 < 1e-15 * previous**2 or 1e-6 > size > previous / 1.2:
                break
            previous = size
        rests = self.at_rest(state, constants)
        if not rests.all():
            traces = abs(state) < 1e-13 * abs(state).max(axis=0)
            state = np.where(traces & ~rests, 0.0, state)
            rests = self.at_rest(state, constants)
        return np.where(rests, state, np.nan)

    def at_rest(self, state: Array, constants: Array) -> Array:
        """Whether each rate is negligible beside its own terms. Their slopes count too, for a
        term such as log(u/K), which is itself zero."""
        slopes = np.nan_to_num(abs(self._blocks(state, constants)), posinf=0).sum(axis=-3)
        with np.errstate(all="ignore"):
            scale = self.budget(state, constants).sum(axis=0)
            scale += np.einsum("...ij,j...->i...", slopes, abs(state))
            rates = abs(self.rates(state, constants))
            return ((rates <= _AT_REST * scale) & (scale < np.inf)).all(axis=0)


def equilibrated(matrices: Array) -> tuple[Array, Array, Array]:
    """The matrices with every row and column scaled to a largest entry of 1, and the divisors."""
    rows = abs(matrices).max(axis=-1, keepdims=True)
    rows[rows == 0] = 1
    columns = abs(matrices / rows).max(axis=-2, keepdims=True)
    columns[columns == 0] = 1
    return matrices / rows / columns, rows[..., 0], columns[..., 0, :]


def least_squares(matrices: Array, vectors: Array) -> Array:
    """Solves a stack of systems, each by itself, singular ones too; NaN where one is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1)) & np.isfinite(vectors).all(axis=-1)
    height, width = matrices.shape[-2:]
    matrices = np.where(finite[..., None, None], matrices, np.eye(height, width))
    with np.errstate(all="ignore"):
        matrices, rows, columns = equilibrated(matrices)
        loads = np.where(finite[..., None], vectors / rows, 0)[..., None]
        regular = np.linalg.det(matrices) != 0 if height == width else np.zeros_like(finite)
        solutions = np.zeros((*finite.shape, width, 1), np.result_type(matrices, loads))
        if height == width and regular.all():
            solutions = np.linalg.solve(matrices, loads)
        elif regular.any():
            solutions[regular] = np.linalg.solve(matrices[regular], loads[regular])
        if not regular.all():
            solutions[~regular] = np.linalg.pinv(matrices[~regular], 1e-13) @ loads[~regular]
        return np.where(finite[..., None], solutions[..., 0] / columns, np.nan)
