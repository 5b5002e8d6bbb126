"""Pictures of time series: a run's series and phase portrait, and any series' diagnostics."""

import numpy as np
from matplotlib.figure import Figure

from fvepp.results.reader import Result
from fvepp.runtime.types import Array, Json
from fvepp.view.colours import colour
from fvepp.view.style import panels, text


def signal_columns(result: Result) -> tuple[str, dict[str, Array]]:
    """Each species' series at the first probe, or else its mean; and the words for which."""
    prefix = f"{result.species[0]}_at_"
    probe = next(
        (name.removeprefix(prefix) for name in result.series if name.startswith(prefix)), None
    )
    suffix, words = (f"at_{probe}", f"at {probe}") if probe else ("mean", "(habitat mean)")
    words = words if result.summary["dimension"] else "(well mixed)"
    return words, {name: result.series[f"{name}_{suffix}"] for name in result.species}


def series(result: Result) -> Figure:
    columns, t = result.series, result.series["t"]
    figure, axes = panels(len(result.species) + 1, 1, 9.2, 2.2, sharex=True)
    words, signals = signal_columns(result)
    for index, name in enumerate(result.species):
        panel = axes[index, 0]
        band = columns[f"{name}_min"], columns[f"{name}_max"]
        style = {"color": colour(index), "alpha": 0.2, "linewidth": 0}
        if spatial := result.summary["dimension"]:
            panel.fill_between(t, *band, label="range over the habitat", **style)
        if words.startswith("at"):
            panel.plot(t, signals[name], color="0.25", linewidth=0.6, label=text(words))
        panel.plot(t, columns[f"{name}_mean"], color=colour(index), linewidth=1.2, label="mean")
        panel.set_ylabel(text(name))
        if spatial:
            panel.legend(
                loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False, fontsize=8
            )
        axes[-1, 0].plot(t, columns[f"{name}_totalvar"], color=colour(index), label=text(name))
    axes[-1, 0].set(xlabel="t", ylabel="total variation", xlim=(0, t[-1] or 1))
    axes[-1, 0].legend(frameon=False, fontsize=8)
    return figure


def portrait(names: list[str], values: list[Array], rest: list[float] | None = None) -> Figure:
    """The first two variables against each other, and with a third, all three."""
    figure, axes = panels(1, 1 + (len(values) > 2), 5.0, 4.2)
    flat, late = axes[0, 0], len(values[0]) * 3 // 4
    flat.plot(*values[:2], color="0.7", linewidth=0.6, label="whole orbit")
    flat.plot(*(v[late:] for v in values[:2]), color=colour(0), linewidth=1.1, label="last quarter")
    flat.plot(*(v[0] for v in values[:2]), "o", color=colour(2), label="start")
    if rest:
        flat.plot(*rest[:2], "x", color=colour(1), label="equilibrium")
    flat.set(xlabel=text(names[0]), ylabel=text(names[1]))
    flat.legend(fontsize=8)
    if len(values) > 2:
        axes[0, 1].remove()
        solid = figure.add_subplot(1, 2, 2, projection="3d")
        solid.plot(*values[:3], color=colour(0), linewidth=0.6)
        solid.set(xlabel=text(names[0]), ylabel=text(names[1]), zlabel=text(names[2]))
        solid.set_box_aspect(None, zoom=0.8)
        solid.locator_params(nbins=4)
    return figure


def phase(result: Result) -> Figure:
    words, signals = signal_columns(result)
    rest = result.summary["prediction"].get("equilibrium")
    figure = portrait(list(signals), list(signals.values()), rest and list(rest.values()))
    figure.suptitle(text(f"Densities {words}"))
    return figure


def lyapunov(result: Result) -> Figure:
    figure, [[axes]] = panels(1, 1)
    record = result.summary["lyapunov"]
    axes.semilogy(record["t"], np.array(record["value"], float), color=colour(0))
    axes.set(xlabel="t", ylabel="Lyapunov functional")
    return figure


def diagnostics(found: Json, name: str) -> Figure:
    """Of the species `name`, from what `diagnose` has `found`."""
    figure, [[power, correlation, plateau]] = panels(1, 3, 4.0, 3.3)
    power.semilogy(*found["spectrum"].values(), color=colour(0), linewidth=0.8)
    power.set(xlabel="frequency", ylabel=text(f"power of {name}"))
    correlation.plot(*found["autocorrelation"].values(), color=colour(0), linewidth=0.8)
    correlation.set(xlabel="lag", ylabel="autocorrelation")
    cluster = found["cluster"]
    plateau.semilogx(cluster["n"], cluster["slope"], "o-", color=colour(0), markersize=3)
    plateau.set(xlabel="neighbours n", ylabel="d log n / d log R", title="no plateau")
    plateau.set_ylim(0, 1.3 * max([2, *cluster["slope"]]))
    if cluster["dimension"] is not None:
        plateau.axhline(cluster["dimension"], color=colour(1), linestyle="--")
        plateau.set_title(f"cluster dimension {cluster['dimension']:.2f}")
    return figure
