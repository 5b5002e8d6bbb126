"""Writes the C for one equation: the macros that kernels.c leaves open.

Parameters are arguments, not part of the source, so one compilation serves a whole sweep.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from fvepp.model.data import Datum, timed
from fvepp.model.equation import Part
from fvepp.model.evaluate import ALMOST_ZERO, NEGLIGIBLE, Printer
from fvepp.model.functions import without_cancellation, without_underflow
from fvepp.model.model import TIME, Model
from fvepp.native import compiler
from fvepp.native.lattice import BLOCK, CHUNK, GROUP


class _C(Printer):
    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        base, exponent = self._print(power.base), power.exp
        if exponent.is_Integer and abs(exponent) <= 16:
            return f"whole_power({base}, {int(exponent)})"
        if abs(exponent) == sympy.S.Half:
            return f"sqrt({base})" if exponent > 0 else f"(1/sqrt({base}))"
        return f"pow({base}, {self._print(exponent)})"


def hoist(model: Model) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """The reactions with their parts that depend on place alone, sin(x) say, as symbols f0, f1,
    and those parts, which need computing only once. The `timed_data` become d0, d1."""
    changing, place = {*model.equation.symbols, TIME}, set(model.place)
    fields: dict[sympy.Expr, sympy.Symbol] = {}

    def replace(formula: sympy.Expr) -> sympy.Expr:
        if not formula.free_symbols & place:
            return formula
        if not formula.free_symbols & changing:
            return fields.setdefault(formula, sympy.Symbol(f"f{len(fields)}"))
        return formula.func(*map(replace, formula.args))

    data = {datum: sympy.Symbol(f"d{k}") for k, datum in enumerate(timed_data(model))}
    changing |= set(data.values())
    return [replace(reaction.xreplace(data)) for reaction in model.equation.sources], list(fields)


def timed_data(model: Model) -> list[Datum]:
    """Those in the reactions, which the kernel interpolates itself."""
    return timed(sympy.Tuple(*model.equation.sources))


def _look_ups(model: Model) -> list[str]:
    """The statements that find each table's row and weight, and put them after the constants."""
    return [
        *(f"const double {name} = p[{k}];" for k, name in enumerate(model.constants)),
        *(
            f"look_up(&own, {k}, {_C().doprint(datum.when)}, {int(datum.field.stepwise)}, p);"
            for k, datum in enumerate(timed_data(model))
        ),
    ]


def _flows(terms: Sequence[tuple[int, int, int]], width: int) -> tuple[list[str], list[str]]:
    """The statements that add one edge's flows, and those that sum them by species."""
    flows, parts = [], []
    for k, (s, other, column) in enumerate(terms):
        even = s - s % 2
        if (other, column) == (s, 0) and {(even, even, 0), (even + 1, even + 1, 0)} <= set(terms):
            if s == even:
                flows.append(f"paired[{s // 2}] -= w[0] * (PAIR(here + {s}) - PAIR(there + {s}));")
            parts.append((s, f"scales[{k}] * paired[{s // 2}][{s % 2}]"))
        else:
            flows.append(f"flow[{k}] -= w[{column}] * (here[{other}] - there[{other}]);")
            parts.append((s, f"scales[{k}] * flow[{k}]"))
    totals = [" + ".join(part for s, part in parts if s == own) or "0" for own in range(width)]
    return flows, [f"sum[{s}] = {total};" for s, total in enumerate(totals)]


class EdgeTerm(NamedTuple):
    """The flow of `species` along the edges, by the differences of the species `driver`.

    Its weights are in that `column`, of which 0 serves all constant coefficients. `coefficients`
    has the formulas by their `Term.axes`, and is empty for a current. A flow that is found
    `by_cells` has a coefficient that keeps changing, and needs its weights only for a matrix.
    """

    species: int
    driver: int
    column: int
    coefficients: dict[tuple[int, ...], sympy.Expr]
    by_cells: bool


