"""Draws fields with PyVista, as `python -m fvepp.view.render PANELS`; the job comes on stdin.

It has a process of its own because VTK crashes where there is no OpenGL.
"""

# ruff: noqa: E402

import gc

gc.disable()  # loading PyVista makes many objects, and none of them garbage

import json
import os
import select
import sys
from pathlib import Path

import h5py  # noqa: F401 - loaded now, while the run goes on
import numpy as np
import pyvista
from PIL import Image

from fvepp.results.reader import Result
from fvepp.runtime.files import replacing
from fvepp.view.colours import colour_map, colour_range

_PANEL = 520


def _draw(
    plotter: pyvista.Plotter,
    grid: pyvista.UnstructuredGrid,
    values: np.ndarray,
    title: str,
    index: int,
) -> None:
    flat = grid.celltypes[0] == pyvista.CellType.TRIANGLE
    grid = grid.copy(deep=False)
    grid.point_data["density"] = values
    low, high = limits = colour_range(values.min(), values.max())
    digits = 3 + int(np.log10(max(abs(low), abs(high)) / (high - low) + 1))
    bar = {
        "title": " " * (index + 1), "fmt": f"%.{digits}g", "n_labels": 3, "color": "black",
        "label_font_size": 15, "position_x": 0.2, "width": 0.62,
        "position_y": 0.015, "height": 0.07,
    }  # fmt: skip
    shown = grid if flat else grid.slice_orthogonal()
    plotter.add_mesh(
        shown, cmap=colour_map(index), clim=limits, lighting=False, scalar_bar_args=bar
    )
    plotter.add_text(title, position="upper_edge", font_size=10, color="black")
    axes = {
        "xtitle": "x",
        "ytitle": "y",
        "ztitle": "z",
        "color": "black",
        "font_size": 12,
        "fmt": "%.3g",
        "use_3d_text": False,
    }
    # Rounded, or a disk's middle tick would read 0.00104.
    decimals = 2 - int(np.ceil(np.log10(np.ptp(grid.points, axis=0).max()) - 0.5))
    plotter.show_bounds(
        bounds=np.round(grid.bounds, decimals) + 0.0,
        location="outer",
        show_zaxis=not flat,
        n_xlabels=3,
        n_ylabels=3,
        n_zlabels=3,
        **axes,
    )
    if flat:
        plotter.view_xy()
        plotter.enable_parallel_projection()
        extent = np.ptp(grid.points, axis=0).max()
        plotter.camera.parallel_scale = 0.7 * extent
        plotter.camera.SetWindowCenter(-0.06, -0.12)
    else:
        plotter.view_isometric()
        plotter.camera.zoom(0.72)


def _rehearse(plotter: pyvista.Plotter) -> None:
    """OpenGL starts and compiles its shaders on first use: do that before anyone waits for it."""
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: np.array([[0, 1, 2]])}, np.eye(3))
    plotter.add_mesh(grid, scalars=np.arange(3.0), lighting=False)
    plotter.screenshot()
    plotter.clear()


def main(panels: int) -> None:
    columns = min(panels, 3)
    rows = -(-panels // columns)
    plotter = pyvista.Plotter(
        off_screen=True,
        shape=(rows, columns),
        window_size=[_PANEL * columns, _PANEL * rows],
        border=False,
    )
    plotter.disable_anti_aliasing()
    if not select.select([sys.stdin], [], [], 0)[0]:
        _rehearse(plotter)
    job = json.loads(sys.stdin.readline() or "null")
    if job is None:
        return
    result, path = Result(job["folder"]), Path(job["path"])
    kind = pyvista.CellType.TRIANGLE if result.cells.shape[1] == 3 else pyvista.CellType.TETRA
    points = np.pad(result.points, [(0, 0), (0, 3 - result.points.shape[1])])
    grid = pyvista.UnstructuredGrid({kind: result.cells}, points)
    plotter.suppress_rendering = True  # or every addition is drawn
    for index, name in enumerate(result.species):
        plotter.subplot(*divmod(index, columns))
        _draw(
            plotter,
            grid,
            result.field(name),
            f"{job['labels'][index]} at t = {result.times[-1]:g}",
            index,
        )
    plotter.suppress_rendering = False
    plotter.render()
    with replacing(path) as scratch:
        Image.fromarray(plotter.screenshot()).save(scratch, compress_level=3)
    os._exit(0)  # tearing VTK down takes longer than drawing


if __name__ == "__main__":
    main(int(sys.argv[1]))
