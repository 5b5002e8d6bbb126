"""Periodic functions of time, as polynomials through the Radau points of some intervals."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fvepp.runtime.types import Array

_ROUNDING = 1e-13  # a phase this far past an edge belongs to the interval before


@functools.cache
def _rule(degree: int) -> tuple[Array, Array, Array]:
    """On (-1, 1]: the nodes, their weights, and the matrix that takes values at -1 and at the
    nodes to Legendre's coefficients."""
    nodes = legendre.legroots([0] * (degree - 1) + [-1, 1]).real
    nodes[-1] = 1.0
    weights = np.linalg.solve(legendre.legvander(nodes, degree - 1).T, 2 * np.eye(degree)[0])
    return nodes, weights, np.linalg.inv(legendre.legvander(np.append(-1, nodes), degree))


@dataclass(frozen=True, eq=False)
class Clock:
    """A phase runs from 0 to 1 in a period, and `edges` divide that. Values have a row for each of
    the `nodes`. `tolerance` is what the top coefficients are meant to stay below."""

    edges: Array
    degree: int
    tolerance: float

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Array:
        return (
            self.edges[:-1, None] + np.outer(self.widths, _rule(self.degree)[0] + 1) / 2
        ).ravel()

    @cached_property
    def shares(self) -> Array:
        """The nodes' weights in a mean over time."""
        return np.outer(self.widths, _rule(self.degree)[1] / 2).ravel()

    def stencil(self, phases: Array, slope: bool = False) -> tuple[Array, Array]:
        """Along a further axis, the nodes and the weights that give the value at each phase, or
        the slope. Nodes are counted on through other periods: earlier ones are negative."""
        turns = np.ceil(phases - _ROUNDING) - 1
        within = phases - turns
        interval = np.searchsorted(self.edges[1:-1], within - _ROUNDING)
        width, basis = self.widths[interval], _rule(self.degree)[2]
        basis = legendre.legder(basis) if slope else basis
        weights = legendre.legvander(
            2 * (within - self.edges[interval]) / width - 1, len(basis) - 1
        )
        first = turns.astype(int) * len(self.nodes) + interval * self.degree - 1
        factor = 2 / width[..., None] if slope else 1.0
        return first[..., None] + np.arange(self.degree + 1), weights @ basis * factor

    def at(self, values: Array, phases: Array, slope: bool = False) -> Array:
        columns, weights = self.stencil(phases, slope)
        return np.einsum("pk,pk...->p...", weights, values[columns % len(values)])

    def samples(self, count: int) -> Array:
        """So many phases in each interval."""
        return (self.edges[:-1, None] + np.outer(self.widths, np.arange(count) / count)).ravel()

    def excess(self, values: Array) -> Array:
        """By what factor each interval is too wide for these values."""
        columns = np.arange(-1, len(values) - 1, self.degree)[:, None] + np.arange(self.degree + 1)
        series = np.einsum("dk,ik...->di...", _rule(self.degree)[2][-2:], values[columns])
        lower, top = abs(series).reshape(2, len(columns), -1).max(axis=2)
        # Symmetry alone can make the top coefficient vanish.
        top = np.maximum(top, 0.1 * lower ** (self.degree / (self.degree - 1)))
        return np.asarray((top / self.tolerance) ** (1 / self.degree))

    def divided(self, density: Array, most: int) -> "Clock":
        """With about that `density` of intervals per unit of phase, in each of the present ones."""
        total = np.append(0, np.cumsum(density * self.widths))
        count = min(int(np.ceil(total[-1] - 1e-9)), most)
        edges = np.interp(np.linspace(0, total[-1], count + 1), total, self.edges)
        return Clock(edges, self.degree, self.tolerance)

    def doubled(self) -> "Clock":
        """For two periods as one."""
        return Clock(np.append(self.edges, 1 + self.edges[1:]) / 2, self.degree, self.tolerance)
