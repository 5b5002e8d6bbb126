"""Writing as NFS requires. Its caches and late errors are imitated."""

import errno
import io
from pathlib import Path

import cffi
import pytest
from clusters import TWO_MACHINES, assert_grew, mpich
from helpers import command, final

import fvepp
from fvepp.native import compiler

pytestmark = pytest.mark.usefixtures("two_cases")


@mpich
@pytest.mark.slow
def test_only_one_machine_writes_a_shared_file():
    spy = (
        "import os; from fvepp.cli.main import main; write = os.pwrite\n"
        "def spy(*given): open('wrote' + os.environ['PMI_RANK'], 'w'); return write(*given)\n"
        "os.pwrite = spy; main()"
    )
    sloped = {"species.u.initial": "1 + x"}
    words = "run", "a.toml", "--out", "a", "--set", "species.u.initial=1 + x"
    command(*words, program=("-c", spy), ranks=3, env=TWO_MACHINES)
    assert 0 < len(list(Path().glob("wrote*"))) < 3
    assert final(fvepp.Result("a")) == pytest.approx(final(fvepp.run("a.toml", sloped)), rel=1e-7)


def test_a_library_that_another_machine_has_just_built_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("FVEPP_CACHE", str(tmp_path))
    source = compiler.Source("int one = 1;", ())
    monkeypatch.setattr(compiler, "ffi", cffi.FFI())
    compiler.ffi.cdef("extern int one;")
    compiler.load(source)
    [library], load, looks = tmp_path.glob("kernels/*.so"), compiler._open, iter([1, 2])
    before = library.stat().st_ino
    # The first looks miss it, as under NFS's memory of absent names.
    absent = tmp_path / "absent"
    monkeypatch.setattr(compiler, "_open", lambda path: load(absent if next(looks, 0) else path))
    assert compiler.load(source).one == 1
    assert library.stat().st_ino == before


def test_a_write_that_fails_only_at_close_leaves_whole_rows(monkeypatch):
    class Late(io.BufferedRandom):
        def close(self):
            grown = not self.closed and self.tell() > len(before)
            if grown:
                self.truncate(self.tell() - 5)
            super().close()
            if grown:
                raise OSError(errno.EDQUOT, "Disk quota exceeded")

    def opened(path, mode="r", *arguments, **options):
        if path.name == "series.csv" and mode in ("ab", "r+b"):
            return Late(io.FileIO(path, "a+" if "a" in mode else "r+"))
        return usual(path, mode, *arguments, **options)

    usual = Path.open
    fvepp.run("a.toml", {"time.end": 0.5}, out="a")
    before = Path("a/series.csv").read_bytes()
    with monkeypatch.context() as patch, pytest.raises(fvepp.RunError, match="quota"):
        patch.setattr(Path, "open", opened)
        fvepp.run("a.toml", out="a", resume=True)
    assert Path("a/series.csv").read_bytes() == before
    fvepp.run("a.toml", out="a", resume=True)
    assert_grew("a", 2)
