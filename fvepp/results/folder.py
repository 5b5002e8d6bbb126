"""Who may write a result folder, and what in it belongs to fvepp."""

import re
from pathlib import Path
from typing import IO

from fvepp.runtime.errors import InputError
from fvepp.runtime.files import lock

LOCK = ".fvepp.lock"
CHECKPOINT = "checkpoint.h5"
# The checkpoint goes first, so that a kill while clearing leaves nothing to resume from.
_FILES = (
    CHECKPOINT, "solution.xdmf", "series.csv", "summary.json", "variation.xdmf", "variation.h5",
    "mesh.xdmf", "mesh.h5", "final.png", "report.html", "case.toml",
)  # fmt: skip
_GENERATED = {"fields": r"\d{6,}\.h5", "pictures": r"[a-z-]+\.(png|gif)"}


def check_available(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse, without changing anything, a folder that this run may not write."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if (folder / LOCK).exists():
        claim(folder).close()
    _check_contents(folder, resume, overwrite)


def _check_contents(folder: Path, resume: bool, overwrite: bool) -> None:
    present = [name for name in _FILES if (folder / name).exists()]
    ours = (folder / LOCK).exists() or {"summary.json", "solution.xdmf"} <= set(present)
    if present and not ours:
        raise InputError(f"{folder} holds a {present[0]} that no run wrote. Choose another --out.")
    if present and not (resume or overwrite):
        raise InputError(
            f"{folder} already holds a result. Continue it with --resume, replace it with "
            "--overwrite, or choose another --out."
        )


def claim(folder: Path) -> IO[str]:
    """Lock the folder until the returned file is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return lock(folder / LOCK, wait=False)
    except BlockingIOError:
        raise InputError(f"another run is writing {folder}: it is locked") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def open_for_run(folder: Path, resume: bool, overwrite: bool) -> IO[str]:
    held = claim(folder)
    try:
        _check_contents(folder, resume, overwrite)  # again, now that no other run can change it
    except InputError:
        held.close()
        raise
    for partial in (*folder.glob(".partial-*"), *folder.glob("fields/.partial-*")):
        partial.unlink()
    return held


def clear(folder: Path) -> None:
    """Remove an earlier result, and nothing else."""
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
    for name, pattern in _GENERATED.items():
        for path in folder.glob(f"{name}/*"):
            if re.fullmatch(pattern, path.name):
                path.unlink()
