"""The XDMF files that tell ParaView what the HDF5 files hold.

Users' names appear only as escaped attribute values: files and datasets are named by number.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from fvepp.habitat.mesh import GROUPS, Mesh
from fvepp.runtime.types import Array

MESH_DATA = "mesh.h5"
_GROUPS_SHOWN = 32  # of each kind; a coast may have a thousand islands
_TOPOLOGIES = {1: "Polyvertex", 2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}


def snapshot_file(number: int) -> str:
    return f"fields/{number:06d}.h5"


def _item(location: str, shape: tuple[int, ...], kind: str, size: int = 8) -> str:
    return (
        f'<DataItem Format="HDF" DataType="{kind}" Precision="{size}" '
        f'Dimensions="{" ".join(map(str, shape))}">{location}</DataItem>'
    )


def _attribute(name: str, centre: str, item: str) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    return (
        f' <Attribute Name="{escape(printable)}" AttributeType="Scalar" Center="{centre}">'
        f"{item}</Attribute>\n"
    )


def document(body: str) -> str:
    head = '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0"><Domain>\n'
    return f"{head}{body}</Domain></Xdmf>\n"


@dataclass(frozen=True)
class Index:
    """The XDMF text that describes the arrays of a result on a mesh of this size."""

    vertices: int
    cells: tuple[int, ...]  # their number, and their corners
    mesh: str = MESH_DATA  # the file that holds them

    def grid(self, inner: str, attributes: str = "") -> str:
        """The mesh, with the XML `inner` inside."""
        count, corners = self.cells
        return (
            f'<Grid Name="habitat" GridType="Uniform"{attributes}>\n'
            f' <Topology TopologyType="{_TOPOLOGIES[corners]}" NumberOfElements="{count}" '
            f'NodesPerElement="{corners}">'
            f"{_item(f'{self.mesh}:/cells', (count, corners), 'Int')}"
            '</Topology>\n <Geometry GeometryType="XYZ">'
            f"{_item(f'{self.mesh}:/points', (self.vertices, 3), 'Float')}</Geometry>\n"
            f"{inner}</Grid>\n"
        )

    def fields(self, file: str, datasets: Mapping[str, str]) -> str:
        """`datasets` maps the name of each to its place in `file`."""
        return "".join(
            _attribute(name, "Node", _item(f"{file}:/{dataset}", (self.vertices,), "Float"))
            for name, dataset in datasets.items()
        )

    def moment(self, t: float, file: str, datasets: Mapping[str, str]) -> str:
        """Those `fields` at time `t`."""
        return self.grid(f' <Time Value="{float(t)!r}"/>\n{self.fields(file, datasets)}')

    def steady(self, inner: str, attributes: str = "") -> str:
        """A whole file, of one `grid`. PyVista opens no grid without a time, and meshio none with
        one. VTK follows the reference to a copy that has one, which meshio takes for a remark."""
        timed = self.grid(f' <Time Value="0"/>\n{inner}')
        remark = (
            f' <Information Name="timed" Value=""><![CDATA[<main/>]]>\n{timed} </Information>\n'
        )
        reference = ' Reference="/Xdmf/Domain/Grid/Information/Grid"'
        return document(self.grid(inner + remark, reference + attributes))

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
    """The datasets of mesh.h5, and its XDMF file. That has a single grid, the only form that
    every reader opens. Its arrays of 0 and 1 show the groups, and GROUPS says exactly what they
    hold."""
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dimension)])
    arrays, shown = {"points": points, "cells": mesh.cells.astype(np.int64)}, []
    record: dict[str, object] = {"periods": mesh.periods}
    if mesh.originals is not None:
        arrays["originals"], record["originals"] = mesh.originals, f"{MESH_DATA}:/originals"
    for kind, groups, centre, count in (
        ("sides", mesh.sides, "Node", len(points)),
        ("subdomains", mesh.zones, "Cell", len(mesh.cells)),
    ):
        record[kind] = {name: f"{MESH_DATA}:/{kind}{n}" for n, name in enumerate(groups)}
        for number, (name, members) in enumerate(groups.items()):
            arrays[f"{kind}{number}"] = members.astype(np.int64)
            if number < _GROUPS_SHOWN:
                marks = arrays[f"{kind}{number}_marks"] = np.zeros(count, np.int32)
                marks[members] = 1
                item = _item(f"{MESH_DATA}:/{kind}{number}_marks", (count,), "Int", 4)
                shown.append(_attribute(name, centre, item))
    index = Index(len(points), mesh.cells.shape)
    return arrays, index.steady("".join(shown), f' {GROUPS}="{escape(json.dumps(record))}"')
