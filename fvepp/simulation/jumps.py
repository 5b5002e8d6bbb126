"""The times at which a case's formulas switch or pulse, so that steps can end on them.

At rest, error control alone could stride over either. Times in the history count too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.places import every_place
from fvepp.model.data import Datum
from fvepp.model.functions import Where
from fvepp.model.model import TIME
from fvepp.model.timeline import Spans, Timeline, TooIntricate, joined, selectors
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.simulation.coverage import timed_formulas

_RESOLUTION = 2e-10  # the stepper takes times that are relatively this close for one
_AT_ZERO = 1e-15  # of the whole span: a switch at t = 0, but for rounding
_MOVING_WORK = 5_000_000  # spans, or a few seconds, for one formula's pulses that move
_MOVING_EDGES = 50_000
_FIRST_PLACES, _SPANS_AT_ONCE = 16, 500_000
_GOLDEN = 0.381966  # a part of a step that no whole number of seasons fits


def jump_times(case: Case, mesh: Mesh, notes: list[str]) -> Array:
    found = [np.empty(0)]
    for key, formula, start, end in timed_formulas(case):
        if formula.has(TIME) and start < end:
            found.append(_Search(case, mesh, key, start, end, notes).times(formula))
    return np.unique([float(f"{t:.15g}") for t in np.concatenate(found)])


@dataclass
class _Search:
    """Through the formula under one `key` of the case."""

    case: Case
    mesh: Mesh
    key: str
    start: float
    end: float
    notes: list[str]

    def times(self, formula: sympy.Expr) -> Array:
        try:
            times = self._times(formula)
        except TooIntricate:
            raise self._refusal(
                f"it switches or turns more than {limits.SWITCHES:,} times between t = "
                f"{self.start:g} and {self.end:g}, or compares two sides that stay equal. Shorten "
                "the run, or replace the fastest forcing by its average."
            ) from None
        return times[abs(times) > _AT_ZERO * (self.end - self.start)]

    def _times(self, formula: sympy.Expr) -> Array:
        model = self.case.model
        constants = dict(zip(model.constants, model.vector(self.case.values), strict=True))
        unknown = sorted(formula.free_symbols - {TIME, *constants, *model.place}, key=str)
        # Terms that multiply densities can make a pulse together, whatever those densities are.
        typical = dict(
            zip(unknown, np.random.default_rng(0).uniform(0.5, 1, len(unknown)), strict=True)
        )
        point = np.append(
            self.mesh.points[self.mesh.cells[0]].mean(axis=0), np.ones(len(model.place))
        )
        line = Timeline(
            self.start, self.end, constants | typical | dict(zip(model.place, point, strict=False))
        )
        timed = [s for s in selectors(formula) if s.free_symbols <= {TIME, *constants}]
        self._check_resolved(line, formula, line.pieces(timed))
        found = [line.switches(selector).start for selector in timed]
        parts = dict.fromkeys([formula, *_parts(formula, {TIME, *constants})])
        peaks = joined([line.peaks(part) for part in parts])
        known = {TIME, *constants, *model.place}
        moving = [part for part in _parts(formula, known) if _moves(part, set(model.place))]
        found.append(self._visits(peaks))
        self._check_followed(line, list(parts), np.concatenate(found))
        if moving:
            found += self._moving(moving, constants)
        return np.concatenate(found)

    def _check_resolved(self, line: Timeline, formula: sympy.Expr, pieces: Spans) -> None:
        """Switches may all but coincide, unless what lies between them matters."""
        lengths = pieces.end - pieces.start
        short = lengths < np.maximum(
            _RESOLUTION * abs(pieces.middle), _AT_ZERO * (self.end - self.start)
        )
        # Within a few roundings, two switches are meant to be one.
        short &= lengths > 8 * np.spacing(abs(pieces.middle))
        if short.any():
            amounts = np.nan_to_num(
                abs(line.values(formula, pieces.place, pieces.middle)) * lengths
            )
            if amounts[short].sum() > 1e-6 * amounts.sum():
                worst = np.argmax(amounts * short)
                raise self._refusal(
                    f"its pulse at t = {pieces.start[worst]:.9g} lasts {lengths[worst]:.2g}, which "
                    "rounding cannot resolve at that time. Make it longer and weaker."
                )

    def _check_followed(self, line: Timeline, parts: list[sympy.Expr], switches: Array) -> None:
        """A fixed step that samples a season fewer than four times takes it for a slower one."""
        assert self.case.time is not None
        if not (step := self.case.time.step) or self.start < 0:
            return
        starts = np.random.default_rng(0).uniform(0, max(self.end - step, 0), 500)
        times = starts + min(step, self.end) * np.array([[0], [_GOLDEN], [1]])
        times = times[:, np.ptp(np.searchsorted(np.sort(switches), times), axis=0) == 0]
        for part in parts if times.size else ():
            first, inner, last = (line.values(part, np.zeros(len(t), int), t) for t in times)
            missed = abs(inner - first - _GOLDEN * (last - first)).mean()
            if missed > 0.09 * np.ptp([first, inner, last]) + 1e-12 * abs(inner).max():
                self._warn_of_the_step("changes too fast for it")

    def _warn_of_the_step(self, problem: str) -> None:
        lead = f"warning: time.step is too large to trust: {self.key} "
        if not any(note.startswith(lead) for note in self.notes):
            self.notes.append(f"{lead}{problem}. Remove time.step to let error control follow it")

    def _moving(self, parts: list[sympy.Expr], constants: dict[sympy.Symbol, Array]) -> list[Array]:
        """Each vertex has its own times. A step ends within each of its pulses. Their edges are
        left to error control if they are very many, and to the user's step if that is fixed."""
        assert self.case.time is not None
        model = self.case.model
        used = [row for row, s in enumerate(model.place) if any(part.has(s) for part in parts)]
        places = np.unique(every_place(model, self.mesh, centres=False)[used], axis=1)
        places = np.random.default_rng(0).permutation(places, axis=1)
        chosen = list(dict.fromkeys(selector for part in parts for selector in selectors(part)))
        found, edges, done, work, count = [], np.empty(0), 0, 0, _FIRST_PLACES
        while done < places.shape[1] and work < _MOVING_WORK:
            batch = places[:, done : done + count]
            given = {model.place[row]: values for row, values in zip(used, batch, strict=True)}
            line = Timeline(self.start, self.end, constants | given)
            pieces = line.pieces(chosen)
            inner = (pieces.start > self.start) & (pieces.end < self.end)
            inner &= pieces.end - pieces.start > _RESOLUTION * abs(pieces.middle)
            found.append(
                self._visits(joined([pieces.only(inner), *map(line.peaks, parts)]), moving=True)
            )
            edges = np.union1d(edges, pieces.end[pieces.end < self.end])
            done, work = done + batch.shape[1], work + line.work
            count = max(1, _SPANS_AT_ONCE * done // max(work, 1))
        if done < places.shape[1]:
            self.notes.append(
                f"{self.key} moves through the habitat, and was searched for short pulses at only "
                f"{done} of {places.shape[1]} places. If it has any that touch only a few "
                "vertices, set time.max_step below their length"
            )
        return found if self.case.time.step or len(edges) > _MOVING_EDGES else [*found, edges]

    def _visits(self, pulses: Spans, moving: bool = False) -> Array:
        """A time near the middle of each pulse. They are round numbers, which many pulses share."""
        assert self.case.time is not None
        lengths, step = pulses.end - pulses.start, self.case.time.step
        if step:
            # A pulse that moves always grazes some vertices, which does no harm.
            if (lengths < step).sum() > moving * len(lengths) / 2:
                self._warn_of_the_step("has pulses shorter than a step")
            return np.empty(0)
        unit = 2 ** np.floor(np.log2(np.maximum(lengths / 2, np.spacing(abs(pulses.middle)))))
        return np.unique(np.round(pulses.middle / unit) * unit)

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"{self.case.source}: {self.key}: {problem}")


def _parts(formula: sympy.Expr, known: set[sympy.Symbol]) -> Iterator[sympy.Expr]:
    """The largest parts that vary in time and use only the `known` symbols."""
    if not formula.has(TIME):
        return
    if formula.free_symbols <= known:
        yield formula
        return
    arguments = formula.args
    if formula.is_Add or formula.is_Mul:
        together = formula.func(*(part for part in arguments if part.free_symbols <= known))
        arguments = together, *(part for part in arguments if not part.free_symbols <= known)
    for part in arguments:
        yield from _parts(part, known)


def _moves(formula: sympy.Expr, place: set[sympy.Symbol]) -> bool:
    """Whether place and time meet inside a function, so that its timing varies with place."""
    if not formula.has(TIME) or not formula.free_symbols & place or isinstance(formula, Datum):
        return False
    if formula.is_Add or formula.is_Mul or isinstance(formula, Where):
        return any(_moves(part, place) for part in formula.args)
    return True
