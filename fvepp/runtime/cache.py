"""Where meshes and compiled code are kept between runs."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from pathlib import Path


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part.encode() if isinstance(part, str) else part)
        hasher.update(b"\0")
    return hasher.hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def cache_folder(name: str) -> Path:
    """A writable folder: under FVEPP_CACHE, the user's cache, or else the temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("FVEPP_CACHE") or Path(home, "fvepp"))
    for root in (preferred, Path(tempfile.gettempdir(), f"fvepp-{os.getuid()}")):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder that someone else planted will not do.
            if root is preferred or root.lstat().st_uid == os.getuid():
                return _writable(root / name)
        except OSError:
            continue
    return _writable(_throwaway_root() / name)


def _writable(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@functools.cache
def _throwaway_root() -> Path:
    root = Path(tempfile.mkdtemp(prefix="fvepp-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
