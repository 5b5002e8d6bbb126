"""How a small change of the densities spreads through the inputs, at one uniform steady state."""

from dataclasses import dataclass

import numpy as np

from fvepp.model.filters import Filter
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Network:
    """`slopes` has a column for each input. Its rows are the species' sources, and then what each
    filter is applied to. `diffusion` has the same columns, and `filters` has been given its
    numbers. Vectors are for a perturbation exp(λt) φ, and may have a row for each of several μ.
    """

    slopes: Array
    diffusion: Array
    filters: list[Filter]

    def inputs(
        self, densities: Array, root: complex, mu: Array | float, sources: Array | None = None
    ) -> Array:
        """Every input's part. `sources` has an entry for each row of `slopes`: those past the
        species' are added to what the filters are applied to."""
        size = len(self.diffusion)
        found = np.zeros((*densities.shape[:-1], len(self.slopes)), complex)
        found[..., :size] = densities
        for row, one in enumerate(self.filters, start=size):
            operand = found @ self.slopes[row] + (0 if sources is None else sources[..., row])
            found[..., row] = one.response(root, mu) * operand
        return found

    def loads(self, sources: Array, root: complex, mu: Array | float) -> Array:
        """All that such `sources` add to the species' rates of change."""
        size = len(self.diffusion)
        inputs = self.inputs(0 * sources[..., :size], root, mu, sources)
        moved = np.asarray(mu)[..., None] * (
            inputs[..., : self.diffusion.shape[1]] @ self.diffusion.T
        )
        return np.asarray(sources[..., :size] + inputs @ self.slopes[:size].T - moved)
