"""Starts a run so that its slow beginnings overlap: imports, the analysis and the compiler."""

from pathlib import Path

from fvepp.case.case import build
from fvepp.case.document import Draft
from fvepp.runtime.compiler import prefetch
from fvepp.runtime.parallel import on_root
from fvepp.runtime.types import Comm
from fvepp.space import kernels
from fvepp.stepping import vectors
from fvepp.study.listener import Listener
from fvepp.study.resolve import resolve


def launch(
    draft: Draft, folder: Path, comm: Comm, listener: Listener, resume: bool, overwrite: bool
) -> None:
    case = on_root(comm, lambda: build(draft))
    compiles = comm.rank == comm.size - 1  # the first has the analysis and the mesh to do
    if compiles:
        prefetch(vectors.source(len(case.model.species)))
    from fvepp.study.run import simulate  # PETSc starts here, which needs every rank

    if compiles:
        prefetch(kernels.source(case.model))
    simulate(on_root(comm, lambda: resolve(case)), folder, comm, listener, resume, overwrite)
