"""The mesher, the compiler and the renderer never outlive a run."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
from clusters import assert_grew, growth
from helpers import ROOT, start, write_case

import fvepp

pytestmark = pytest.mark.usefixtures("two_cases")


def running(text):
    """The live processes whose command line holds `text`."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [path] * (text.encode() in path.read_bytes())
    return found


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds processes in /proc")
@pytest.mark.parametrize(
    ("helper", "number", "ranks"),
    [
        ("mesher", signal.SIGKILL, 1),
        pytest.param("mesher", signal.SIGUSR1, 2, marks=pytest.mark.slow),
        pytest.param("compiler", signal.SIGKILL, 1, marks=pytest.mark.slow),
        pytest.param("compiler", signal.SIGTERM, 1, marks=pytest.mark.slow),
    ],
)
def test_helpers_end_with_the_run(tmp_path, helper, number, ranks):
    """Each helper starts a process of its own that would go on for minutes."""
    mark, env = str(tmp_path / "slow"), {}
    # FFCx's compiler, which reads no standard input, is left to end by itself.
    Path(mark).write_text('#!/bin/sh\ncase "$*" in "" | *"-x c -"*) sleep 200;; esac\nexit 1\n')
    Path(mark).chmod(0o755)
    if helper == "mesher":
        Path("slow.geo").write_text(f'SystemCall "{mark}";\n')
        write_case(tmp_path, growth(domain={"file": "slow.geo"}), "a.toml")
    else:
        env = {"CC": mark, "FVEPP_CACHE": str(tmp_path / "cache")}
    process = start("run", "a.toml", "--out", "a", env=env, ranks=ranks)
    try:
        wait_until(lambda: running(mark))
        process.send_signal(number)
        _, err = process.communicate(timeout=60)
    finally:
        process.kill()
    wait_until(lambda: not running(mark))
    if number != signal.SIGKILL:
        assert (process.returncode, err.count(f"{number.name} during set-up")) == (1, 1), err
        fvepp.run(growth(), out="a", resume=True)
        assert_grew("a", 2)


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds processes in /proc")
def test_a_busy_renderer_ends_with_its_parent(tmp_path):
    Path("pyvista.py").write_text("import time; open('loading', 'w'); time.sleep(200)")
    script = "from fvepp.view.final import Painter; p = Painter(%d); import time; time.sleep(200)"
    env = {"PYTHONPATH": f"{tmp_path}:{ROOT}", "FVEPP_NO_OPENGL": ""}
    process, mark = start(program=("-c", script % os.getpid()), env=env), f"render\0{os.getpid()}"
    try:
        wait_until(lambda: Path("loading").exists() and running(mark))
    finally:
        process.kill()
    process.communicate()
    wait_until(lambda: not running(mark))
