"""Starts a run. The last rank compiles in the background while the first analyses and meshes."""

from pathlib import Path

from fvepp.analysis.resolve import resolve
from fvepp.case.case import Case, build
from fvepp.case.document import Draft
from fvepp.native import generate, vectors
from fvepp.native.compiler import prefetch
from fvepp.runtime import limits
from fvepp.runtime.parallel import on_root
from fvepp.runtime.signals import setting_up
from fvepp.runtime.types import Comm
from fvepp.simulation.listener import Listener
from fvepp.simulation.run import simulate
from fvepp.simulation.stored_case import replace_moved_files
from fvepp.system.compat import MPI


def launch(
    draft: Draft, folder: Path, comm: Comm, listener: Listener, resume: bool, overwrite: bool
) -> None:
    """Collective. Runs the case `draft` into `folder`; the two flags are the command's options."""
    compiles, width = comm.rank == comm.size - 1, len(draft.document.get("species", ()))
    if compiles and 0 < width <= limits.SPECIES:
        prefetch(vectors.source(width))

    def read() -> Case:
        notes = replace_moved_files(draft, folder) if resume else []
        case = resolve(build(draft)).to_run()
        case.notes += notes
        return case

    with setting_up():
        case = on_root(comm, read)
    if compiles and case.assembly == "native":
        prefetch(generate.source(case.model))
    if case.domain is None and comm.size > 1:  # one point cannot be shared
        on_root(comm, lambda: simulate(case, folder, MPI.COMM_SELF, listener, resume, overwrite))
    else:
        simulate(case, folder, comm, listener, resume, overwrite)
