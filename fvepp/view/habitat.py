"""Pictures of a case before it is run: the habitat with its named parts, and the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fvepp.case.case import Case
from fvepp.data.field import Sampled
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.of_case import case_mesh
from fvepp.view.fields import Canvas, per_species
from fvepp.view.maps import as_map
from fvepp.view.style import panels, text

_SIDES, _ZONES = colormaps["tab10"].colors, colormaps["Set2"].colors[:7]
_HATCHES = ("///", "\\\\\\", "...", "|||", "---", "xxx", "ooo")
_MOST_EDGES_DRAWN = 30_000  # cells; more would be a grey haze


def case_figures(case: Case) -> Iterator[tuple[str, Figure]]:
    mesh = case_mesh(case) if case.domain else None
    if mesh is not None:
        yield "habitat", _habitat(case, mesh)
    fields = {
        name: field
        for name, field in case.model.data.items()
        if isinstance(field, Sampled) and (mesh is not None or not field.axes)
    }
    if fields:
        yield "data", _data(case, fields, mesh)


def _habitat(case: Case, mesh: Mesh) -> Figure:
    options = (
        {"subplot_kw": {"projection": "3d", "computed_zorder": False}}
        if mesh.dimension == 3
        else {}
    )
    figure, [[axes]] = panels(1, 1, 8.4, 2.6 if mesh.dimension == 1 else 6.4, **options)
    figure.set_layout_engine("compressed")
    # The islands one by one say more than all together, unless they are too many to list.
    sides = {name: facets for name, facets in mesh.sides.items() if len(facets)}
    if "holes" in sides and any(name.startswith("hole") and name[4:].isdigit() for name in sides):
        few = len(sides) <= len(_SIDES) + 1
        sides = {n: f for n, f in sides.items() if (n != "holes" if few else not n[4:].isdigit())}
    draw = (_on_a_line, _in_a_plane, _in_space)[mesh.dimension - 1]
    keys = draw(axes, case, mesh, dict(list(sides.items())[: len(_SIDES)]))
    for name, point in case.output.probes.items():
        place = [*point, 0, 0][: max(mesh.dimension, 2)]
        axes.plot(*([value] for value in place), "k+", markersize=9, zorder=5)
        axes.text(*place, f"  {text(name)}", fontsize=8, zorder=5, verticalalignment="bottom")
    if hidden := max(len(sides) - len(_SIDES), 0) + max(len(mesh.zones) - len(_ZONES), 0):
        keys.append(Line2D([], [], linestyle="none", label=f"and {hidden} more, not shown"))
    if keys:
        figure.legend(handles=keys, loc="outside right upper", frameon=False, fontsize=9)
    noun = ("Length", "Area", "Volume")[mesh.dimension - 1]
    unit = {1000.0: " km²", 1.0: " m²"}.get(
        case.frame.metres if case.frame and noun == "Area" else 0, ""
    )
    axes.set_title(
        f"{noun} {mesh.volumes.sum():,.6g}{unit}; {len(mesh.points):,} vertices", fontsize=10
    )
    return figure


def _zone_label(mesh: Mesh, name: str) -> str:
    share = mesh.volumes[mesh.zones[name]].sum() / mesh.volumes.sum()
    return f"inside({text(name)}): {100 * share:.3g}%"


def _on_a_line(axes: Any, _case: Case, mesh: Mesh, sides: dict[str, Any]) -> list[Any]:
    x, keys = mesh.points[:, 0], []
    axes.hlines(np.zeros(len(mesh.cells)), *x[mesh.cells].T, color="0.6")
    for row, (name, colour) in enumerate(zip(mesh.zones, _ZONES, strict=False), start=1):
        ends = x[mesh.cells[mesh.zones[name]]].T
        style = {"color": colour, "linewidth": 6, "label": _zone_label(mesh, name)}
        keys.append(axes.hlines(np.full(ends.shape[1], -row), *ends, **style))
    for (name, facets), colour in zip(sides.items(), _SIDES, strict=False):
        keys += axes.plot(x[facets[:, 0]], 0 * facets[:, 0], "o", color=colour, label=text(name))
    axes.set(xlabel="x", yticks=[], ylim=(-1 - min(len(mesh.zones), len(_ZONES)), 1.5))
    return keys


def _in_a_plane(axes: Any, case: Case, mesh: Mesh, sides: dict[str, Any]) -> list[Any]:
    corners, keys = mesh.points[mesh.cells], list[Any]()
    edges = {"edgecolors": "0.75", "linewidths": 0.25} if len(corners) < _MOST_EDGES_DRAWN else {}
    axes.add_collection(
        PolyCollection(corners, facecolors="0.94", **{"edgecolors": "face", **edges})
    )
    for name, colour, hatch in zip(mesh.zones, _ZONES, _HATCHES, strict=False):
        # Hatched, so that subdomains which overlap both show.
        style = {"facecolor": (*colour, 0.3), "edgecolor": colour, "hatch": hatch, "linewidth": 0}
        axes.add_collection(PolyCollection(corners[mesh.zones[name]], **style))
        keys.append(Patch(label=_zone_label(mesh, name), **style))
    axes.add_collection(LineCollection(mesh.points[mesh.exterior], colors="0.4", linewidths=0.6))
    for (name, facets), colour in zip(sides.items(), _SIDES, strict=False):
        lines = LineCollection(
            mesh.points[facets], colors=[colour], linewidths=1.6, label=text(name)
        )
        keys.append(axes.add_collection(lines))
    if mesh.periods:
        tied = mesh.points[Mesh(mesh.points, mesh.cells).exterior]
        style = {"linestyles": ":", "zorder": 1, "label": "joined to the opposite side"}
        keys.append(axes.add_collection(LineCollection(tied, colors="k", **style)))
    if case.domain and case.domain.is_outline:
        from fvepp.gis.repair import polygons, rings_of

        rings = [ring for part in polygons(case.domain.outline().shape) for ring in rings_of(part)]
        closed = [np.vstack([ring, ring[:1]]) for ring in rings]
        lines = LineCollection(closed, colors="k", linewidths=0.3, label="the file's own shore")
        keys.append(axes.add_collection(lines))
    axes.autoscale()
    as_map(axes, case.frame, np.reshape(axes.dataLim.extents, (2, 2)))
    return keys


def _in_space(axes: Any, _case: Case, mesh: Mesh, sides: dict[str, Any]) -> list[Any]:
    parts = [("", mesh.exterior, "0.8", 0.05)]
    parts += [(text(n), f, c, 0.25) for (n, f), c in zip(sides.items(), _SIDES, strict=False)]
    for name, colour in zip(mesh.zones, _ZONES, strict=False):
        skin = Mesh(mesh.points, mesh.cells[mesh.zones[name]]).exterior
        parts.append((_zone_label(mesh, name), skin, colour, 0.6))
    for _, facets, colour, alpha in parts:
        axes.add_collection3d(
            Poly3DCollection(mesh.points[facets], facecolors=colour, alpha=alpha, linewidths=0)
        )
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    axes.set(
        xlabel="x",
        ylabel="y",
        zlabel="z",
        **dict(zip(("xlim", "ylim", "zlim"), zip(low, high, strict=True), strict=True)),
    )
    axes.set_box_aspect(high - low, zoom=0.85)
    axes.locator_params(nbins=4)
    return [Patch(facecolor=colour, alpha=0.6, label=label) for label, _, colour, _ in parts[1:]]


def _data(case: Case, fields: dict[str, Sampled], mesh: Mesh | None) -> Figure:
    """As the formulas will read them: over time, or else on the mesh at t = 0."""
    figure, axes = per_species(len(fields))
    canvas = (
        mesh
        and any(f.axes for f in fields.values())
        and Canvas(mesh.points, mesh.cells, case.frame)
    )
    for index, (panel, (name, field)) in enumerate(zip(axes, fields.items(), strict=False)):
        if canvas and mesh and field.axes:
            places = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dimension)]).T
            label = name + " at t = 0" * (field.times is not None)
            canvas.draw(panel, field(np.zeros(()), *places), label, index)
        else:
            style = "steps-post" if field.stepwise else "default"
            panel.plot(field.times, field.frames(*np.zeros((3, 1))), drawstyle=style, linewidth=1)
            panel.set(xlabel="t", ylabel=text(name))
    return figure
