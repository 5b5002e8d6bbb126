"""What a family returns, and the dice that it draws with."""

import math
import random
from dataclasses import dataclass, field

from trial.reference.system import Json


class Dice(random.Random):
    def about(self, low: float, high: float) -> float:
        """Evenly spread in the logarithm."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def units(self) -> tuple[float, float]:
        """A rate and a density: half of all modellers scale them to 1, and half do not."""
        return (1.0, 1.0) if self.chance(0.5) else (self.about(0.01, 100), self.about(0.01, 1e4))


@dataclass
class Sketch:
    """A model. `trial.cases` draws whatever is left open: the habitat, the range, the run.

    A delayed species is written `u(t - name)`, and a pulse `mod(t, name) < name` or
    `name < t < name`, with these spaces, for the reference to read. A lag that varies needs
    `longest_lag` in `time`, and a fixed value at a side must be zero.
    """

    parameters: dict[str, float]
    reactions: dict[str, str]
    diffusion: Json = field(default_factory=dict)
    length: float | None = None
    zero_boundary: bool = False
    near: dict[str, float] | None = None  # for equilibria that are not isolated
    vary: list[str] | None = None  # the parameters worth varying; by default all
    span: list[float] | None = None  # the range to vary over, if it matters
    analyse: bool = True
    run_chance: float = 0.12
    initial: dict[str, str] = field(default_factory=dict)
    time: Json = field(default_factory=dict)
    cells: int | None = None
    kernels: Json = field(default_factory=dict)
    keys: Json = field(default_factory=dict)  # further keys of each species
    periodic: bool = False
    mixed: bool = False  # to be run with no [domain]
