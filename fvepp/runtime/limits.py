"""Sizes past which input is refused before any work. All lie well above real use."""

import os
from contextlib import suppress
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
SWITCHES = 2_000_000  # of one formula in time
MODES = 200_000
MESH_MODES = 3000
CROSSINGS = 200_000
SWEEP_MEMBERS = 100_000
OUTLINE_BYTES = 500_000_000  # unpacked
OUTLINE_POINTS = 10_000_000
MESH_BYTES = 20_000_000_000
SCRIPT_BYTES = 200_000_000  # a .geo file, or the XML of an XDMF file
TABLE_BYTES = 200_000_000  # unpacked
TABLE_ROWS = 5_000_000
EXPORTED_PIXELS = 100_000_000
RASTER_BYTES = 20_000_000_000
DATA_VALUES = 200_000_000  # of one raster or array, or of times × places


def memory_bytes() -> int:
    """This machine's memory, or the share of it that the job or the container may use."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(filter(None, [physical, _slurm_bytes(), *cgroup_limits(Path("/"))]))


def _slurm_bytes() -> int:
    """0 for no limit, which is also what --mem=0 means."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (per_node or per_cpu * cpus) * 2**20


def cgroup_limits(root: Path) -> list[int]:
    """The memory limits of this process's control group and of those above it, where Slurm sets
    its own. Version 2 names no controller."""
    found = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file, group = "memory.limit_in_bytes" if controllers else "memory.max", Path(name[1:])
            for level in (group, *group.parents):
                with suppress(OSError, ValueError):  # not mounted, or "max"
                    found.append(
                        int((root / "sys/fs/cgroup" / controllers / level / file).read_text())
                    )
    return found
