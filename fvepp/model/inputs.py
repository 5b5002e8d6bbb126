"""Gives a symbol to each thing that the formulas see through a filter."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy

from fvepp.model.equation import Expr, Input
from fvepp.model.filters import NOW, Filter, Lag
from fvepp.model.model import TIME


class Inputs:
    """Each input comes after those that it is made from. `species` are the present densities."""

    def __init__(self, species: Sequence[sympy.Symbol]) -> None:
        self.now = tuple(Input(symbol, index) for index, symbol in enumerate(species))
        self._species = list(species)
        self._past: dict[tuple[Expr, Filter], Input] = {}
        self._moved: set[Input] = set()  # those that were read only to be looked at earlier

    @property
    def past(self) -> tuple[Input, ...]:
        return tuple(self._past.values())

    def find(self, formula: Expr) -> Input | None:
        """The input that the whole formula is, if it is one."""
        return next((item for item in (*self.now, *self.past) if item.symbol == formula), None)

    def seen(self, operand: Expr, through: Filter) -> Expr:
        """The symbol of a species or a formula, seen through a filter."""
        if operand in self._species:
            index = self._species.index(operand)
            filters = list(dict.fromkeys([*(known for _, known in self._past), through]))
            item = Input(sympy.Symbol(f"u{index}_past{filters.index(through)}"), index, through)
        else:
            item = Input(sympy.Symbol(f"seen{len(self._past)}"), None, through, operand)
        return self._past.setdefault((operand, through), item).symbol

    def earlier(self, formula: Expr, lag: Expr) -> Expr:
        """The formula a constant time ago. A lag commutes with every formula and filter, so it is
        applied to the species themselves, whose past is kept anyway."""
        if lag == 0:
            return formula
        moved = {TIME: TIME - lag}
        for item in (*self.now, *self.past):
            if formula.has(item.symbol):
                moved[item.symbol] = self._moved_back(item, lag)
        return formula.xreplace(moved)

    def _moved_back(self, item: Input, lag: Expr) -> Expr:
        self._moved.add(item)
        operand = item.formula if item.species is None else self._species[item.species]
        if item.filter == NOW:
            return self.seen(operand, Lag(lag))
        if isinstance(item.filter, Lag):
            longer = replace(item.filter, length=lag + self.earlier(item.filter.length, lag))
            return self.seen(operand, longer)
        return self.seen(self.earlier(operand, lag), item.filter)

    def needed(self, used: Iterable[Input]) -> tuple[Input, ...]:
        """Those `used`, and the species at each lag that is written anywhere. A checkpoint holds
        the past of all of these."""
        kept = {*used, *(item for item in self.past if item.is_plain and item not in self._moved)}
        return *self.now, *(item for item in self.past if item in kept)
