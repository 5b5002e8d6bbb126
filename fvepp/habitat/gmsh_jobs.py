"""Has Gmsh make or read a mesh, in the process of gmsh_process.py."""

import functools
import importlib.util
import json
import re
import sys
import tempfile
from pathlib import Path

from fvepp.habitat.mesh import Mesh
from fvepp.runtime.children import run_child
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Json
from fvepp.runtime.version import VERSION


@functools.cache
def versions() -> str:
    found = importlib.util.find_spec("gmsh")
    if found is None or found.origin is None:
        raise InputError("meshing this habitat needs Gmsh: pip install gmsh")
    version = re.search(r"GMSH_API_VERSION = .*", Path(found.origin).read_text()[:4000])
    return f"{VERSION} {version and version[0]}"


def run_gmsh(job: Json) -> Mesh:
    versions()
    with tempfile.TemporaryDirectory(prefix="fvepp-") as folder:
        output = Path(folder, "mesh.npz")
        command = [sys.executable, "-P", "-m", "fvepp.habitat.gmsh_process", str(output)]
        done = run_child(command, json.dumps(job))
        if output.exists():
            return Mesh.load(output)
    message = done.stderr.strip().rpartition("\n")[2]
    if done.returncode == 1 and "Error" in message:
        raise RunError(f"Gmsh could not run: {message}")
    raise InputError(
        message if done.returncode == 2 else f"{job['source']}: Gmsh stopped without a mesh"
    )
