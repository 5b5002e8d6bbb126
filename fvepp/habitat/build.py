"""From a case's [domain] to a mesh, with its named sides and subdomains."""

import copy
import functools
import json
import math
import re

import numpy as np

from fvepp.case.settings import BOX_DIMENSIONS, Domain
from fvepp.habitat.boxes import lattice, name_box_sides
from fvepp.habitat.drawing import Drawing, draw, drawn_area, name_shores, user_zones, within
from fvepp.habitat.filling import fill
from fvepp.habitat.gmsh_jobs import run_gmsh, versions
from fvepp.habitat.mending import made_delaunay, without_pinches
from fvepp.habitat.mesh import Mesh, components
from fvepp.habitat.size import check_vertices, default_h, vertex_estimate
from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Json

_FILLED_FROM = 50_000  # vertices, for which Gmsh takes seconds


def is_drawn(domain: Domain) -> bool:
    """Whether fvepp knows the outline, and so can mesh it at any h."""
    return domain.file is None or domain.is_outline


def extent(domain: Domain) -> tuple[float, int]:
    """The measure and the dimension of a drawn habitat."""
    if domain.shape in BOX_DIMENSIONS:
        return math.prod(domain.size), len(domain.size)
    return drawn_area(domain), 2


def planned(domain: Domain) -> tuple[float, float]:
    """The edge length of a drawn habitat's mesh, and about how many vertices it will have."""
    measure, dimension = extent(domain)
    h = domain.h or default_h(measure, dimension)
    count = vertex_estimate(measure, dimension, h)
    if domain.shape in BOX_DIMENSIONS:  # a thin one has more vertices than its measure suggests
        count = max(count, math.prod(length / h + 1 for length in domain.size))
    check_vertices(count, f"domain.h = {h:g}")
    return h, count


def build_mesh(domain: Domain) -> Mesh:
    zones = user_zones(domain)
    if not is_drawn(domain):
        mesh = _from_file(domain)
    elif domain.shape in ("interval", "box") or domain.periodic:
        mesh = lattice(domain.size, planned(domain)[0], domain.periodic)
    else:
        drawing = draw(domain, zones, domain.detail or planned(domain)[0])
        mesh, zones = _from_drawing(domain, drawing), drawing.zones
    if is_drawn(domain) and domain.h is None:
        mesh.notes.append(f"domain.h is not given: using {planned(domain)[0]:g}")
    if domain.file and (pieces := components(mesh.cells, len(mesh.points)).max() + 1) > 1:
        mesh.notes.append(f"the habitat has {pieces} separate pieces")
    if zones and mesh.dimension != 2:
        raise InputError('domain.subdomains: an outline needs two dimensions; write "x < 1" or so')
    if not domain.is_outline and domain.frame:
        if mesh.dimension < 2:
            raise InputError("domain.crs: a coordinate system needs two dimensions")
        mesh.notes += domain.frame.distortion_notes(mesh.points[:, :2])
    for name, shape in zones.items():
        mesh.zones[name] = np.flatnonzero(within(shape, mesh.points[mesh.cells].mean(axis=1)))
    return mesh


def _from_drawing(domain: Domain, drawing: Drawing) -> Mesh:
    job: Json = {
        "source": str(domain.file or "domain"),
        "h": planned(domain)[0],
        "origin": drawing.origin,
        "pieces": [[corners.tolist() for corners in rings] for rings in drawing.pieces],
        "outlines": [[corners.tolist() for corners in rings] for rings in drawing.borders],
    }
    if domain.shape == "disk":
        job["radius"] = domain.size[0]
    if domain.may_fill and planned(domain)[1] >= _FILLED_FROM:
        job["lines"] = True
    path = cache_folder("meshes") / f"{digest(json.dumps([job, domain.shape]), versions())}.npz"
    try:
        mesh, is_new = Mesh.load(path), False
    except Exception:  # missing or damaged: either way it is made again
        mesh, is_new = _meshed(job, drawing, domain.is_outline), True
    if domain.shape in BOX_DIMENSIONS:
        name_box_sides(mesh, domain.size)
    else:
        name_shores(mesh, drawing)
    try:
        if is_new:
            with replacing(path) as scratch:
                mesh.save(scratch)
    except OSError:
        pass  # a full cache only costs time
    mesh.notes = list(drawing.notes)
    return mesh


def _meshed(job: Json, drawing: Drawing, ragged: bool) -> Mesh:
    """A `ragged` shore may touch itself, and leaves Gmsh no room for good triangles."""
    mesh = run_gmsh(job | {"even": ragged})
    filled = fill(mesh, job["h"]) if job.get("lines") else None
    if job.get("lines"):
        mesh = filled or run_gmsh(job | {"even": ragged, "lines": False})
    return made_delaunay(without_pinches(mesh), drawing.piece_at) if ragged else mesh


def _from_file(domain: Domain) -> Mesh:
    assert domain.file is not None
    kind = domain.file.suffix.lower()
    if kind == ".xdmf":
        from fvepp.habitat.xdmf import read_mesh

        mesh = read_mesh(domain.file, domain.boundaries, domain.layer, domain.keeps_ties)
    else:
        job = {"source": str(domain.file), "file": str(domain.file), "h": domain.h}
        job |= {"only_named": domain.only_named, "ties": domain.keeps_ties}
        if kind == ".geo" and re.search(rb"Include|Merge|ShapeFromFile", domain.file.read_bytes()):
            mesh = run_gmsh(job)  # what it includes may have changed
        else:
            mesh = copy.deepcopy(_gmsh_file(json.dumps(job), domain.file.stat().st_mtime_ns))
    if domain.h is not None and kind != ".geo":
        mesh.notes.append(f"domain.h has no effect: a {kind} file is already meshed")
    elif domain.h is not None and mesh.spacing > 1.6 * domain.h:
        mesh.notes.append(
            f"warning: domain.h = {domain.h:g} had no effect: the edges are about "
            f"{mesh.spacing:.2g} long. The file fixes its own mesh, as Transfinite and Layers do"
        )
    return mesh


@functools.lru_cache(maxsize=1)
def _gmsh_file(job: str, _modified: int) -> Mesh:
    """Kept for the next member of a sweep."""
    return run_gmsh(json.loads(job))
