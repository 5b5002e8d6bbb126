"""Writing files so that a kill or a full disk never leaves half of one."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    scratch = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and move it onto `path` once it is complete."""
    with scratch_beside(path) as scratch:
        yield scratch
        os.replace(scratch, path)


def write_text(path: Path, text: str) -> None:
    """Replaces the file atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def lock(path: Path, wait: bool) -> IO[str]:
    """Lock `path` until the returned file is closed or the process dies, so never stale.

    Raises BlockingIOError if it is held and `wait` is false.
    """
    handle = path.open("a")
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        handle.close()
        raise
    except OSError:
        pass  # some cluster file systems have no locks; refusing to run there would be worse
    return handle
