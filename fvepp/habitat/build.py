"""From a case's [domain] to a mesh, with its named sides and subdomains."""

import copy
import functools
import importlib.util
import itertools
import json
import math
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from fvepp.case.settings import BOX_SIDES, Domain
from fvepp.habitat import outline
from fvepp.habitat.filling import fill
from fvepp.habitat.geojson import Lake, read_lake, within
from fvepp.habitat.mesh import Mesh, faces
from fvepp.habitat.size import check_vertices, default_h, vertex_estimate
from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.children import run_child
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Array, Json
from fvepp.runtime.version import VERSION

BOXES = ("interval", "square", "rectangle", "box")
_FILLED_FROM = 50_000  # vertices, for which Gmsh takes seconds


def is_drawn(domain: Domain) -> bool:
    """Whether fvepp knows the outline, and so can mesh it at any h."""
    return domain.file is None or domain.file.suffix.lower() in (".geojson", ".json")


def _drawing(domain: Domain) -> Lake:
    """The outlines of a two-dimensional habitat; none for the disk."""
    if domain.file is not None:
        return read_lake(domain.file)
    rings = [outline.ring(points) for points in domain.rings]
    if domain.shape == "polygon":
        outline.check(rings, "domain.points")
    elif domain.shape == "hexagon":
        turns = np.pi / 6 + np.arange(6) * np.pi / 3
        rings = [domain.size[0] * np.column_stack([np.cos(turns), np.sin(turns)]).round(15)]
    elif domain.shape != "disk":
        rings = [np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * domain.size]
    return Lake([rings] if rings else [], {}, [])


def extent(domain: Domain) -> tuple[float, int]:
    """The measure and the dimension of a drawn habitat."""
    if domain.shape in BOXES:
        return math.prod(domain.size), len(domain.size)
    if domain.shape == "disk":
        return np.pi * domain.size[0] ** 2, 2
    pieces = _drawing(domain).pieces
    return sum(2 * outline.area(rings[0]) - sum(map(outline.area, rings)) for rings in pieces), 2


def planned(domain: Domain) -> tuple[float, float]:
    """The edge length of a drawn habitat's mesh, and about how many vertices it will have."""
    measure, dimension = extent(domain)
    h = domain.h or default_h(measure, dimension)
    count = vertex_estimate(measure, dimension, h)
    if domain.shape in BOXES:  # a thin one has more vertices than its measure suggests
        count = max(count, math.prod(length / h + 1 for length in domain.size))
    check_vertices(count, f"domain.h = {h:g}")
    return h, count


def build_mesh(domain: Domain) -> Mesh:
    outlines = {name: [[outline.ring(points)]] for name, points in domain.outlines.items()}
    for name, [rings] in outlines.items():
        outline.check(rings, f"domain.subdomains.{name}")
    if not is_drawn(domain):
        mesh = _from_file(domain)
    elif domain.shape in ("interval", "box") or domain.periodic:
        mesh = _lattice(domain.size, planned(domain)[0], domain.periodic)
    else:
        drawing = _drawing(domain)
        outlines = drawing.zones | outlines
        mesh = _from_drawing(domain, drawing, [p for parts in outlines.values() for p in parts])
    if is_drawn(domain) and domain.h is None:
        mesh.notes.append(f"domain.h is not given: using {planned(domain)[0]:g}")
    if domain.file and (pieces := _components(mesh.cells, len(mesh.points)).max() + 1) > 1:
        mesh.notes.append(f"the habitat has {pieces} separate pieces")
    if outlines and mesh.dimension != 2:
        raise InputError('domain.subdomains: an outline needs two dimensions; write "x < 1" or so')
    for name, parts in outlines.items():
        centres = mesh.points[mesh.cells].mean(axis=1)
        mesh.zones[name] = np.flatnonzero(sum(within(rings, centres) for rings in parts))
    return mesh


