"""Evaluates expressions on NumPy arrays."""

import functools
import importlib
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from fvepp.model.data import VALUES
from fvepp.runtime.types import Array

Function = Callable[..., Array]

# A formula that is NaN at zero density (0/0, 0 log 0) takes its limit from this side ...
ALMOST_ZERO = 1e-100
# ... and a limit below this is zero, so that nothing grows where nothing lives.
NEGLIGIBLE = 1e-45

_NAMESPACE: dict[str, object] = {
    **{
        name: getattr(np, name)
        for name in ("exp", "log", "sin", "cos", "tan", "tanh", "cosh", "sinh", "power", "pi")
    },
    **VALUES,
    "E": np.e,
    "atan": np.arctan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "erf": lambda value: importlib.import_module("scipy.special").erf(value),
    "cot": lambda angle: 1 / np.tan(angle),
    "Abs": np.abs,
    "Magnitude": np.abs,
    "Larger": np.maximum,
    "Floor": np.floor,
    "Over": np.divide,
    "Expm1": np.expm1,
    "Log1p": np.log1p,
    "IsNegative": lambda gap: np.heaviside(-gap, 0.0),
    "IsZero": lambda gap: 1 - np.sign(abs(gap)),
    "Where": lambda test, yes, no: np.where(test == 0, no, np.where(np.isnan(test), np.nan, yes)),
    "Both": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.sign(abs(a)) * np.sign(abs(b))),
    **dict.fromkeys(("nan", "zoo", "I"), np.nan),
    **dict.fromkeys(("oo", "inf"), np.inf),
}


class Printer(StrPrinter):
    """Prints source that is both Python and C, given the functions named above."""

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"({float(number)!r})"

    _print_Integer = _print_Rational

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        return f"power({self._print(power.base)}, {self._print(power.exp)})"


def vectorize(formulas: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> Function:
    """f(*arrays) -> array of shape (formulas, *broadcast shape); NaN where undefined."""
    return _vectorize(tuple(formulas), tuple(symbols))


@functools.lru_cache(maxsize=512)
def _vectorize(formulas: tuple[sympy.Expr, ...], symbols: tuple[sympy.Symbol, ...]) -> Function:
    # The printed source holds only generated symbol names, numbers and the functions above.
    generated = sympy.lambdify(
        symbols, list(formulas), [_NAMESPACE], printer=Printer(), cse=True, docstring_limit=0
    )

    def evaluate(*arguments: Array | float) -> Array:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        shape = np.broadcast_shapes(*{array.shape for array in arrays})
        result = np.empty((len(formulas), *shape))
        with np.errstate(all="ignore"):
            for index, value in enumerate(generated(*arrays)):
                result[index] = value
        return result

    return evaluate


def with_limits(function: Function, densities: int) -> Function:
    """`function` with removable singularities at zero filled in. Densities come first."""

    def evaluate(*arguments: Array | float) -> Array:
        result = function(*arguments)
        undefined = np.isnan(result)
        if undefined.any():
            nudged = [
                np.where(np.abs(u) < ALMOST_ZERO, ALMOST_ZERO, u) for u in arguments[:densities]
            ]
            limit = function(*nudged, *arguments[densities:])
            result[undefined] = np.where(abs(limit) < NEGLIGIBLE, 0.0, limit)[undefined]
        return result

    return evaluate
