"""The bifurcation diagram: solid where stable, dashed where not, with thumbnails of patterns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fvepp.results.solution import StoredPoint
from fvepp.runtime.types import Json
from fvepp.view.colours import colour, colour_map, colour_range
from fvepp.view.fields import Canvas
from fvepp.view.style import text
from fvepp.view.words.branches import POINTS, branch_name, stretches

_SPECIES, _THUMBNAILS, _IN_A_ROW, _LABELLED = 3, 12, 6, 14
_STYLES = {True: ("-", 1.9), False: ("--", 1.0), None: (":", 1.0)}
_MARKS = {
    "fold": ("F", "v"),
    "branch": ("B", "s"),
    "hopf": ("H", "o"),
    "cycle-fold": ("CF", "^"),
    "cycle-branch": ("CB", "D"),
    "doubling": ("PD", "P"),
    "torus": ("T", "X"),
}
_MORE_COLOURS = "#882255", "#999933", "#332288", "#44AA99", "#AA4499"


def _colour(branch: int) -> str:
    return ("black", *map(colour, range(6)), *_MORE_COLOURS)[branch % (7 + len(_MORE_COLOURS))]


def diagram(table: Json, typical: Mapping[int, StoredPoint], sweep: list[Json]) -> Figure:
    """`typical` has a point for some branches, and `sweep` the rows of runs to draw over it."""
    names, shown = table["species"][:_SPECIES], list(typical.items())[:_THUMBNAILS]
    rows = len(names) + any(own["kind"] == "cycle" for own in table["branches"])
    heights = [3.0 + 1.5 * (rows == 1)] * len(names) + [1.9] * (rows - len(names))
    strip = 1.75 * -(-len(shown) // _IN_A_ROW)
    figure = Figure(figsize=(10, sum(heights) + strip + 0.4), dpi=110, layout="constrained")
    parts = figure.subfigures(2, height_ratios=[sum(heights), strip]) if shown else [figure]
    axes = parts[0].subplots(rows, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, name in zip(axes, [*names, None], strict=False):
        _panel(panel, table, name, sweep)
    axes[-1].set(xlabel=text(table["parameter"]))
    _labels(axes[0], table, names[0])
    parts[0].legend(handles=_legend(table, bool(sweep)), loc="outside right upper", fontsize=8)
    if shown:
        small = parts[1].subplots(-(-len(shown) // _IN_A_ROW), _IN_A_ROW, squeeze=False).ravel()
        for panel, (number, point) in zip(small, shown, strict=False):
            _thumbnail(panel, number, point)
        for spare in small[len(shown) :]:
            spare.set_axis_off()
    return figure


def _heights(point: Json, name: str | None) -> list[float]:
    """Its largest and least density; without a species, its period."""
    if name:
        return [point["max"][name], point["min"][name]]
    is_hopf = point.get("kind") == "hopf"
    return [2 * np.pi / point["omega"] if is_hopf else point.get("period") or np.nan]


def _panel(panel: Any, table: Json, name: str | None, sweep: list[Json]) -> None:
    for number, branch in enumerate(table["branches"]):
        for stable, points in stretches(table, number) if name or branch["kind"] == "cycle" else ():
            (style, width), heights = _STYLES[stable], np.array([_heights(p, name) for p in points])
            for end in (0, -1) if not name else ():  # a doubled branch starts at twice the period
                heights[end] *= 1 + (heights[end, 0] < 0.6 * heights[1 if not end else -2, 0])
            single = branch["kind"] == "steady" and branch["uniform"]
            values = [point["value"] for point in points]
            lines = heights[:, :1] if single else heights
            panel.plot(values, lines, style, color=_colour(number), linewidth=width)
    for own in (own for own in table["special"] if name or "period" in own):
        marked = _heights(own, name)
        panel.plot([own["value"]] * len(marked), marked, **_mark(own["kind"]))
    for key in (f"{name}_min", f"{name}_max") if name else ("period",):
        pairs = np.array([(row[table["parameter"]], row.get(key)) for row in sweep], float)
        panel.plot(*pairs.reshape(-1, 2).T, **_SIMULATED)
    panel.margins(y=0.09)
    panel.set_ylim(colour_range(*panel.get_ylim()))  # so that rounding does not show
    panel.set_ylabel(text(f"{name}: least and largest") if name else "period")


_SIMULATED = {"marker": "x", "linestyle": "", "color": "red", "markersize": 7, "zorder": 4}


def _mark(kind: str) -> Json:
    colours = {"color": "black", "markerfacecolor": "white"}
    return {"marker": _MARKS[kind][1], "linestyle": "", "markersize": 5.5, "zorder": 3, **colours}


def _labels(panel: Any, table: Json, name: str) -> None:
    """Beside as many special points as have room."""
    taken, sizes = list[Any](), np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1)
    for own in table["special"]:
        place = np.array([own["value"], own["max"][name]])
        if len(taken) < _LABELLED and all(
            (abs(place - p) > [0.09, 0.06] * sizes).any() for p in taken
        ):
            taken.append(place)
            label = f"{_MARKS[own['kind']][0]} {own['value']:.4g}"
            behind = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
            options = {"textcoords": "offset points", "fontsize": 8, "bbox": behind}
            side = 1 if place[0] < panel.get_xlim()[0] + 0.1 * sizes[0] else -1
            panel.annotate(
                label, place, (5 * side, 6), ha="left" if side > 0 else "right", **options
            )


def _legend(table: Json, has_sweep: bool) -> list[Line2D]:
    entries: list[Json] = [
        {"color": _colour(n), "label": f"{n}: {branch_name(own, table['habitat'])}"}
        for n, own in enumerate(table["branches"][:24])
    ]
    found = {stable for n in range(len(table["branches"])) for stable, _ in stretches(table, n)}
    for stable, word in ((True, "stable"), (False, "unstable"), (None, "not known")):
        style, width = _STYLES[stable]
        entries += [{"color": "0.4", "linestyle": style, "linewidth": width, "label": word}] * (
            stable in found
        )
    for kind in dict.fromkeys(own["kind"] for own in table["special"]):
        entries.append(_mark(kind) | {"label": f"{_MARKS[kind][0]}: {POINTS[kind]}"})
    entries += [_SIMULATED | {"label": "simulated"}] * has_sweep
    return [Line2D([], [], **own) for own in entries]


def _thumbnail(panel: Any, number: int, point: StoredPoint) -> None:
    """Of the species that varies most: on a line its profile, or a cycle in space and time; else
    its map, a cycle's at the moment when that is least uniform."""
    own, canvas = point.solution, Canvas(point.points, point.cells, None)
    u = own.at(np.arange(120 if own.clock else 1) / 120)[:, point.vertices]
    species = int((np.ptp(u, axis=1).max(axis=0) / (own.sizes + 1e-300)).argmax())
    u, x, colours = u[..., species], point.points[:, 0], colour_map(species)
    if canvas.dimension > 1:
        (low, high), field = np.sort(point.points[:, :2], axis=0)[[0, -1]], u[np.ptp(u, 1).argmax()]
        extent = low[0], high[0], low[1], high[1]
        panel.imshow(canvas.sample(field), colours, origin="lower", extent=extent)
    elif own.clock:
        rows = list(map(canvas.sample, np.roll(u, len(u) // 2 - u.max(axis=1).argmax(), 0)))
        panel.pcolormesh(canvas.sample(x), np.arange(len(u)), rows, cmap=colours, rasterized=True)
        panel.set_ylabel("one period", fontsize=8)
    else:
        panel.plot(canvas.sample(x), canvas.sample(u[0]), color=_colour(number))
    caption = text(f"{number}: {point.species[species]} at {own.value:.3g}")
    panel.set_title(caption, fontsize=8, color=_colour(number))
    panel.set(xticks=[], yticks=[])
    panel.set_xlabel("x" * (canvas.dimension == 1), fontsize=8)
