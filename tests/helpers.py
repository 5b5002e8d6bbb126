import copy
import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import tomli_w

from fvepp.runtime.launch import child_environment

ROOT = Path(__file__).parent.parent
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
LV = {"model": "lotka-volterra"}
SMALL = LV | {
    "domain": {"shape": "square", "size": 6, "h": 0.5},
    "time": {"end": 12},
    "output": {"every": 3, "probes": {"p": [1.3, 2.9]}, "picture": False},
}


def start(*words, ranks=1, env=None, program=("-m", "fvepp"), **options):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=child_environment() | OPEN_MPI | (env or {}),
        **options,
    )


def command(*words, status=0, **options):
    """Runs fvepp as a user would; returns its standard output and error."""
    process = start(*words, **options)
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.terminate()
    assert process.returncode == status, out + err
    assert "Traceback" not in err
    assert "internal error" not in err
    return out, err


def write_case(folder, case, name="case-in.toml"):
    (folder / name).write_text(tomli_w.dumps(case), encoding="utf-8")
    return folder / name


def scalar(reaction, initial=1, end=1, diffusion=0, domain=None, **more):
    """A case with the one species u, by default on a tiny interval."""
    species = {"reaction": reaction, "diffusion": diffusion, "initial": initial}
    species |= {key: more.pop(key) for key in ("boundary", "positive") if key in more}
    return copy.deepcopy(
        {
            "species": {"u": species},
            "domain": domain or {"shape": "interval", "size": 1, "h": 0.5},
            "time": {"end": end} | more.pop("time", {}),
            **more,
        }
    )


def system(parameters=None, **reactions):
    """A case for analysis; each species is a reaction, or a reaction and its diffusion."""
    species = {
        name: dict(zip(("reaction", "diffusion"), [r] if isinstance(r, str) else r, strict=False))
        for name, r in reactions.items()
    }
    return {"parameters": parameters or {}, "species": species}


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def final(result):
    return np.array([result.field(name) for name in result.species])


def script(path):
    """Imports one of the project's scripts."""
    spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def interval(length):
    return {"domain": {"shape": "interval", "size": length}}


def dirichlet(reaction, domain, side="all", **parameters):
    case = system(parameters, u=(reaction, 1)) | {"domain": domain}
    case["species"]["u"]["boundary"] = {side: {"value": 0}}
    return case


BRUSSELATOR = system(
    {"a": 2, "b": 4, "D": 3}, u=("a - (b + 1)*u + u^2*v", 1), v=("b*u - u^2*v", "D")
)
