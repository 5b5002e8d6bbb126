"""Draws a run's end with Matplotlib. As `python -m fvepp.view.sketch`, the job comes on stdin."""

import io
import json
import os
import select
import sys
from pathlib import Path

from fvepp.results.reader import Result
from fvepp.view import fields, series, style


def sketch(result: Result, path: Path) -> Path:
    return style.save((fields.snapshot if result.points.shape[1] else series.series)(result), path)


def _rehearse() -> None:
    """Fonts and libraries load on first use: do that before anyone waits for it."""
    import h5py  # noqa: F401

    figure, _ = style.panels(1, 1, 1, 1)
    figure.set_layout_engine("none")
    figure.savefig(io.BytesIO(), format="png")


if __name__ == "__main__":
    if not select.select([sys.stdin], [], [], 0)[0]:
        _rehearse()
    if job := json.loads(sys.stdin.readline() or "null"):
        sketch(Result(job["folder"]), Path(job["path"]))
    os._exit(0)  # tearing Matplotlib down takes as long as drawing
