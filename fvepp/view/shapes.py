"""Pictures of a steady state that was found on a mesh, and of its critical mode."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from fvepp.results.shapes import Mode, Shapes
from fvepp.view.fields import Canvas, per_species
from fvepp.view.style import panels, text

_MOST_SPECIES = 4
_FAINT = 1e-2  # of a species' largest amplitude; below it a phase says nothing


def shape_figures(shapes: Shapes, parameter: str) -> Iterator[tuple[str, Figure]]:
    if not shapes.mesh.dimension:
        return
    figure, axes = per_species(len(shapes.names))
    canvas = Canvas(shapes.mesh.points, shapes.mesh.cells, shapes.frame)
    for index, name in enumerate(shapes.names):
        canvas.draw(axes[index], shapes.state[:, index], name, index)
    figure.suptitle("The steady state")
    yield "state", figure
    if shapes.mode:
        yield "mode", _mode(shapes, shapes.mode, parameter)


def _mode(shapes: Shapes, mode: Mode, parameter: str) -> Figure:
    moving = np.flatnonzero(abs(mode.values).max(axis=0) > 1e-9)[:_MOST_SPECIES]
    figure, axes = panels(1 + mode.oscillates, len(moving), height=3.3)
    canvas = Canvas(mode.mesh.points, mode.mesh.cells, shapes.frame)
    for column, species in zip(axes.T, moving, strict=True):
        name, values = shapes.names[species], mode.values[:, species]
        if not mode.oscillates:
            canvas.draw(column[0], values.real, f"change of {name}", species)
            continue
        canvas.draw(column[0], abs(values), f"amplitude of {name}", species, (0, abs(values).max()))
        # Measured from the peak, so that the cut of the angle lies far from it.
        peak, sampled = values[abs(values).argmax()], canvas.sample(values)
        phases = np.degrees(np.angle(sampled / peak) + np.angle(peak))
        phases[~(abs(sampled) > _FAINT * abs(peak))] = np.nan
        middle, half = (
            (np.nanmax(phases) + np.nanmin(phases)) / 2,
            max((np.nanmax(phases) - np.nanmin(phases)) / 2, 5),
        )
        artist = canvas.draw(
            column[1],
            abs(values),
            f"phase of {name}, in degrees",
            species,
            (middle - half, middle + half),
        )
        (artist.set_ydata if canvas.dimension == 1 else artist.set_data)(phases)
    figure.suptitle(f"The critical mode, at {text(parameter)} = {mode.value:.5g}")
    return figure
