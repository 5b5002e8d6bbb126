"""Roots that stay at zero whatever the parameters: from a conserved total, or from a symmetry."""

from dataclasses import replace
from enum import StrEnum, auto

import numpy as np

from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_ALIGNED = 0.9  # of a mode's square, in the directions in which a symmetry moves the state


class Cause(StrEnum):
    CONSERVATION = auto()
    SYMMETRY = auto()


def conserved(pencil: Pencil) -> Array:
    """The sums of the species' totals that no disturbance changes, as rows of weights."""
    space, scales = pencil.space, pencil.point.scales
    moving = np.flatnonzero(space.highest(1.0 * pencil.free) > 0)
    changes = []
    for number in range(len(moving) + 1):
        v = np.column_stack([noise(number, s, space.grid.numbers) for s in range(space.width)])
        v = (
            (v + 2 * (np.arange(space.width) == moving[number % len(moving)]))
            * scales
            * pencil.free
        )
        changes.append(space.mean(pencil.apply(0.0, v) / space.volumes)[moving] / scales[moving])
    _, sizes, weights = np.linalg.svd(np.array(changes))
    return np.asarray(weights[sizes < 1e-9 * pencil.rate] @ np.eye(space.width)[moving] / scales)


def holds_some_back(pencil: Pencil) -> bool:
    """Whether a conserved total also counts what a delay has yet to deliver."""
    space, weights = pencil.space, conserved(pencil)
    for unit in np.eye(space.width):
        v = unit * pencil.point.scales * pencil.free
        waiting = space.mean(pencil.slope(0.0, v) / space.volumes - v)
        if (abs(weights @ waiting) > 1e-6).any():
            return True
    return False


def with_totals(point: Point, like: Point) -> Point:
    """Its species rescaled as little as gives them the conserved totals of the other point."""
    try:
        weights = conserved(Pencil(point, delayed=False))
    except Unsolved:
        return point
    if not len(weights):
        return point
    means = point.space.mean(point.u)
    lacking = weights @ (like.space.mean(like.u) - means)
    return replace(point, u=point.u * (1 + np.linalg.lstsq(weights * means, lacking, 1e-9)[0]))


def motions(point: Point) -> list[Array]:
    """How shifts along periodic sides, and turns of a round habitat, would move the state."""
    space, mesh, model = point.space, point.space.mesh, point.space.model
    found: list[Array] = []
    if space.size(point.u / point.scales - space.mean(point.u) / point.scales) < 1e-6:
        return found
    formulas = model.equation.formulas()
    axes = [
        a
        for a, period in enumerate(mesh.periods)
        if period and not any(f.has(model.place[a]) for f in formulas)
    ]
    if axes:
        found += list(space.gradient(point.u)[axes])
    if mesh.dimension == 2 and len(mesh.exterior) and not mesh.periods:
        centre = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        middles, along = (
            mesh.points[mesh.exterior].mean(axis=1) - centre,
            np.diff(mesh.points[mesh.exterior], axis=1)[:, 0],
        )
        slants = (
            abs((middles * along).sum(axis=1))
            / np.linalg.norm(middles, axis=1)
            / np.linalg.norm(along, axis=1)
        )
        if slants.max() < 0.02:
            (x, y), (by_x, by_y) = (
                (space.grid.x[: len(point.u), :2] - centre).T[..., None],
                space.gradient(point.u),
            )
            found.append((x * by_y - y * by_x) * ~space.on_the_shore[:, None])
    return [m / point.scales for m in found if space.size(m / point.scales) > 0]


def may_be_neutral(pencil: Pencil) -> bool:
    return bool(pencil.space.size(pencil.free)) and bool(
        len(conserved(pencil)) or pencil.space.mesh.periods
    )


def causes(pencil: Pencil, roots: Array, vectors: list[Array], scale: float) -> list[Cause | None]:
    """For each root. The mesh breaks a symmetry slightly, so such a root is known by its mode."""
    point, space = pencil.point, pencil.space
    found: list[Cause | None] = [None] * len(roots)
    near = [n for n, root in enumerate(roots) if abs(root) < 0.02 * scale]
    if near and (moves := motions(point)):
        gram = np.array([[space.dot(a, b) for b in moves] for a in moves])
        for number in near:
            mode = vectors[number] / point.scales
            parts = np.array([space.dot(motion, mode) for motion in moves])
            if abs(parts.conj() @ np.linalg.pinv(gram, 1e-6) @ parts) > _ALIGNED * abs(
                space.dot(mode, mode)
            ):
                found[number] = Cause.SYMMETRY
    still = [n for n in near if abs(roots[n]) < 1e-5 * scale and not found[n]]
    if still:
        count = len(conserved(pencil)) * space.pieces
        for number in sorted(still, key=lambda n: abs(roots[n]))[:count]:
            found[number] = Cause.CONSERVATION
    return found
