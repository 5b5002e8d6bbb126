"""Sizes past which input is refused before any work. All lie well above real use."""

import os
from pathlib import Path

CASE_BYTES = 2_000_000
FORMULA_CHARACTERS = 10_000
FORMULA_NESTING = 50
FORMULA_TERMS = 20_000  # after parameters that are themselves formulas have been written in
EXPONENT = 1000
SPECIES = 100
VERTICES = 200_000_000
SNAPSHOTS = 100_000
SERIES_ROWS = 10_000_000
FIXED_STEPS = 1_000_000_000
MODES = 200_000
MESH_MODES = 3000
CROSSINGS = 200_000
SWEEP_MEMBERS = 100_000


def machines(ranks: int) -> int:
    """How many machines like this one that many ranks are taken to run on."""
    return -(-ranks // (os.cpu_count() or 1))


def memory_bytes() -> int:
    """This machine's memory, or the container's share of it."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
