"""Pictures in two parameters: the stability chart, and the regions round a meeting."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from fvepp.runtime.types import Json
from fvepp.view.colours import KIND_COLOURS, STABLE
from fvepp.view.style import panels, text
from fvepp.view.words.meetings import MEETINGS
from fvepp.view.words.phrases import KINDS

_UNFOLDED, _LABELLED = 6, 12
_SHADES = {"uniform": STABLE, "first": "#cfe2f3", "second": "#fbdcc4", "mixed": "#e6d3ee"}


def chart_figures(report: Json) -> Iterator[tuple[str, Figure]]:
    meetings = report.get("meetings", [])
    yield "chart", chart(report["chart"], meetings)
    unfolded = [(n, own) for n, own in enumerate(meetings, start=1) if "regions" in own]
    for number, own in unfolded[:_UNFOLDED]:
        yield f"unfolding-{number}", unfolding(report["chart"], own)


def chart(data: Json, meetings: list[Json]) -> Figure:
    figure, [[axes]] = panels(1, 1, 6.8, 4.8)
    columns, curves = data["columns"], data.get("curves", [])
    across = np.array([column["value"] for column in columns])
    _shade(axes, data, across)
    for kind, shade in KIND_COLOURS.items():
        own = [curve for curve in curves if curve["kind"] == kind]
        for number, curve in enumerate(own):
            label = None if number else "fold or invasion" if kind == "steady" else KINDS[kind]
            axes.plot(*np.transpose(curve["points"])[::-1], color=shade, linewidth=1.3, label=label)
        followed = {curve["mode"] for curve in own}
        marks = [(c["value"], x) for c in columns for x in c["crossings"] if x["kind"] == kind]
        if dots := [
            (at, x["value"])
            for at, x in marks
            if data.get("regions") is None or x["mode"] not in followed
        ]:
            label = None if own else KINDS[kind]
            axes.plot(*np.transpose(dots), "o", color=shade, markersize=2.2, label=label)
    _mark(axes, data, meetings, np.ptp([across[[0, -1]], data["range"]], axis=1))
    axes.set(xlabel=text(data["across"]), ylabel=text(data["parameter"]), title="Stability chart")
    axes.set(xlim=across[[0, -1]], ylim=data["range"])
    if axes.get_legend_handles_labels()[0]:
        figure.legend(fontsize=8, loc="outside right upper")
    return figure


def _shade(axes: Any, data: Json, across: Any) -> None:
    columns, regions = data["columns"], data.get("regions")
    for number, rings in enumerate(regions or []):
        outline = Path.make_compound_path(*(Path(np.flip(own, 1), closed=True) for own in rings))
        axes.add_patch(PathPatch(outline, color=STABLE, lw=0, label=None if number else "stable"))
    for rank in range(max(len(column["stable"]) for column in columns) * (regions is None)):
        ends = [c["stable"][rank] if len(c["stable"]) > rank else [np.nan] * 2 for c in columns]
        axes.fill_between(
            across, *np.transpose(ends), color=STABLE, label=None if rank else "stable"
        )
    if (missing := np.array(["reason" in column for column in columns])).any():
        options = {"color": "0.9", "step": "mid", "label": "not analysed", "zorder": 0}
        axes.fill_between(across, *data["range"], where=missing, **options)


def _mark(axes: Any, data: Json, meetings: list[Json], sizes: Any) -> None:
    """Each has its number in the report. Those where the state is already unstable are hollow."""
    taken: list[Any] = []
    for number, own in enumerate(meetings, start=1):
        place = np.array([own["values"][data[key]] for key in ("across", "parameter")])
        axes.plot(*place, "o", color="black", mfc="black" if own["is_first"] else "white", ms=4.5)
        if number <= _LABELLED and all((abs(place - p) > [0.1, 0.04] * sizes).any() for p in taken):
            taken.append(place)
            label = f"{number} {MEETINGS[own['kind']][1]}"
            left = place[0] < data["columns"][0]["value"] + 0.1 * sizes[0]
            top = place[1] > data["range"][1] - 0.1 * sizes[1]
            behind = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
            options = {"textcoords": "offset points", "fontsize": 8, "bbox": behind}
            axes.annotate(label, place, (5 if left else -28, -13 if top else 6), **options)
    for name, short in (MEETINGS[kind] for kind in dict.fromkeys(own["kind"] for own in meetings)):
        axes.plot([], [], "o", color="black", ms=4.5, label=f"{short}: {name}")


def unfolding(data: Json, meeting: Json) -> Figure:
    figure, [[axes]] = panels(1, 1, 9.0, 4.8)
    names, regions = (data["across"], data["parameter"]), meeting["regions"]

    def pair(values: Json) -> Any:
        return np.array([values[name] for name in names])

    centre = pair(meeting["values"])
    offsets = np.array([pair(region["point"]) - centre for region in regions])
    sizes = 1.35 * abs(offsets).max(axis=0)
    rays = np.array([pair(own["direction"]) / sizes for own in meeting["boundaries"]])
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    for number, (region, ray, following) in enumerate(
        zip(regions, rays, np.roll(rays, -1, 0), strict=True)
    ):
        between = (ray + following) / np.linalg.norm(ray + following)
        outline = centre + 4 * sizes * np.array([0 * ray, ray, between, following])
        shades = [_SHADES[name] for name in region["stable"]] or ["white"]
        look = {"facecolor": shades[0], "hatch": "///" * (len(shades) > 1), "edgecolor": shades[-1]}
        label = textwrap.fill(f"{number + 1}: {region['says']}", 44)
        axes.fill(
            *outline.T, **look | ({} if region["stable"] else {"edgecolor": "0.7"}), label=label
        )
        axes.plot(*outline[:2].T, color="0.25", linewidth=0.9, zorder=3)
        axes.plot(*(centre + offsets[number]), "k.", zorder=4)
        # A narrow region has room for its number only far from the centre.
        place = centre + 0.88 * sizes * between / abs(between).max()
        axes.text(*place, str(number + 1), ha="center", va="center", fontweight="bold", zorder=5)
    for axis, middle, size, name in zip(
        (axes.xaxis, axes.yaxis), centre, sizes, names, strict=True
    ):
        axes.set(**{f"{axis.axis_name}lim": (middle - size, middle + size)})
        axis.set(major_locator=MaxNLocator(5), label_text=text(name))
    axes.ticklabel_format(useOffset=False)
    axes.set_title(f"Round the {MEETINGS[meeting['kind']][0]} point")
    figure.legend(
        fontsize=8, loc="outside right upper", title="Dots are points to simulate", title_fontsize=8
    )
    return figure
