"""A kernel of the case file, as the filters that it stands for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from fvepp.model.filters import Expr, Filter, Nearby, Profile, Walls, Wander
from fvepp.model.grammar import Formula
from fvepp.model.spreads import LAG, Gamma, Weighted, Window

# The keys that each kind needs, and those that it may have.
DELAY_KEYS = {"gamma": ("mean", "shape"), "uniform": ("from", "to"), "fixed": ("lag",)}
FORMULA_KEYS, SPACE_KEYS = ("from", "to"), ("radius",)


@dataclass(frozen=True)
class Kernel:
    """`kind` is a key of DELAY_KEYS, a Profile if it is `spatial`, or else "formula". `entries`
    has the formulas under its other keys, and the weight under "delay"."""

    kind: str
    spatial: bool
    entries: Mapping[str, Formula]
    walls: Walls = Walls.RESCALE
    dimension: int = 1

    def meaning(self, name: str, read: Callable[[str], Expr]) -> tuple[Expr, Filter | None]:
        """A constant lag, and the filter that follows it. `read` gives an entry's meaning."""
        zero = sympy.S.Zero
        if self.spatial:
            place = Profile(self.kind), self.walls, self.dimension
            return zero, Nearby(read("radius"), *place, name=name)
        diffusion = read("diffusion") if "diffusion" in self.entries else zero
        if self.kind == "fixed":
            scatter = diffusion * (lag := read("lag"))
            return lag, None if scatter == 0 else Wander(scatter, name=name)
        if self.kind == "gamma":
            return zero, Gamma(diffusion, read("mean"), read("shape"), name=name)
        window = diffusion, read("from"), read("to")
        if self.kind == "uniform":
            return zero, Window(*window, name=name)
        weight = read("delay")
        symbols = tuple(sorted(weight.free_symbols - {LAG}, key=str))
        return zero, Weighted(*window, weight, symbols, symbols, name=name)
