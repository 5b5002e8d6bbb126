"""For any point: the samples around it and their weights, and the nearest point that they cover.

Points are rows of the data's own coordinates.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


class Stencil(NamedTuple):
    sites: Array  # a row for each point
    weights: Array
    covered: Array  # the point itself, or else the nearest one within the data


class Layout(Protocol):
    def stencil(self, points: Array) -> Stencil: ...


class Lattice:
    """Along rising `axes`. With `cells`, the data reach half a cell beyond the outer marks.
    Without `linear`, the nearest site alone counts."""

    def __init__(self, axes: Sequence[Array], cells: bool, linear: bool) -> None:
        self._axes, self._linear = axes, linear
        margins = np.array([[own[0] - own[1], own[-1] - own[-2]] for own in axes]) / 2 * cells
        self._ends = (np.array([own[[0, -1]] for own in axes]) + margins).T

    def stencil(self, points: Array) -> Stencil:
        choices = []
        for marks, own in zip(self._axes, points.T, strict=True):
            left = (np.searchsorted(marks, own, "right") - 1).clip(0, len(marks) - 2)
            share = ((own - marks[left]) / (marks[left + 1] - marks[left])).clip(0, 1)
            both = [(left, 1 - share), (left + 1, share)]
            choices.append(both if self._linear else [(left + (share >= 0.5), np.ones(len(own)))])
        shape, corners = list(map(len, self._axes)), list(itertools.product(*choices))
        return Stencil(
            np.transpose([np.ravel_multi_index([at for at, _ in c], shape) for c in corners]),
            np.transpose([np.prod([share for _, share in c], axis=0) for c in corners]),
            points.clip(*self._ends),
        )


class Scatter:
    """Linear within the Delaunay triangles of the `sites`."""

    def __init__(self, sites: Array, linear: bool, source: str) -> None:
        from scipy.spatial import Delaunay, KDTree, QhullError

        self._centre, self._linear = sites.mean(axis=0), linear
        self._sites = sites - self._centre
        self._tree = KDTree(self._sites)
        try:
            self._mesh = Delaunay(self._sites)
        except QhullError:
            raise InputError(
                f"{source}: the places lie in a line or a plane, and so say nothing about the "
                "rest. Give a transect by one coordinate"
            ) from None

    def stencil(self, points: Array) -> Stencil:
        mesh, local = self._mesh, points - self._centre
        cell = mesh.find_simplex(local, tol=1e-9)
        maps, outside = mesh.transform[cell], cell < 0
        shares = np.einsum("pij,pj->pi", maps[:, :-1], local - maps[:, -1])
        weights = np.column_stack([shares, 1 - shares.sum(axis=1)]).clip(0, 1)
        sites, covered = mesh.simplices[cell], points.copy()
        weights[outside] = 0
        if points.shape[1] == 2:
            for part in np.array_split(np.flatnonzero(outside), outside.sum() // 5000 + 1):
                sites[part, :2], weights[part, :2] = self._on_the_hull(local[part])
        else:
            sites[outside, 0], weights[outside, 0] = self._tree.query(local[outside])[1], 1
        found = np.einsum("pk,pkj->pj", weights[outside], self._sites[sites[outside]])
        covered[outside] = found + self._centre
        if not self._linear:
            sites, weights = self._tree.query(local)[1][:, None], np.ones((len(local), 1))
        return Stencil(sites, weights, covered)

    def _on_the_hull(self, points: Array) -> tuple[Array, Array]:
        """The ends of the nearest outer edge, and their weights at its nearest point."""
        edges = self._mesh.convex_hull
        start, end = (self._sites @ [1, 1j])[edges.T]
        offsets = (points @ [1, 1j])[:, None] - start
        shares = (offsets / (end - start)).real.clip(0, 1)
        best = abs(offsets - shares * (end - start)).argmin(axis=1)
        share = shares[np.arange(len(points)), best]
        return edges[best], np.column_stack([1 - share, share])
