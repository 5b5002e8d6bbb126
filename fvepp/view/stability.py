"""Diagrams of an analysis: dispersion, spectrum, crossings, mode shapes, charts and sweeps."""

import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fvepp.analysis.linear.modes import Modes
from fvepp.results.shapes import Shapes
from fvepp.runtime.types import Array, Json
from fvepp.view.chart import chart_figures
from fvepp.view.colours import KIND_COLOURS, STABLE, colour
from fvepp.view.shapes import shape_figures
from fvepp.view.style import panels, text
from fvepp.view.words.phrases import KINDS


def analysis_figures(report: Json, modes: Modes | Shapes) -> Iterator[tuple[str, Figure]]:
    """The pictures for a `report` of `analyze`, by name. `modes` are its habitat's, or
    the fields that were found on a mesh."""
    if report.get("dispersion"):
        yield "dispersion", dispersion(report)
    if "roots" in report and report["rightmost"]["re"] is not None:
        yield "spectrum", spectrum(report)
    if "parameter" in report:
        yield "crossings", crossings(report)
    if isinstance(modes, Shapes):
        yield from shape_figures(modes, report.get("parameter", ""))
    elif modes.spatial:
        yield (
            "modes",
            mode_shapes([(mu, *modes.shape(k)) for k, mu in enumerate(modes.up_to(0.0)[:6])]),
        )
    if "chart" in report:
        yield from chart_figures(report)


def dispersion(report: Json) -> Figure:
    figure, [[axes]] = panels(1, 1, 5.8, 4.0)
    exact = report["dispersion"]
    axes.axhline(0, color="0.6", linewidth=0.8)
    for number, (low, high) in enumerate(exact["unstable_k"]):
        axes.axvspan(
            low,
            high or exact["k"][-1],
            color=colour(1),
            alpha=0.12,
            label=None if number else "unstable",
        )
    axes.plot(exact["k"], exact["re"], color=colour(0), label="exact")
    axes.set_xlim(exact["k"][0], exact["k"][-1] or 1)
    axes.set_ylim(axes.get_ylim())
    approximate = report.get("small_delay", {}).get("dispersion")
    # An approximation that is far off would flatten the exact curve.
    if approximate and abs(approximate["re"][0] - np.mean(axes.get_ylim())) < 2 * np.ptp(
        axes.get_ylim()
    ):
        peak = max(approximate["re"])
        axes.set_ylim(min(axes.get_ylim()[0], 1.1 * peak), max(axes.get_ylim()[1], 1.1 * peak))
        axes.plot(
            approximate["k"],
            approximate["re"],
            "--",
            color="0.2",
            label="small-delay approximation",
        )
    axes.set(xlabel="wavenumber k", ylabel="growth rate Re λ", title="Dispersion relation")
    axes.legend(fontsize=8)
    return figure


def spectrum(report: Json) -> Figure:
    figure, [[axes]] = panels(1, 1, 5.8, 4.0)
    rows = [(r["re"], r["im"], mode["mu"] or 0) for mode in report["roots"] for r in mode["roots"]]
    real, imaginary, mu = np.array(rows[::-1]).T
    axes.axvline(0, color="0.6", linewidth=0.8)
    dots = axes.scatter(real, imaginary, c=mu, s=18, cmap="viridis")
    if mu.any():
        figure.colorbar(dots, label="mode μ")
    axes.set(
        xlabel="Re λ",
        ylabel="Im λ",
        title="Rightmost roots" + " of the first modes" * ("mesh" not in report),
    )
    return figure


