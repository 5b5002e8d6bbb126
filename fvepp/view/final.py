"""The picture of the last snapshot: by PyVista where OpenGL works, and else by Matplotlib."""

import importlib.util
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from fvepp.model.grammar import spelling
from fvepp.results.reader import Result
from fvepp.runtime.children import guarded_group
from fvepp.runtime.launch import child_environment

_PATIENCE_SECONDS = 300


class Painter:
    """Starts PyVista's process at once, so that it loads while the caller still computes.

    `panels` is the number of species, or 0 to do without PyVista.
    """

    def __init__(self, panels: int) -> None:
        self._process, self._guard = None, ExitStack()
        if panels and importlib.util.find_spec("pyvista") and not os.environ.get("FVEPP_NO_OPENGL"):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fvepp.view.render", str(panels)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=child_environment(),
                text=True,
                process_group=self._guard.enter_context(guarded_group()),
            )

    def paint(self, result: Result, path: Path) -> Path:
        """Draws the result's last snapshot into the file `path`."""
        labels = [spelling(name) for name in result.species]
        # VTK's own font has little beyond ASCII, and a line is better plotted than rendered.
        if self._process and result.points.shape[1] > 1 and all(map(str.isascii, labels)):
            job = {"folder": str(result.folder), "path": str(path), "labels": labels}
            try:
                self._process.communicate(json.dumps(job) + "\n", _PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                self.close()
            if self._process.returncode == 0:
                return path
        from fvepp.view import fields, series, style

        return style.save(
            (fields.snapshot if result.points.shape[1] else series.series)(result), path
        )

    def close(self) -> None:
        if self._process and self._process.poll() is None:
            self._process.kill()
            self._process.communicate()
        self._guard.close()
