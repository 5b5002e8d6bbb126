"""Decides whether a resumed run takes its mesh from its own folder.

An outline's mesh depends on the versions of several libraries, so it is never made a second time.
The checkpoint records instead what it was made from.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvepp.case.case import Case
from fvepp.case.settings import Domain
from fvepp.gis.features import files_of
from fvepp.habitat.build import build_mesh, planned
from fvepp.habitat.mesh import Mesh, faces
from fvepp.results.checkpoint import Checkpoint
from fvepp.results.folder import CHECKPOINT, STORED_MESH
from fvepp.runtime.cache import digest, file_digest


class Habitat(NamedTuple):
    """`recipe` goes into the checkpoint. It is None for a mesh that an earlier release read."""

    recipe: str | None
    mesh: Mesh | None = None  # the stored one, if that is to be used


def habitat_for(case: Case, folder: Path | None) -> Habitat:
    """`folder` is that of the run to resume, if any."""
    domain = case.domain
    fresh = Habitat(_recipe(domain) if domain and domain.is_outline else "")
    if domain is None or folder is None or not (folder / CHECKPOINT).exists():
        return fresh
    state = Checkpoint(folder).state
    # A checkpoint that does not say otherwise is on a mesh that Gmsh made alone.
    case.domain = domain = replace(domain, may_fill=state.get("may_fill", False))
    recipe = state.get("habitat")
    if domain.file is None or "file" not in state["case"].get("domain", {}):
        return fresh
    from fvepp.habitat.xdmf import read_mesh

    if domain.file == (folder / STORED_MESH).resolve():
        return Habitat(recipe, read_mesh(domain.file))
    if recipe and recipe == fresh.recipe:
        return Habitat(recipe, read_mesh(folder / STORED_MESH))
    if recipe is not None:
        return fresh
    stored = read_mesh(folder / STORED_MESH)
    if domain.is_outline:
        return Habitat(fresh.recipe, stored) if _follows(stored, domain) else fresh
    now = build_mesh(domain)
    same = np.array_equal(now.points, stored.points) and np.array_equal(now.cells, stored.cells)
    if not same or now.fingerprint() == state["mesh"]:
        return fresh
    stored.notes.append("the run keeps the sides and subdomains with which it began")
    return Habitat(None, stored)


def _recipe(domain: Domain) -> str:
    assert domain.file is not None
    keys = f"{planned(domain)[0]:.12g} {domain.crs} {domain.layer} {dict(domain.outlines)}"
    return digest(keys, *map(file_digest, files_of(domain.file)))


def _follows(mesh: Mesh, domain: Domain) -> bool:
    """Whether an earlier release made it from this outline and this h. That one put a vertex at
    every corner, by a projection that differs a little."""
    from scipy.spatial import KDTree

    if mesh.dimension != 2:
        return False
    corners, h = domain.outline().corners, planned(domain)[0]
    gaps = KDTree(mesh.points).query(corners)[0]
    longest = np.linalg.norm(np.diff(mesh.points[faces(mesh.cells, 2)], axis=1), axis=2).max()
    # Short edges on the shore made the whole mesh finer than h.
    edges = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    least = edges.min(initial=h, where=edges > 0)
    return bool(
        gaps.max() < 2e-3 * np.ptp(corners, axis=0).max() and 0.8 * least < longest < 1.7 * h
    )