def edge_terms(model: Model) -> list[EdgeTerm]:
    """The fluxes that follow the present densities, then the currents, then those by cells."""
    equation, groups = model.equation, dict[tuple[int, int], dict[tuple[int, ...], sympy.Expr]]()
    for term in equation.terms_of(Part.FLUX):
        if term.driver is not None and term.driver < equation.size:
            groups.setdefault((term.species, term.driver), {})[term.axes] = term.formula

    def by_cells(entries: dict[tuple[int, ...], sympy.Expr]) -> bool:
        return () in entries and bool(entries[()].has(TIME, *equation.symbols))

    terms, columns = [], 0
    listed = [*groups.items(), *(((s, s), {}) for s in sorted(equation.currents))]
    for pair, entries in sorted(listed, key=lambda item: by_cells(item[1])):
        shared = () in entries and model.is_constant(entries[()])
        columns += not shared
        terms.append(EdgeTerm(*pair, 0 if shared else columns, entries, by_cells(entries)))
    return terms


def compiled_by_cells(model: Model) -> list[EdgeTerm]:
    """Those of them whose coefficients use neither the past, the place nor data."""
    known = {TIME, *model.equation.state, *model.constants}
    formulas = ((term, term.coefficients[()]) for term in edge_terms(model) if term.by_cells)
    return [term for term, own in formulas if own.free_symbols <= known and not own.has(Datum)]


def _cell_flows(model: Model) -> list[str]:
    """The statements for one cell, given the `MEAN` of each density there."""
    terms, state, printer = compiled_by_cells(model), model.equation.state, _C()
    formulas = [without_underflow(term.coefficients[()], model.equation.symbols) for term in terms]
    return [
        *(f"const double {name} = p[{k}];" for k, name in enumerate(model.constants)),
        *(f"const double {symbol} = MEAN({s});" for s, symbol in enumerate(state)),
        *(
            f"FLOW({term.species}, {term.driver}, {printer.doprint(formula)})"
            for term, formula in zip(terms, formulas, strict=True)
        ),
    ]


def _reactions(model: Model) -> list[str]:
    reactions, fields = hoist(model)
    reads = [(f"u{s}", f"u[i*WIDTH + {s}]", s) for s in range(len(model.species))]
    reads += [
        (d.symbol.name, f"past[{k}*stride + i]", len(model.species) + k)
        for k, d in enumerate(model.equation.past)
    ]
    inputs = model.equation.symbols
    reactions = [without_underflow(without_cancellation(f), inputs) for f in reactions]
    shared, results = sympy.cse(reactions, sympy.numbered_symbols("s"))
    printer = _C()
    values = [
        *((name, f"p[{k}]") for k, name in enumerate(model.constants)),
        *((name, f"density({where}, kinetics, {s}, nudge)") for name, where, s in reads),
        *(
            (f"f{k}", f"kinetics->fields[{k}*kinetics->points + first + i]")
            for k in range(len(fields))
        ),
        *(
            (f"d{k}", f"datum(kinetics, p, {k}, {'first + i' if datum.field.axes else 0})")
            for k, datum in enumerate(timed_data(model))
        ),
        *((name, printer.doprint(value)) for name, value in shared),
    ]
    return [
        *(f"const double {name} = {value};" for name, value in values),
        *(f"out[{s}] = {printer.doprint(value)};" for s, value in enumerate(results)),
    ]


def source(model: Model) -> compiler.Source:
    terms = [term[:3] for term in edge_terms(model) if not term.by_cells]
    flows, sums = _flows(terms, len(model.species))
    crossed = [
        f"rates[at + k + {s}] += scales[{k}] * laplacian[{column}][k + {other}];"
        for k, (s, other, column) in enumerate(terms)
        if s != other
    ]
    macros = {
        "WIDTH": len(model.species),
        "INPUTS": len(model.equation.inputs),
        "CONSTANTS": len(model.constants),
        "TABLES": len(timed_data(model)),
        "LOOK_UPS": " ".join(_look_ups(model)) if timed_data(model) else "",
        "TERMS": len(terms),
        "COLUMNS": 1 + max((column for *_, column in terms), default=0),
        "GROUP": GROUP,
        "BLOCK": BLOCK,
        "CHUNK": CHUNK,
        "ALMOST_ZERO": ALMOST_ZERO,
        "NEGLIGIBLE": NEGLIGIBLE,
        "REACTIONS": " ".join(_reactions(model)),
        "ADD_FLOWS": " ".join(flows),
        "SUM_FLOWS": " ".join(sums),
        "ADD_CROSS_FLOWS": " ".join(crossed),
    }
    if compiled_by_cells(model):
        macros["CELL_FLOWS"] = " ".join(_cell_flows(model))
        macros["FLOWS_INTO(s)"] = " || ".join(f"s == {t.species}" for t in compiled_by_cells(model))
    return compiler.assemble(macros, "kernels.c")
