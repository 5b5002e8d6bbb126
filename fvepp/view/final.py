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
    """Starts a process at once, so that its libraries load while the caller still computes.

    `panels` is the number of species, or 0 to start none. Lines and maps are not `rendered`.
    """

    def __init__(self, panels: int, rendered: bool = True) -> None:
        self._process, self._guard = None, ExitStack()
        self._renders = rendered and not os.environ.get("FVEPP_NO_OPENGL")
        self._renders = self._renders and importlib.util.find_spec("pyvista") is not None
        if panels:
            module = "fvepp.view.render" if self._renders else "fvepp.view.sketch"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(panels)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,  # its end shows at once when the process is done
                stderr=subprocess.DEVNULL,
                env=child_environment(),
                process_group=self._guard.enter_context(guarded_group()),
            )

    def paint(self, result: Result, path: Path) -> Path:
        """Draws the result's last snapshot into the file `path`."""
        labels = [spelling(name) for name in result.species]
        # VTK's own font has little beyond ASCII, and it draws no maps.
        suits = not self._renders or (
            result.points.shape[1] > 1 and not result.frame and all(map(str.isascii, labels))
        )
        if self._process and suits:
            job = {"folder": str(result.folder), "path": str(path), "labels": labels}
            try:
                self._process.communicate(f"{json.dumps(job)}\n".encode(), _PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                self.close()
            if self._process.returncode == 0:
                return path
        from fvepp.view.sketch import sketch

        return sketch(result, path)

    def close(self) -> None:
        if self._process and self._process.poll() is None:
            self._process.kill()
            self._process.communicate()
        self._guard.close()
