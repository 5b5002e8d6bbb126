"""The model's derivatives at a uniform state, as numbers."""

import itertools
from functools import cached_property

import numpy as np
import sympy

from fvepp.analysis.linear import Linear
from fvepp.model.evaluate import Function, vectorize, with_limits
from fvepp.model.functions import switches
from fvepp.model.model import TIME, Model
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


def variation(model: Model, formulas: list[sympy.Expr]) -> str | None:
    """How the formulas vary, if they do: "in space" or "in time"."""
    symbols = set().union(*(formula.free_symbols for formula in formulas))
    return "in space" if symbols & set(model.place) else "in time" if TIME in symbols else None


class Derivatives:
    """The partial derivatives of one order of some formulas, kept sparse."""

    def __init__(self, formulas: list[sympy.Expr], model: Model, order: int) -> None:
        variables = [*model.state, *model.past]
        entries: dict[tuple[int, ...], sympy.Expr] = {(i,): f for i, f in enumerate(formulas)}
        for _ in range(order):
            entries = {
                (*key, index): derivative
                for key, formula in entries.items()
                for index, variable in enumerate(variables)
                if index >= max(key[1:], default=0)
                and formula.has(variable)
                and (derivative := formula.diff(variable)) != 0
            }
        present = {item.symbol: model.state[item.species] for item in model.delayed}
        self.values = vectorize(
            [formula.xreplace(present) for formula in entries.values()],
            [*model.state, *model.constants],
        )
        self.rows = len(formulas)
        terms = [
            (number, key[0], *shuffled)
            for number, key in enumerate(entries)
            for shuffled in sorted(set(itertools.permutations(key[1:])))
        ]
        self.terms = np.array(terms, dtype=int).reshape(-1, order + 2).T

    def at(self, state: Array, constants: Array) -> Function:
        """The multilinear form. Its arguments hold the present densities, then the delayed."""
        entry, row, *columns = self.terms
        coefficients = self.values(*state, *constants)[entry]

        def form(*vectors: Array) -> Array:
            factors = [vector[column] for vector, column in zip(vectors, columns, strict=True)]
            result = np.zeros(self.rows, complex)
            np.add.at(result, row, coefficients * np.prod(factors, axis=0))
            return result

        return form