def _lattice(lengths: tuple[float, ...], h: float, periodic: tuple[int, ...] = ()) -> Mesh:
    """Equal boxes cut into Kuhn's simplices. Unlike Gmsh's tetrahedra, none has an obtuse
    dihedral angle, so diffusion keeps densities positive."""
    counts = [max(1, math.ceil(length / h - 1e-9)) for length in lengths]
    for axis in periodic:  # with fewer, two cells would share all their vertices
        counts[axis] = max(counts[axis], 3)
    axes = [
        np.linspace(0, length, count + 1) for length, count in zip(lengths, counts, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    boxes = np.indices(counts).reshape(len(axes), -1).T
    simplices = []
    for order in itertools.permutations(range(len(axes))):
        path = np.vstack(
            [np.zeros(len(axes), int), np.eye(len(axes), dtype=int)[list(order)].cumsum(0)]
        )
        corners = boxes[:, None, :] + path
        simplices.append(np.ravel_multi_index(tuple(corners.T), [len(a) for a in axes]).T)
    mesh = Mesh(points, np.stack(simplices, axis=1).reshape(-1, len(axes) + 1))
    _name_box_sides(mesh, lengths)
    if periodic:
        _join(mesh, lengths, counts, periodic)
    return mesh


def _join(
    mesh: Mesh, lengths: tuple[float, ...], counts: list[int], periodic: tuple[int, ...]
) -> None:
    places = np.indices([count + 1 for count in counts]).reshape(len(counts), -1)
    for axis in periodic:
        places[axis] %= counts[axis]
        for side in BOX_SIDES[len(counts)][axis]:
            del mesh.sides[side]
    mesh.originals = np.ravel_multi_index(tuple(places), np.add(counts, 1))
    mesh.periods = tuple(length * (axis in periodic) for axis, length in enumerate(lengths))
    mesh.exterior = np.vstack([mesh.exterior[:0], *mesh.sides.values()])


def _name_box_sides(mesh: Mesh, lengths: tuple[float, ...]) -> None:
    corners = mesh.points[mesh.exterior]
    for axis, (names, length) in enumerate(zip(BOX_SIDES[len(lengths)], lengths, strict=True)):
        for name, position in zip(names, (0, length), strict=True):
            on_side = (abs(corners[..., axis] - position) <= 1e-9 * length).all(axis=1)
            mesh.sides[name] = mesh.exterior[on_side]


def _components(simplices: Array, vertices: int) -> Array:
    """Per vertex, the number of the connected piece that it belongs to."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    edges = faces(simplices, 2)
    links = coo_matrix((np.ones(len(edges), bool), tuple(edges.T)), shape=(vertices, vertices))
    return connected_components(links, directed=False)[1]


def _name_shores(mesh: Mesh, drawing: Lake) -> None:
    holes = [hole for rings in drawing.pieces for hole in rings[1:]]
    facets = mesh.exterior
    mesh.sides["outer"] = facets
    if not holes:
        return
    loop_of = _components(facets, len(mesh.points))[facets[:, 0]]
    loops, samples, loop_of = np.unique(loop_of, return_index=True, return_inverse=True)
    shores = [*holes, *(rings[0] for rings in drawing.pieces)]
    middles = mesh.points[facets[samples]].mean(axis=1)
    nearest = np.array(
        [
            np.argmin([outline.distance(s, middles[loop]) for s in shores])
            for loop in range(len(loops))
        ]
    )[loop_of]
    mesh.sides = {"outer": facets[nearest >= len(holes)], "holes": facets[nearest < len(holes)]}
    mesh.sides |= {f"hole{number + 1}": facets[nearest == number] for number in range(len(holes))}


def _from_drawing(domain: Domain, drawing: Lake, outlines: list[list[Array]]) -> Mesh:
    job: Json = {
        "source": str(domain.file or "domain"),
        "h": planned(domain)[0],
        "origin": drawing.pieces[0][0][0].tolist() if domain.shape == "polygon" else [0.0, 0.0],
        "pieces": [[corners.tolist() for corners in rings] for rings in drawing.pieces],
        "outlines": [[corners.tolist() for corners in rings] for rings in outlines],
    }
    if domain.shape == "disk":
        job["radius"] = domain.size[0]
    if domain.may_fill and planned(domain)[1] >= _FILLED_FROM:
        job["lines"] = True

    def finish(mesh: Mesh) -> None:
        mesh.notes += drawing.notes
        if domain.shape in BOXES:
            _name_box_sides(mesh, domain.size)
        else:
            _name_shores(mesh, drawing)

    path = cache_folder("meshes") / f"{digest(json.dumps([job, domain.shape]), _versions())}.npz"
    try:
        return Mesh.load(path)
    except Exception:  # missing or damaged: either way it is made again
        mesh = _run_gmsh(job)
    if job.pop("lines", False):
        mesh = fill(mesh, job["h"]) or _run_gmsh(job)
    finish(mesh)
    try:
        with replacing(path) as scratch:
            mesh.save(scratch)
    except OSError:
        pass  # a full cache only costs time
    return mesh


def _from_file(domain: Domain) -> Mesh:
    assert domain.file is not None
    kind = domain.file.suffix.lower()
    if kind == ".xdmf":
        from fvepp.habitat.xdmf import read_mesh

        mesh = read_mesh(domain.file)
    else:
        mesh = copy.deepcopy(_gmsh_file(domain.file, domain.h, domain.file.stat().st_mtime_ns))
    if domain.h is not None and kind != ".geo":
        mesh.notes.append(f"domain.h has no effect: a {kind} file is already meshed")
    return mesh


@functools.lru_cache(maxsize=1)
def _gmsh_file(path: Path, h: float | None, _modified: int) -> Mesh:
    """Kept for the next member of a sweep, but not on disk: a .geo may include other files."""
    return _run_gmsh({"source": str(path), "file": str(path), "h": h})


@functools.cache
def _versions() -> str:
    found = importlib.util.find_spec("gmsh")
    if found is None or found.origin is None:
        raise InputError("meshing this habitat needs Gmsh: pip install gmsh")
    version = re.search(r"GMSH_API_VERSION = .*", Path(found.origin).read_text()[:4000])
    return f"{VERSION} {version and version[0]}"


def _run_gmsh(job: Json) -> Mesh:
    _versions()
    with tempfile.TemporaryDirectory(prefix="fvepp-") as folder:
        output = Path(folder, "mesh.npz")
        command = [sys.executable, "-P", "-m", "fvepp.habitat.gmsh_process", str(output)]
        done = run_child(command, json.dumps(job))
        if output.exists():
            return Mesh.load(output)
    message = done.stderr.strip().rpartition("\n")[2]
    if done.returncode == 1 and "Error" in message:
        raise RunError(f"Gmsh could not run: {message}")
    raise InputError(
        message if done.returncode == 2 else f"{job['source']}: Gmsh stopped without a mesh"
    )
