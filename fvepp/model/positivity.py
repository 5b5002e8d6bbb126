"""Which species are populations: densities that the equations keep from going negative."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum

import numpy as np
import sympy

from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.intervals import enclose
from fvepp.model.model import TIME, Model
from fvepp.model.spreads import Weighted
from fvepp.runtime.types import Array

_SAMPLES = 4000
_MOST_BOXES, _HALVINGS = 4000, 40  # in the search for a loss; the latter for each variable
_DECADES = 15  # of density, either side of 1, in which a loss is sought

# Given a species and one of its sides, or None for the habitat: rows as in `model.place`.
type Places = Callable[[int, str | None], Array]


class Sign(IntEnum):
    """What is known about a species at zero density."""

    FREE = 0  # something draws on it there
    PRESUMED = 1  # nothing was found that does, but nor was that ruled out
    KEPT = 2  # nothing can, or its `positive` key says so


def populations(model: Model, values: Mapping[str, float]) -> list[bool]:
    """Per species, whether it stays non-negative, for a model that is uniform in space and time."""
    place = np.random.default_rng(0).uniform(0, 1, (len(model.place), 1))
    return [sign > Sign.FREE for sign in signs(model, values, lambda *_: place, 100.0)]


def signs(
    model: Model,
    values: Mapping[str, float],
    places: Places,
    end: float,
    candidates: Sequence[bool] | None = None,
) -> list[Sign]:
    """Per species: its own `positive` key, or else whether anything draws on it at zero density.

    There its reaction, inward flux and boundary value must not be negative, and no other species
    may move it by cross-diffusion. `candidates` rules out species with a negative history.
    """

    def sign_of(index: int, known: list[Sign]) -> Sign:
        gains: list[tuple[sympy.Expr, str | None]] = []
        for term in model.equation.terms_of(species=index):
            if term.part in (Part.SOURCE, Part.INFLOW, Part.VALUE):
                gains.append((term.formula, term.side))
            elif (
                term.part is Part.FLUX and term.driver != index
            ):  # it must vanish, whichever way it points
                gains += [(term.formula, None), (-term.formula, None)]
        found = Sign.KEPT
        for gain, side in gains:
            local = gain.free_symbols & set(model.place)
            points = places(index, side) if local else np.zeros((len(model.place), 1))
            if found and points.size:
                found = min(found, _Gain(model, values, gain, index, known).sign(points, end))
        return found

    known = [
        Sign.KEPT
        if ((candidates is None or candidates[index]) if s.positive is None else s.positive)
        else Sign.FREE
        for index, s in enumerate(model.species)
    ]
    # One species that can change sign may drive another negative in turn.
    while True:
        updated = [
            sign_of(index, known) if sign and not model.species[index].positive else sign
            for index, sign in enumerate(known)
        ]
        if list(map(bool, updated)) == list(map(bool, known)):
            return updated
        known = updated


def positive_inputs(
    model: Model, values: Mapping[str, float], positive: Sequence[bool]
) -> list[bool]:
    """For each input, whether it cannot be negative while the `positive` species are not."""
    anything, equation = (np.array(-np.inf), np.array(np.inf)), model.equation
    boxes = dict.fromkeys([*model.place, TIME], anything)
    boxes |= dict.fromkeys((model.zones or {}).values(), (np.array(0.0), np.array(1.0)))
    boxes |= {s: (v, v) for s, v in zip(model.constants, model.vector(values), strict=True)}
    found, at_least_zero = list(positive), (np.array(0.0), anything[1])
    boxes |= {
        u: at_least_zero if is_so else anything
        for u, is_so in zip(equation.state, found, strict=True)
    }
    for item in equation.past:
        holds = bool(enclose(equation.operand(item), boxes)[0] >= 0)
        if isinstance(item.filter, Weighted):
            holds &= bool((model.twin(item.filter, values).rule(np.empty(0))[1] >= 0).all())
        found.append(holds)
        boxes[item.symbol] = at_least_zero if holds else anything
    return found


class _Gain:
    """A formula that must not be negative where species number `index` is absent."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        formula: sympy.Expr,
        index: int,
        known: list[Sign],
    ) -> None:
        self._formula, self._index = formula, index
        self._constants, self._densities = model.vector(values), [*model.equation.symbols]
        self._signed = ~np.array(positive_inputs(model, values, list(map(bool, known))))
        self._symbols = [*self._densities, TIME, *model.place, *model.constants]

    def sign(self, places: Array, end: float) -> Sign:
        count = len(self._densities)
        low, high = np.append(np.where(self._signed, -np.inf, 0), 0), np.full(count + 1, np.inf)
        low[self._index], high[self._index], high[-1] = 0, 0, end
        proved = self._least(low, high, places.min(axis=1), places.max(axis=1)) >= 0
        # Interval arithmetic takes 0 × ∞ for 0, which a limit such as that of sin(u)/u is not.
        if self._sampled(places, end):
            return Sign.FREE
        if not proved:
            places = places[
                :, np.broadcast_to(~(self._least(low, high, places, places) >= 0), places.shape[1])
            ]
        if proved or not places.size:
            return Sign.KEPT
        return Sign.FREE if self._searched(low, high, places) else Sign.PRESUMED

    def _least(self, low: Array, high: Array, first: Array, last: Array) -> Array:
        """A lower bound, for densities and time from `low` to `high`, and a box of places."""
        lows, highs = [*low, *first, *self._constants], [*high, *last, *self._constants]
        boxes = dict(zip(self._symbols, zip(lows, highs, strict=True), strict=True))
        return np.asarray(enclose(self._formula, boxes)[0])

    def _is_negative(self, variables: Array, places: Array) -> bool:
        function = with_limits(vectorize([self._formula], self._symbols), len(self._densities))
        return bool((function(*variables, *places, *self._constants) < 0).any())

    def _sampled(self, places: Array, end: float) -> bool:
        random, shape = np.random.default_rng(0), (len(self._densities), _SAMPLES)
        sizes = 10.0 ** (random.uniform(-1, 1, shape) * random.choice([3, _DECADES], _SAMPLES))
        sizes[self._signed] *= random.choice([-1.0, 1.0], shape)[self._signed]
        sizes[self._index] = 0.0
        where = places[:, random.integers(places.shape[1], size=_SAMPLES)]
        return self._is_negative(np.vstack([sizes, random.uniform(0, end, _SAMPLES)]), where)

    def _searched(self, low: Array, high: Array, places: Array) -> bool:
        """Halve the boxes that may hold a negative value, until one is found."""
        unit, random = 10.0**-_DECADES, np.random.default_rng(0)
        varying = [
            row
            for row, symbol in enumerate(self._symbols[: len(low)])
            if self._formula.has(symbol) and row != self._index
        ]

        def actual(corner: Array) -> Array:
            """Densities are halved on a scale that is logarithmic, but passes through zero."""
            return np.vstack([unit * np.sinh(corner[:-1]), corner[-1]])

        box = np.array([low, high])
        box[:, :-1] = np.arcsinh(np.clip(box[:, :-1], -1 / unit, 1 / unit) / unit)
        boxes = np.repeat(box[..., None], places.shape[1], axis=2)
        for turn in range(max(_HALVINGS * len(varying), 1)):
            inside = boxes[0] + (boxes[1] - boxes[0]) * random.uniform(size=boxes[0].shape)
            if self._is_negative(actual(inside), places):
                return True
            least = self._least(actual(boxes[0]), actual(boxes[1]), places, places)
            doubtful = np.flatnonzero(np.broadcast_to(least < 0, places.shape[1]))
            if not len(doubtful) or not varying:
                break
            kept = np.tile(random.permutation(doubtful)[: _MOST_BOXES // 2], 2)
            boxes, places, row = boxes[..., kept], places[:, kept], varying[turn % len(varying)]
            half = len(kept) // 2
            boxes[1, row, :half] = boxes[0, row, half:] = boxes[:, row, :half].mean(axis=0)
        return False


def grows_per_head(model: Model, index: int, values: Mapping[str, float]) -> bool:
    """Whether the reaction is the density times a rate that stays bounded as it vanishes."""
    symbols = model.arguments
    others = np.random.default_rng(0).uniform(0.1, 2, (len(symbols) - len(model.constants), 50))
    reaction = vectorize([model.equation.sources[index]], symbols)
    rates = []
    for density in (1e-20, 1e-40):
        others[index] = density
        rates.append(abs(reaction(*others, *model.vector(values))[0]).max() / density)
    return bool(rates[1] <= 10 * rates[0] + 1)


def has_rough_power(formula: sympy.Expr, model: Model, values: Mapping[str, float]) -> bool:
    """Whether a density is raised to a power between 0 and 1, whose slope at zero is infinite."""
    densities, constants = {*model.equation.symbols}, set(model.constants)
    return any(
        power.base.free_symbols & densities
        and (not power.exp.free_symbols <= constants or 0 < model.constant(power.exp, values) < 1)
        for power in formula.atoms(sympy.Pow)
    )
