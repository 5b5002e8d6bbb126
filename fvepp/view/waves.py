"""Pictures of travelling waves: the profile, phase portraits, diagnostics and the wave train."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from fvepp.analysis.waves.orbits import Orbit
from fvepp.runtime.types import Json
from fvepp.view import series
from fvepp.view.colours import colour
from fvepp.view.style import panels, text


def wave_figures(report: Json, orbit: Orbit | None) -> Iterator[tuple[str, Figure]]:
    """The pictures for a `report` of `waves`, by name, and for its `orbit` if there is one."""
    if trains := [train for train in report.get("wave_trains", []) if train["points"]]:
        yield "wave-train", _trains(trains)
    if orbit is None:
        return
    names = report["variables"]
    densities = [index for index, name in enumerate(names) if not name.endswith("'")]
    sizes = abs(orbit.states[densities]).max(axis=0)
    # Past this a blow-up would flatten everything before it.
    shown = np.cumsum(sizes > 10 * sizes[0]) == 0 if orbit.kind == "blow-up" else sizes >= 0
    period = report["orbit"].get("period")
    early = orbit.times <= 25 * period if period else shown
    figure, [[axes]] = panels(1, 1, 9.0, 3.2)
    for number, index in enumerate(densities):
        axes.plot(
            orbit.times[early],
            orbit.states[index, early],
            color=colour(number),
            linewidth=1,
            label=text(names[index]),
        )
    speed = report["orbit"]["speed"]
    axes.set(xlabel="ζ = x − vt", ylabel="density", title=f"v = {speed:g}: {orbit.kind}")
    axes.legend(fontsize=8)
    yield "profile", figure
    order = [*densities[:2], *(index for index in range(len(names)) if index not in densities[:2])][
        :3
    ]
    rest = next((point["values"] for point in report["fixed_points"] if point["selected"]), None)
    fixed = rest and [rest.get(names[index], 0.0) for index in order]
    yield (
        "phase",
        series.portrait([names[i] for i in order], list(orbit.states[order][:, shown]), fixed),
    )
    if (found := report["orbit"].get("diagnostics")) and found["spectrum"]:
        yield "diagnostics", series.diagnostics(found, names[0])


def _trains(trains: list[Json]) -> Figure:
    figure, [[size, length]] = panels(1, 2)
    for count, train in enumerate(trains):
        points = train["points"]
        speeds = [point["speed"] for point in points]
        for index, name in enumerate(points[0]["amplitude"]):
            amplitudes = [point["amplitude"][name] for point in points]
            size.plot(speeds, amplitudes, color=colour(index), label=None if count else text(name))
        length.plot(speeds, [point["wavelength"] for point in points], color=colour(0))
        for panel in (size, length):
            panel.axvline(
                train["from_speed"],
                color="0.4",
                linestyle="--",
                linewidth=1,
                label=None if count else "Hopf speed",
            )
    size.set(xlabel="speed v", ylabel="amplitude (half-range)")
    length.set(xlabel="speed v", ylabel="wavelength")
    size.legend(fontsize=8)
    return figure
