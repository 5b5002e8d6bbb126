"""Joins the sides that a mesh file ties to each other."""

import numpy as np

from fvepp.habitat.mesh import Mesh, components, row_keys
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_WIDEST_CELL = 0.49  # of a period; from a half on, two edges could have the same ends


def join(mesh: Mesh, ties: Array, source: str) -> None:
    """`ties` has rows of two vertices that are to be one."""

    def refusal(problem: str) -> InputError:
        return InputError(
            f"{source}: {problem}. To use the mesh without its ties, set domain.periodic = false"
        )

    slack = 1e-7 * np.ptp(mesh.points, axis=0).max()
    shifts = abs(mesh.points[ties[:, 0]] - mesh.points[ties[:, 1]])
    periods = np.where(shifts.max(axis=0) > slack, shifts.max(axis=0), 0.0)
    if not periods.any():
        return
    if (np.minimum(shifts, periods - shifts) > slack).any() or not np.isin(
        ties, mesh.exterior
    ).all():
        raise refusal(
            "periodic sides are supported only where they are outer ones, a fixed distance apart "
            "along the x, y or z axis"
        )
    widths = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=0)
    if ((periods > 0) & (widths > _WIDEST_CELL * periods)).any():
        raise refusal("a periodic mesh needs at least three cells from one side to the other")
    # The lowest copy stands for the others, as on a periodic box.
    place = components(ties, len(mesh.points))
    order = np.lexsort((mesh.points @ periods, place))
    originals = order[np.diff(place[order], prepend=-1) != 0][place]
    if (mesh.points[originals] > mesh.points + slack).any():
        raise refusal(
            "its periodic sides are not supported: they do not tile the space as a box does"
        )
    adopt(mesh, tuple(periods.tolist()), originals)
    axes = " and ".join(axis for axis, period in zip("xyz", periods, strict=False) if period)
    mesh.notes.append(f"the file's ties make the habitat periodic along {axes}")


def adopt(mesh: Mesh, periods: tuple[float, ...], originals: Array) -> None:
    """Takes the joined facets out of the exterior and the sides."""
    outer = mesh.exterior
    keys = row_keys(np.sort(originals[outer]))
    _, copy_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
    joined, mesh.exterior = outer[counts[copy_of] > 1], outer[counts[copy_of] == 1]
    for name, facets in mesh.sides.items():
        keys = row_keys(np.sort(np.vstack([facets, joined])))
        mesh.sides[name] = facets[~np.isin(keys[: len(facets)], keys[len(facets) :])]
    mesh.periods, mesh.originals = periods, originals
