"""Turns a picture of a geographic habitat into a map: meridians, parallels and a scale bar."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from fvepp.gis.frame import Frame, near_longitude
from fvepp.runtime.types import Array

_ROOM_BELOW = 0.13  # of the map's size, for the scale bar
_APART = 0.2  # of an axis, between two labels


def as_map(axes: Any, frame: Frame | None, points: Array) -> None:
    """Frames the `points`. Without a `frame`, the axes are just x and y."""
    axes.set_aspect("equal")
    if frame is None:
        axes.set(xlabel="x", ylabel="y")
        return
    low, high = points.min(axis=0)[:2], points.max(axis=0)[:2]
    size = (high - low).max()
    margin = np.maximum(0.03 * size, (0.3 * size - (high - low)) / 2)
    low, high = low - margin - [0, _ROOM_BELOW * size], high + margin
    x, y = np.meshgrid(*np.linspace(low, high, 80).T)
    degrees = frame.degrees(np.column_stack([x.ravel(), y.ravel()])).T.reshape(2, *x.shape)
    for axis, (ticks, values) in enumerate(zip((axes.xaxis, axes.yaxis), degrees, strict=True)):
        values = np.ma.masked_invalid(values)
        if not axis:  # around a pole, longitude jumps somewhere
            values[np.abs(np.gradient(values.data)).max(axis=0) > 80] = np.ma.masked
        levels = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max())
        lines = contour_generator(x, y, values, line_type="Separate")
        marks: dict[float, str] = {}
        for level in levels:
            paths: Any = lines.lines(level)
            axes.add_collection(LineCollection(paths, colors="0.5", linewidths=0.4, alpha=0.6))
            for end in (end for path in paths for end in path[[0, -1]]):
                near = any(abs(end[axis] - other) < _APART * size for other in marks)
                if abs(end - low)[1 - axis] < 1e-6 * size and not near:
                    marks[end[axis]] = _degrees(level, axis)
        ticks.set_ticks(list(marks), list(marks.values()), fontsize=8)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _add_scale(axes, 0.35 * (high - low)[0] * frame.metres, frame.metres)


def _degrees(value: float, axis: int) -> str:
    value = round(float(value if axis else near_longitude(np.array(value), 0)), 8)
    side = "" if abs(value) in (0, 180) else ("EW", "NS")[axis][value < 0]
    return f"{abs(value):.9g}°{side}"


def _add_scale(axes: Any, longest: float, unit: float) -> None:
    """Both are in metres."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    power = 10 ** np.floor(np.log10(longest))
    length = max(digit * power for digit in (1, 2, 5) if digit * power <= longest)
    label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    style = {"frameon": False, "pad": 0.1, "sep": 2, "fontproperties": {"size": 8}}
    thickness = longest / unit / 50
    axes.add_artist(
        AnchoredSizeBar(
            axes.transData, length / unit, label, "lower left", size_vertical=thickness, **style
        )
    )
