"""Matplotlib pictures of fields: snapshots, space-time plots, variation, the mesh, the movie."""

import functools
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from fvepp.gis.frame import Frame
from fvepp.habitat.mesh import Mesh, faces, locate
from fvepp.results.reader import Result
from fvepp.runtime.types import Array
from fvepp.view.colours import colour, colour_map, colour_range
from fvepp.view.maps import as_map
from fvepp.view.style import panels, text

_PIXELS, _MOST_FRAMES = 360, 60


class Canvas:
    """Draws a field of one result: a line, an image, or in three dimensions the middle slice.

    Pixels are located in the mesh once, so each further picture costs little however fine it is.
    """

    def __init__(self, points: Array, cells: Array, frame: Frame | None) -> None:
        self._frame = frame
        self.dimension, self._x = points.shape[1], points[:, 0]
        low, high = points.min(axis=0), points.max(axis=0)
        self.caption = f", z = {(low[2] + high[2]) / 2:.3g}" if self.dimension == 3 else ""
        if self.dimension == 1:
            self._order = np.argsort(self._x)
            return
        self._extent, lengths = (low[0], high[0], low[1], high[1]), (high - low)[:2]
        counts = np.maximum(40, _PIXELS * lengths / lengths.max()).astype(int)
        axes = [low[a] + (np.arange(n) + 0.5) * lengths[a] / n for a, n in enumerate(counts)]
        pixels = np.stack(np.meshgrid(*axes, *((low + high)[2:, None] / 2)), -1).reshape(
            -1, self.dimension
        )
        self._corners, self._weights, outside = locate(Mesh(points, cells), pixels)
        self._weights[outside > 1e-6] = np.nan
        self._shape = counts[::-1]

    def sample(self, values: Array) -> Array:
        if self.dimension == 1:
            return values[self._order]
        return (values[self._corners] * self._weights).sum(axis=1).reshape(self._shape)

    def draw(self, axes: Any, values: Array, label: str, index: int, limits: Any = None) -> Any:
        limits = colour_range(*(limits or (values.min(), values.max())))
        if self.dimension == 1:
            [line] = axes.plot(self._x[self._order], self.sample(values), color=colour(index))
            axes.set(xlabel="x", ylabel=text(label))
            margin = 0.04 * (limits[1] - limits[0])
            axes.set_ylim(limits[0] - margin, limits[1] + margin)
            return line
        image = axes.imshow(
            self.sample(values),
            colour_map(index),
            origin="lower",
            extent=self._extent,
            vmin=limits[0],
            vmax=limits[1],
        )
        as_map(axes, self._frame, np.reshape(self._extent, (2, 2)).T)
        axes.figure.colorbar(image, ax=axes, label=text(label) + self.caption, shrink=0.85)
        return image


@functools.lru_cache(maxsize=1)
def _canvas(result: Result) -> Canvas:
    return Canvas(result.points, result.cells, result.frame)


def per_species(count: int) -> tuple[Figure, Any]:
    figure, axes = panels(-(-count // 3), min(count, 3))
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, axes.flat


def snapshot(result: Result) -> Figure:
    figure, axes = per_species(len(result.species))
    for index, name in enumerate(result.species):
        _canvas(result).draw(axes[index], result.field(name), name, index)
    figure.suptitle(f"t = {result.times[-1]:g}")
    return figure


def _spread(result: Result, most: int) -> Array:
    return np.unique(np.linspace(0, len(result.times) - 1, most).round().astype(int))


def snapshots(result: Result) -> Figure:
    """Four moments, each on its own colour scale so that faint patterns show."""
    chosen, names = _spread(result, 4), result.species[:6]
    figure, axes = panels(len(names), len(chosen), 3.7, 2.9)
    for index, name in enumerate(names):
        for panel, number in zip(axes[index], chosen, strict=True):
            _canvas(result).draw(panel, result.field(name, number), name, index)
            panel.set_title(f"t = {result.times[number]:g}")
    return figure


def space_time(result: Result) -> Figure:
    figure, axes = per_species(len(result.species))
    chosen, canvas = _spread(result, 1000), _canvas(result)
    for index, name in enumerate(result.species):
        rows = [canvas.sample(result.field(name, number)) for number in chosen]
        x = canvas.sample(result.points[:, 0])
        image = axes[index].pcolormesh(
            x, result.times[chosen], rows, cmap=colour_map(index), shading="nearest"
        )
        axes[index].set(xlabel="x", ylabel="t", xlim=(x[0], x[-1]), ylim=(0, result.times[-1]))
        figure.colorbar(image, ax=axes[index], label=text(name))
    return figure


def variation(result: Result) -> Figure:
    names = result.species[:6]
    figure, axes = panels(2, len(names))
    for index, name in enumerate(names):
        for panel, values, kind in zip(
            axes[:, index], result.variation(name), ("maxvar", "totalvar"), strict=True
        ):
            _canvas(result).draw(panel, values, f"{kind} of {name}", index)
    return figure


def meshes(result: Result) -> Figure:
    """The triangles and the barycentric dual cells, near the shore where a mesh is large."""
    points, cells = result.points, result.cells
    centres = points[cells].mean(axis=1)
    whole = len(cells) <= 1200
    if not whole:
        distances = abs(centres - centres[np.argmin(centres.sum(axis=1))]).max(axis=1)
        cells, centres = (
            array[distances <= np.partition(distances, 300)[300]] for array in (cells, centres)
        )
    edges = points[faces(cells, 2)]
    dual = np.stack([edges.mean(axis=1), np.repeat(centres, 3, axis=0)], axis=1)
    figure, [[axes]] = panels(1, 1, 5.6, 5.4)
    axes.add_collection(LineCollection(edges, colors="0.6", linewidths=0.6, label="primal mesh"))
    axes.add_collection(LineCollection(dual, colors=colour(1), linewidths=1.0, label="dual cells"))
    axes.autoscale()
    as_map(axes, result.frame, edges.reshape(-1, 2))
    axes.set_title("" if whole else "A corner of the mesh")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def frames(result: Result) -> Iterator[tuple[float, Image.Image]]:
    """The movie's frames, all on one colour scale."""
    figure, axes = per_species(len(result.species))
    canvas, chosen, artists = _canvas(result), _spread(result, _MOST_FRAMES), []
    for index, name in enumerate(result.species):
        ends = np.array(
            [(f.min(), f.max()) for f in (result.field(name, number) for number in chosen)]
        )
        artists.append(
            canvas.draw(axes[index], result.field(name), name, index, (ends.min(), ends.max()))
        )
    title = figure.suptitle("t = 0")
    figure.set_dpi(90)
    surface = FigureCanvasAgg(figure)
    surface.draw()
    figure.set_layout_engine("none")
    for number in chosen:
        title.set_text(f"t = {result.times[number]:g}")
        for artist, name in zip(artists, result.species, strict=True):
            (artist.set_ydata if canvas.dimension == 1 else artist.set_data)(
                canvas.sample(result.field(name, number))
            )
        surface.draw()
        yield result.times[number], Image.fromarray(np.array(surface.buffer_rgba())).convert("RGB")


def encode(images: list[Image.Image], kind: str) -> bytes:
    """One JPEG, or an animated GIF."""
    buffer = io.BytesIO()
    if kind == "GIF":
        first, *rest = (image.quantize(method=Image.Quantize.FASTOCTREE) for image in images)
        first.save(buffer, kind, save_all=True, append_images=rest, duration=120, loop=0)
    else:
        images[0].save(buffer, kind, quality=85)
    return buffer.getvalue()