def crossings(report: Json) -> Figure:
    figure, [[axes]] = panels(1, 1, 5.8, 4.0)
    for number, interval in enumerate(report["stable"]):
        axes.axvspan(*interval, color=STABLE, label=None if number else "stable")
    on_mesh = "mesh" in report
    uniform = on_mesh or all(c["mu"] == 0 for c in report["crossings"])
    for kind, shade in KIND_COLOURS.items():
        if found := [
            (c["value"], c["omega"] if uniform else np.sqrt(c["mu"]))
            for c in report["crossings"]
            if c["kind"] == kind and (on_mesh or c["mu"] is not None)
        ]:
            axes.plot(
                *np.transpose(found),
                "o",
                color=shade,
                markersize=2 if len(found) > 60 else 5,
                label=KINDS[kind],
            )
    for number, c in enumerate(c for c in report["crossings"] if c["mu"] is None and not on_mesh):
        label = None if number else "ever finer modes"
        axes.axvline(c["value"], color=KIND_COLOURS[c["kind"]], linestyle="--", label=label)
    for end in report["ends"]:
        below = end["value"] < report["parameters"][report["parameter"]]
        axes.axvspan(end["value"], report["range"][not below], color="0.9", label="no such state")
    axes.axvline(
        report["parameters"][report["parameter"]], color="0.2", linestyle=":", label="this case"
    )
    axes.set(
        xlabel=text(report["parameter"]),
        ylabel="frequency ω" if uniform else "wavenumber k of the mode",
        xlim=report["range"],
        title="Crossings",
    )
    axes.legend(fontsize=8)
    return figure


def mode_shapes(shapes: list[tuple[float, Array, Array, Array | None]]) -> Figure:
    """Each is (μ, points, values, triangles or None). Of a solid, one layer is drawn."""
    figure, axes = panels(2, 3, 3.5, 3.1)
    for panel, (mu, points, values, triangles) in zip(axes.flat, shapes, strict=False):
        panel.set(title=f"μ = {mu:.5g}", xlabel="x")
        if points.shape[1] == 1:
            panel.plot(np.sort(points[:, 0]), values[np.argsort(points[:, 0])], color=colour(0))
            panel.set_ylim(-1.1, 1.1)
            continue
        if points.shape[1] == 3:
            layer = abs(
                points[:, 2] - np.quantile(points[:, 2], 0.8, method="nearest")
            ) <= 0.03 * np.ptp(points[:, 2])
            points, values, triangles = points[layer], values[layer], None
        image = panel.tripcolor(
            Triangulation(*points.T[:2], triangles),
            values,
            shading="gouraud",
            cmap="viridis",
            vmin=-1,
            vmax=1,
        )
        panel.set(ylabel="y", aspect="equal")
        if panel is axes.flat[0]:
            figure.colorbar(image, ax=axes, label="mode shape", shrink=0.7)
    return figure


def sweep(table: Json) -> Figure:
    """Against the first varied key: late extremes of each species, or the growth rate."""
    first, *others = table["vary"]
    names = ["growth_rate"] if table["analyze"] else table["species"][:6]
    figure, axes = panels(len(names), 1, 7.0, 3.8 if len(names) == 1 else 2.8, sharex=True)
    for index, chosen in enumerate(itertools.product(*(table["vary"][name] for name in others))):
        fixed = dict(zip(others, chosen, strict=True))
        rows = [
            r
            for r in table["rows"]
            if r["status"] == "finished" and all(r[k] == v for k, v in fixed.items())
        ]
        label = ", ".join(f"{key} = {value}" for key, value in fixed.items())
        for panel, name in zip(axes[:, 0], names, strict=True):
            for number, key in enumerate(
                [name] if table["analyze"] else [f"{name}_min", f"{name}_max"]
            ):
                values = np.array([row[key] for row in rows], float)
                shown = (
                    text(label or ("rightmost root" if table["analyze"] else "simulated"))
                    if number == 0
                    else None
                )
                panel.plot(
                    [row[first] for row in rows],
                    values,
                    "o-",
                    color=colour(index),
                    markersize=4,
                    linewidth=0.8,
                    label=shown,
                )
            for found in table["thresholds"]:
                if found["fixed"] == fixed:
                    shade = colour(index) if others else colour(1)
                    panel.axvline(
                        found["value"],
                        color=shade,
                        linestyle="--",
                        linewidth=1,
                        label=f"predicted {KINDS[found['kind']]}, {found['value']:.5g}",
                    )
            panel.set_ylabel(
                "growth rate Re λ" if table["analyze"] else text(f"{name}: late min and max")
            )
    if table["analyze"]:
        axes[0, 0].axhline(0, color="0.6", linewidth=0.8)
    axes[-1, 0].set_xlabel(text(first))
    if len(axes[0, 0].get_legend_handles_labels()[0]) <= 14:
        axes[0, 0].legend(fontsize=8)
    return figure
