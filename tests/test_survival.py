"""Kills, signals, full disks, locks and caches."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, command, final, start, write_case

import fvepp

LONG = SMALL | {
    "time": {"end": 150},
    "output": SMALL["output"] | {"every": 1, "checkpoint_seconds": 0.05},
}


@pytest.fixture(scope="module")
def uninterrupted():
    return fvepp.run(LONG)


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


def descendants(pid):
    children = [
        int(c)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for c in (task / "children").read_text().split()
    ]
    return [pid, *(later for child in children for later in descendants(child))]


def assert_same(result, expected):
    assert result.summary["status"] == "finished"
    assert np.array_equal(result.times, expected.times)
    assert result.summary["steps"] == expected.summary["steps"]
    for number in range(len(result.times)):
        assert result.field("prey", number) == pytest.approx(
            expected.field("prey", number), rel=1e-7
        )
    for column, values in expected.series.items():
        assert result.series[column] == pytest.approx(values, rel=1e-7)
    assert result.variation("prey")[1] == pytest.approx(expected.variation("prey")[1], rel=1e-7)


@pytest.mark.parametrize(
    ("seed", "ranks", "resumed_on"),
    [(0, 1, 2), (1, 2, 1), (2, 1, 1), pytest.param(3, 2, 1, marks=pytest.mark.slow)],
)
def test_a_killed_run_opens_and_resumes_to_the_same_result(
    tmp_path, uninterrupted, seed, ranks, resumed_on
):
    random, case, out = np.random.default_rng(seed), write_case(tmp_path, LONG), tmp_path / "out"
    for stage, snapshot in enumerate(sorted(random.integers(1, 80, 2))):
        process = start("run", case, "--out", out, *["--resume"] * stage, ranks=ranks)
        wait_for(out / f"fields/{snapshot + 20 * stage:06d}.h5", process)
        victims = descendants(process.pid)
        time.sleep(random.uniform(0, 0.01))
        for pid in victims:
            with suppress(ProcessLookupError):  # mpirun's death may end it first
                os.kill(pid, signal.SIGKILL)
        process.communicate()
        left = fvepp.Result(out)
        assert left.summary["status"] == "running"
        assert (np.diff(left.series["t"]) > 0).all()
        for number in range(len(left.times)):
            assert left.field("prey", number) == pytest.approx(
                uninterrupted.field("prey", number), rel=1e-7
            )
    command("run", case, "--out", out, "--resume", ranks=resumed_on)
    assert_same(fvepp.Result(out), uninterrupted)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_leaves_a_checkpoint_and_a_running_folder_is_locked(
    tmp_path, uninterrupted, number
):
    case, out = write_case(tmp_path, LONG), tmp_path / "out"
    process = start("run", case, "--out", out, "--set", "output.checkpoint_seconds=1000")
    wait_for(out / "fields/000010.h5", process)
    process.send_signal(signal.SIGSTOP)
    running = fvepp.Result(out)  # its index may lag behind the snapshots' files
    listed = len(running.times) - 1
    assert running.field("prey") == pytest.approx(uninterrupted.field("prey", listed))
    with pytest.raises(fvepp.InputError, match="another run is writing"):
        fvepp.run(LONG, out=out, overwrite=True)
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    assert number.name in process.communicate()[1]
    assert (process.returncode, fvepp.Result(out).summary["status"]) == (1, "interrupted")
    assert_same(fvepp.run(LONG, out=out, resume=True), uninterrupted)


def test_a_disk_that_fills_loses_nothing(tmp_path, uninterrupted):
    # MPI's own start-up needs larger files, so the limit comes after it.
    limited = (
        "import resource; from fvepp.cli.main import main; from mpi4py import MPI;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)); main()"
    )
    case, out = write_case(tmp_path, LONG), tmp_path / "out"
    _, err = command("run", case, "--out", out, status=1, program=("-c", limited))
    assert "File too large" in err
    assert (out / "series.csv").read_bytes().endswith(b"\n")
    assert np.isfinite(final(fvepp.Result(out))).all()
    assert_same(fvepp.run(LONG, out=out, resume=True), uninterrupted)


def test_resuming_extends_the_end(tmp_path):
    fixed = {"time.step": 0.125, "output.series_every": 0.5}
    fvepp.run(SMALL, fixed | {"time.end": 6}, out=tmp_path)
    assert_same(fvepp.run(SMALL, fixed, out=tmp_path, resume=True), fvepp.run(SMALL, fixed))
    assert_same(fvepp.run(SMALL, fixed, out=tmp_path, resume=True), fvepp.run(SMALL, fixed))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters.tau": 4}, "parameters.tau was 5.0 and is now 4.0"),
        (
            {"species.prey.reaction": "prey*(a1 - b11*prey - 2*b12*predator)"},
            "species.prey.reaction",
        ),
        ({"domain.h": 0.4}, "mesh has changed; domain.h was 0.5"),
        ({"time.end": 3}, "past time.end"),
    ],
)
def test_resuming_a_changed_case_is_refused_and_changes_nothing(tmp_path, change, message):
    fvepp.run(SMALL, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(fvepp.InputError, match=message):
        fvepp.run(SMALL, change, out=tmp_path, resume=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_overwriting_needs_the_flag_and_spares_other_files(tmp_path):
    fvepp.run(SMALL, out=tmp_path / "out")
    (tmp_path / "out/notes.txt").write_text("mine")
    with pytest.raises(fvepp.InputError, match="--overwrite"):
        fvepp.run(SMALL, out=tmp_path / "out")
    fvepp.run(SMALL, {"time.end": 3}, out=tmp_path / "out", overwrite=True)
    assert len(list(tmp_path.glob("out/fields/*"))) == 2
    assert (tmp_path / "out/notes.txt").read_text() == "mine"
    with pytest.raises(fvepp.InputError, match="no run wrote"):
        fvepp.run(write_case(tmp_path, SMALL, "case.toml"), out=tmp_path, overwrite=True)


@pytest.mark.parametrize(("h", "tolerance"), [(0.5, 2e-6), (0.3, 5e-3)])
def test_a_start_from_an_earlier_result_carries_its_history(tmp_path, h, tolerance):
    smooth = {
        "species.prey.initial": "3 + cos(x/2)",
        "species.predator.initial": 2,
        "time.tolerance": 1e-8,
    }
    fvepp.run(SMALL, smooth | {"time.end": 7}, out=tmp_path)
    later = {f"species.{name}.initial": "previous" for name in ("prey", "predator")}
    continued = fvepp.run(
        SMALL | {"start_from": tmp_path}, smooth | later | {"time.end": 5, "domain.h": h}
    )
    whole = fvepp.run(SMALL, smooth)
    assert continued.series["predator_at_p"][-1] == pytest.approx(
        whole.series["predator_at_p"][-1], rel=tolerance
    )


def test_jobs_share_a_cold_cache_and_survive_a_stale_lock(tmp_path):
    case, env = write_case(tmp_path, SMALL), {"FVEPP_CACHE": str(tmp_path / "cache")}
    jobs = [start("run", case, "--out", tmp_path / name, env=env) for name in "ab"]
    assert [(job.communicate()[1], job.returncode) for job in jobs] == [("", 0)] * 2
    marks = list(tmp_path.glob("cache/forms/*.c.cached"))
    assert marks
    for path in (*marks, *tmp_path.glob("cache/meshes/*"), *tmp_path.glob("cache/kernels/*.so")):
        path.unlink() if path in marks else path.write_bytes(b"damaged")
    command("run", case, "--out", tmp_path / "c", env=env)
    assert np.array_equal(final(fvepp.Result(tmp_path / "c")), final(fvepp.Result(tmp_path / "a")))


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    home = {
        "HOME": str(tmp_path / "file/home"),
        "XDG_CACHE_HOME": "",
        "FVEPP_CACHE": "",
        "TMPDIR": str(tmp_path),
    }
    command("run", write_case(tmp_path, SMALL), "--out", tmp_path / "out", env=home)
    assert list(tmp_path.glob("fvepp-*/kernels/*.so"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_one_error(tmp_path):
    full = "import os; os.dup2(os.open('/dev/full', 1), 1); from fvepp.cli.main import main; main()"
    _, err = command("analyze", write_case(tmp_path, SMALL), status=1, program=("-c", full))
    assert "No space left" in err
    assert len(err.splitlines()) == 1


def test_a_closed_pipe_does_not_end_the_run(tmp_path):
    process = start("run", write_case(tmp_path, SMALL), "--out", tmp_path / "out")
    process.stdout.close()
    assert process.stderr.read() == ""
    process.wait()
    assert fvepp.Result(tmp_path / "out").summary["status"] == "finished"


def test_a_closed_pipe_does_not_end_a_sweep(tmp_path):
    case, out = write_case(tmp_path, SMALL), tmp_path / "out"
    process = start("sweep", case, "--vary", "parameters.tau=1,2", "--out", out)
    process.stderr.close()
    process.stdout.read()
    assert process.wait() == 0
    assert (out / "sweep.csv").read_text().count("finished") == 2
