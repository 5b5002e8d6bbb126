"""The XDMF files that tell ParaView what the HDF5 files hold.

Users' names appear only as escaped attribute values: files and datasets are named by number.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from fvepp.habitat.mesh import GROUP, Mesh
from fvepp.runtime.types import Array

MESH_DATA = "mesh.h5"
_TOPOLOGIES = {1: "Polyvertex", 2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}


def snapshot_file(number: int) -> str:
    return f"fields/{number:06d}.h5"


def _item(location: str, shape: tuple[int, ...], kind: str) -> str:
    return (
        f'<DataItem Format="HDF" DataType="{kind}" Precision="8" '
        f'Dimensions="{" ".join(map(str, shape))}">{location}</DataItem>'
    )


def document(body: str) -> str:
    head = '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0"><Domain>\n'
    return f"{head}{body}</Domain></Xdmf>\n"


@dataclass(frozen=True)
class Index:
    """The XDMF text that describes the arrays of a result on a mesh of this size."""

    vertices: int
    cells: tuple[int, ...]  # their number, and their corners

    def grid(
        self, name: str, inner: str = "", dataset: str = "cells", shape: tuple[int, ...] = ()
    ) -> str:
        """The mesh, with the XML `inner` inside. For a part of it, `dataset` names the part's
        simplices and `shape` gives their number and corners."""
        count, corners = shape or self.cells
        return (
            f'<Grid Name="{name}" GridType="Uniform">\n'
            f' <Topology TopologyType="{_TOPOLOGIES[corners]}" NumberOfElements="{count}" '
            f'NodesPerElement="{corners}">'
            f"{_item(f'{MESH_DATA}:/{dataset}', (count, corners), 'Int')}"
            '</Topology>\n <Geometry GeometryType="XYZ">'
            f"{_item(f'{MESH_DATA}:/points', (self.vertices, 3), 'Float')}</Geometry>\n"
            f"{inner}</Grid>\n"
        )

    def moment(self, t: float, file: str, datasets: Mapping[str, str]) -> str:
        """The fields at time `t`. `datasets` maps the name of each to its place in `file`."""
        arrays = "".join(
            f' <Attribute Name="{escape(name)}" AttributeType="Scalar" Center="Node">'
            f"{_item(f'{file}:/{dataset}', (self.vertices,), 'Float')}</Attribute>\n"
            for name, dataset in datasets.items()
        )
        return self.grid("habitat", f' <Time Value="{float(t)!r}"/>\n{arrays}')

    def snapshot(self, number: int, t: float, names: list[str]) -> str:
        """That snapshot of a run, whose species have these `names`."""
        return self.moment(t, snapshot_file(number), {n: f"u{i}" for i, n in enumerate(names)})

    @staticmethod
    def series(snapshots: list[str]) -> str:
        """One temporal collection that repeats the mesh at each time: the form that ParaView and
        PyVista both read as a single grid."""
        opening = '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
        return document(f"{opening}{''.join(snapshots)}</Grid>\n")


def describe_mesh(mesh: Mesh) -> tuple[dict[str, Array], str]:
    """The datasets of mesh.h5, and an XDMF file with a further grid for each side and subdomain."""
    index = Index(len(mesh.points), mesh.cells.shape)
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dimension)])
    arrays, grids = (
        {"points": points, "cells": mesh.cells.astype(np.int64)},
        [index.grid("habitat")],
    )
    groups = [
        *mesh.sides.items(),
        *((name, mesh.cells[cells]) for name, cells in mesh.zones.items()),
    ]
    for number, (name, members) in enumerate(groups):
        if len(members):
            arrays[f"group{number}"] = members.astype(np.int64)
            label = f' <Information Name="{GROUP}" Value="{escape(name)}"/>\n'
            grids.append(index.grid(f"group{number}", label, f"group{number}", members.shape))
    return arrays, document("".join(grids))