class Kinetics:
    """States and constants have a row per species or parameter, and may have further axes."""

    def __init__(self, model: Model) -> None:
        if how := variation(model, model.reactions):
            raise InputError(
                f"the reactions vary {how}, so there is no uniform equilibrium: stability "
                "analysis, critical(), hopf() and 'equilibrium' are not supported for this model. "
                "It can still be simulated, with 'initial' given in numbers."
            )
        self.model, self.size = model, len(model.species)
        self._symbols = [*model.state, *model.constants]
        self.raw_rates = vectorize(model.steady_reactions, self._symbols)
        self._first = Derivatives(model.reactions, model, 1)
        self._owners = np.array([*range(self.size), *(item.species for item in model.delayed)])
        self._lag_of = np.array([-1] * self.size + [item.lag for item in model.delayed])

    def rates(self, state: Array, constants: Array) -> Array:
        return with_limits(self.raw_rates, self.size)(*state, *constants)

    def _blocks(self, state: Array, constants: Array) -> Array:
        """The Jacobian by each lag's densities and, last, by the present ones."""
        entry, row, column = self._first.terms
        values = np.moveaxis(self._first.values(*state, *constants), 0, -1)
        blocks = np.zeros((*values.shape[:-1], len(self.model.lags) + 1, self.size, self.size))
        blocks[..., self._lag_of[column], row, self._owners[column]] = values[..., entry]
        return blocks

    def jacobian(self, state: Array, constants: Array) -> Array:
        return self._blocks(state, constants).sum(axis=-3)

    def linearize(self, state: Array, constants: Array) -> Linear:
        blocks = self._blocks(state, constants)
        values = np.moveaxis(self._diffusion_and_lags(*state, *constants), 0, -1)
        diffusion = values[..., : self.size**2].reshape(*values.shape[:-1], self.size, self.size)
        lags = values[..., self.size**2 :]
        return Linear(blocks[..., -1, :, :], blocks[..., :-1, :, :], lags, diffusion)

    @cached_property
    def _diffusion(self) -> list[sympy.Expr]:
        """Diffusion that varies is left out: it cannot act on a uniform state, and no other
        mode is analysed then."""
        entries = list(self.model.diffusion)
        return [sympy.S.Zero] * len(entries) if variation(self.model, entries) else entries

    @cached_property
    def _diffusion_and_lags(self) -> Function:
        return vectorize([*self._diffusion, *self.model.lags], self._symbols)

    @cached_property
    def higher(self) -> tuple[Derivatives, ...]:
        """The reactions' second and third derivatives, then diffusion's first and second."""
        reactions, model = self.model.reactions, self.model
        return (
            *(Derivatives(reactions, model, order) for order in (2, 3)),
            *(Derivatives(self._diffusion, model, order) for order in (1, 2)),
        )

    def history(self, vector: Array, root: complex, lags: Array) -> Array:
        """The present and delayed densities of the solution `vector` exp(root t)."""
        return vector[self._owners] * np.exp(-root * np.append(lags, 0.0)[self._lag_of])

    def obstacle(self, state: Array, constants: Array) -> str | None:
        """Why the reactions cannot be linearized at `state`, if they cannot."""
        defined = np.isfinite(self.raw_rates(*state, *constants)).all()
        blocks = self._blocks(state, constants)
        if not defined or not np.isfinite(blocks).all():
            return "the reactions are not differentiable there (0/0, or an infinite slope)"
        if any(switches(reaction) for reaction in self.model.reactions):
            nudges = 1e-8 * np.random.default_rng(0).normal(size=(self.size, 16))
            around = state[:, None] + (abs(state[:, None]) + 1e-3) * nudges
            if np.ptp(self._blocks(around, constants), axis=0).max() > 1e-4 * abs(blocks).max():
                return "the reactions have a kink or a jump there"
        return None

    def newton(self, guess: Array, constants: Array) -> Array:
        """The equilibrium near `guess`; NaN where Newton's method does not converge."""
        state = np.array(guess, dtype=float)
        for _ in range(25):
            rates = np.moveaxis(self.raw_rates(*state, *constants), 0, -1)
            step = np.moveaxis(least_squares(self.jacobian(state, constants), rates), -1, 0)
            state -= step
            moving = (abs(step) > 1e-12 * abs(state) + 1e-14 * abs(state).max(axis=0)).any(axis=0)
            if not moving.any():
                break
        return np.where(self.at_rest(state, constants), state, np.nan)

    def at_rest(self, state: Array, constants: Array) -> Array:
        """Whether the rates are as small as a relative change of 1e-10 in the state makes them."""
        sizes = np.moveaxis(abs(state) + 1e-4 * abs(state).max(axis=0), 0, -1)
        slopes = np.nan_to_num(abs(self._blocks(state, constants)), posinf=0).sum(axis=-3)
        scale = np.einsum("...ij,...j->i...", slopes, sizes)
        return (abs(self.rates(state, constants)) <= 1e-10 * scale + 1e-300).all(axis=0)


def least_squares(matrices: Array, vectors: Array) -> Array:
    """Solves a stack of systems, singular ones too; NaN where one is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1)) & np.isfinite(vectors).all(axis=-1)
    matrices = np.where(finite[..., None, None], matrices, np.eye(vectors.shape[-1]))
    with np.errstate(all="ignore"):
        try:
            solutions = np.linalg.solve(matrices, vectors[..., None])
        except np.linalg.LinAlgError:
            solutions = np.linalg.pinv(matrices) @ vectors[..., None]
    return np.where(finite[..., None], solutions[..., 0], np.nan)
