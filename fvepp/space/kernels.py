"""Generates and compiles the loops over vertices for one model: its reactions and diffusion.

Parameters are arguments, not part of the source, so one compilation serves a whole sweep.
"""

from collections.abc import Sequence
from importlib import resources

import sympy

from fvepp.model.evaluate import ALMOST_ZERO, NEGLIGIBLE, Printer
from fvepp.model.model import TIME, Model
from fvepp.runtime import compiler

_SIGNATURES = {"react": "nppppdp", "residual": "npppppppppppp"}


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
    and those parts, which need computing only once."""
    changing, place = {*model.state, *model.past, TIME}, set(model.place)
    fields: dict[sympy.Expr, sympy.Symbol] = {}

    def replace(formula: sympy.Expr) -> sympy.Expr:
        if not formula.free_symbols & place:
            return formula
        if not formula.free_symbols & changing:
            return fields.setdefault(formula, sympy.Symbol(f"f{len(fields)}"))
        return formula.func(*map(replace, formula.args))

    return [replace(reaction) for reaction in model.reactions], list(fields)


def _flows(terms: Sequence[tuple[int, int, int]]) -> tuple[list[str], list[str]]:
    """The statements that add one edge's flows, and those that sum them by species."""
    flows, sums = [], []
    for k, (s, other, column) in enumerate(terms):
        even = s - s % 2
        if other == s and {(even, even, 0), (even + 1, even + 1, 0)} <= set(terms):
            flows += [f"paired[{s // 2}] += w[0] * (PAIR(there + {s}) - PAIR(here + {s}));"] * (
                s == even
            )
            sums.append(f"sum[{s}] += scales[{k}] * paired[{s // 2}][{s % 2}];")
        else:
            flows.append(f"flow[{k}] += w[{column}] * (there[{other}] - here[{other}]);")
            sums.append(f"sum[{s}] += scales[{k}] * flow[{k}];")
    return flows, sums


class Kernels:
    """`terms` lists diffusion as (species, species whose gradient drives it, column of weights).

    `floored` species enter the reactions as at least zero; `positive` ones do so only where the
    reaction would otherwise be undefined.
    """

    def __init__(
        self,
        model: Model,
        terms: Sequence[tuple[int, int, int]],
        floored: Sequence[bool],
        positive: Sequence[bool],
        dimension: int,
    ) -> None:
        self.group = group = 2 if dimension == 1 else 6  # the usual number of neighbours
        reactions, self.fields = hoist(model)
        width = len(model.species)
        reads = [(f"u{s}", f"u[i*WIDTH + {s}]", s) for s in range(width)]
        reads += [
            (d.symbol.name, f"past[{k}*n + i]", d.species) for k, d in enumerate(model.delayed)
        ]
        inputs = [
            f"const double {name} = density({where}, {floored[s]:d}, {positive[s]:d}, nudge);"
            for name, where, s in reads
        ]
        inputs += [f"const double f{k} = fields[{k}*n + i];" for k in range(len(self.fields))]
        shared, results = sympy.cse(reactions, sympy.numbered_symbols("s"))
        printer = _C()
        lines = [f"const double {name} = {printer.doprint(value)};" for name, value in shared]
        lines += [f"out[{s}] = {printer.doprint(value)};" for s, value in enumerate(results)]
        flows, sums = _flows(terms)
        macros = {
            "WIDTH": [str(width)],
            "TERMS": [str(len(terms))],
            "COLUMNS": [str(1 + max((column for *_, column in terms), default=0))],
            "ALMOST_ZERO": [repr(ALMOST_ZERO)],
            "NEGLIGIBLE": [repr(NEGLIGIBLE)],
            "REACTIONS": [f"const double {p} = p[{k}];" for k, p in enumerate(model.constants)]
            + inputs
            + lines,
            "ADD_FLOWS": flows,
            "SUM_FLOWS": sums,
            "GROUP": [str(group)],
        }
        header = "".join(f"#define {name} {' '.join(body)}\n" for name, body in macros.items())
        source = resources.files("fvepp.space").joinpath("kernels.c").read_text("utf-8")
        library = compiler.load(header + source, _SIGNATURES)
        self.react, self.residual = library.react, library.residual
