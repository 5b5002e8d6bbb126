"""Integrals over the barycentric dual cells: the projection P_h of Bürger et al. (2013, §4.1).

Within a simplex, vertex i's dual cell is where its barycentric coordinate is the largest.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fvepp.habitat.mesh import row_keys
from fvepp.runtime.types import Array, Sparse
from fvepp.system.compat import DolfinxMesh, Measure, Ufl, ufl
from fvepp.system.grid import Grid


def second_moments(dimension: int) -> Array:
    """[i, a, b] is the integral of λ_a λ_b over vertex i's part of a simplex of volume 1."""
    corners = dimension + 1
    moments = np.zeros((corners, corners, corners))
    # Each ordering of the coordinates is one simplex of the barycentric subdivision.
    for order in itertools.permutations(range(corners)):
        vertices = np.eye(corners)[list(order)].cumsum(axis=0) / np.arange(1, corners + 1)[:, None]
        total = vertices.sum(axis=0)
        moments[order[0]] += vertices.T @ vertices + np.outer(total, total)
    return moments / (math.factorial(corners) * corners * (corners + 1))


def rule(dimension: int, form: str) -> tuple[Array, Array]:
    """Nodes, as pairs of corners to take the midpoint of, and weights[vertex, node].

    "lumped" is the one-point rule. "consistent" integrates the quadratic interpolant through
    the vertices and the edges' midpoints, and so is exact for quadratic kinetics.
    """
    corners = dimension + 1
    own = np.column_stack([np.arange(corners)] * 2)
    if form == "lumped":
        return own, np.eye(corners) / corners
    moments = second_moments(dimension)
    edges = np.array(list(itertools.combinations(range(corners), 2)))
    at_vertices = 2 * moments[:, own[:, 0], own[:, 0]] - moments.sum(axis=2)
    return np.vstack([own, edges]), np.hstack([at_vertices, 4 * moments[:, *edges.T]])


def projection(v: Ufl, to_centroid: Ufl, form: str) -> list[tuple[Ufl, Measure]]:
    """`rule` in UFL: pairs of P_h v and a measure, to be summed.

    At a node, the rule's weights combine the corners' values of v. By symmetry that is a blend of
    v at the node and at the centroid, which lies `to_centroid` away. There is one blend for the
    vertices and one for the midpoints, and each carries its nodes' weight.
    """
    mesh = v.ufl_function_space().mesh
    dimension = mesh.topology.dim
    nodes, weights = rule(dimension, form)
    barycentric = np.eye(dimension + 1)[nodes].mean(axis=1)
    at_centroid, pairs = v + ufl.dot(ufl.grad(v), to_centroid), []
    for kind in np.unique(barycentric.max(axis=1)):
        chosen = barycentric.max(axis=1) == kind
        node, weight = barycentric[chosen][0], weights[:, chosen][:, 0]
        far = float(weight[node.argmin()]) if (node == 0).any() else 0.0
        near = float((weight[node.argmax()] - far) / kind)
        metadata = {
            "quadrature_rule": "custom",
            "quadrature_points": np.ascontiguousarray(barycentric[chosen, 1:]),
            "quadrature_weights": np.full(chosen.sum(), 1 / math.factorial(dimension)),
        }
        blend = near * v + far * (dimension + 1) * at_centroid
        pairs.append((blend, ufl.dx(mesh, metadata=metadata)))
    return pairs


def outer_faces(mesh: DolfinxMesh) -> Measure:
    """The measure ds, with one point for each dual cell's share of a facet: its vertex."""
    return ufl.ds(mesh) if mesh.topology.dim == 1 else ufl.ds(mesh, degree=1, scheme="vertex")


@dataclass(frozen=True)
class Quadrature:
    places: Array  # of the points
    interpolate: Sparse  # from vertices to points
    integrate: Sparse  # from points to the vertices' dual cells


def quadrature(grid: Grid, form: str) -> Quadrature:
    """A node on the edge of a subdomain is taken once for each side, with that side's values."""
    from scipy.sparse import csr_matrix

    nodes, weights = rule(grid.dimension, form)
    pairs = np.sort(grid.cells[:, nodes], axis=2).reshape(-1, 2)
    kinds = np.repeat(grid.cell_kind, len(nodes))
    keys = row_keys(np.column_stack([pairs, kinds]))
    _, first, point = np.unique(keys, return_index=True, return_inverse=True)
    count, vertices = len(first), len(grid.x)
    halves = (np.full(2 * count, 0.5), (np.repeat(np.arange(count), 2), pairs[first].ravel()))
    interpolate = csr_matrix(halves, shape=(count, vertices))
    corner, node = np.nonzero(weights)
    values = np.outer(grid.cell_volumes, weights[corner, node]).ravel()
    where = grid.cells[:, corner].ravel(), point.reshape(-1, len(nodes))[:, node].ravel()
    integrate = csr_matrix((values, where), shape=(vertices, count))
    return Quadrature(
        grid.places(grid.middles(*pairs[first].T), kinds[first]), interpolate, integrate
    )
