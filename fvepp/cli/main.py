"""The entry point: one message and the right exit status for every way of ending."""

import gc
import os
import sys
import time
import traceback
from typing import NoReturn

from fvepp.cli.arguments import parser
from fvepp.runtime.errors import FveppError, Interrupted
from fvepp.runtime.launch import launched_as, leave_launcher, use_one_thread

_SHARED_BY_RANKS = ("run", "sweep")
_WAIT_SECONDS = 3.0


def execute(words: list[str]) -> int:
    """Run one command and return its exit status."""
    first = launched_as()[0] == 0
    try:
        options = parser().parse_args(words)
        if options.command not in _SHARED_BY_RANKS:
            if not first:
                return 0
            leave_launcher()
        from fvepp.cli import commands

        status = getattr(commands, options.command)(options) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as in `fvepp analyze ... | head`
        return 1
    except KeyboardInterrupt:
        return _fail(Interrupted("interrupted"), first, words)
    except Exception as error:
        from fvepp.runtime.parallel import explain

        if os.environ.get("FVEPP_DEBUG"):
            traceback.print_exc()
        unexpected = FveppError(f"internal error: {error!r}. Set FVEPP_DEBUG=1 to see where.")
        return _fail(explain(error) or unexpected, first, words)


def _fail(error: FveppError, first: bool, words: list[str]) -> int:
    """If every rank has failed, the first speaks. One that failed alone must end the others."""
    mpi = sys.modules.get("mpi4py.MPI")
    mpi = mpi if mpi and mpi.Is_initialized() else None
    alone = False
    if mpi and mpi.COMM_WORLD.size > 1 and words[0] in _SHARED_BY_RANKS:
        request, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + _WAIT_SECONDS
        while not (joined := request.Test()) and time.monotonic() < deadline:
            time.sleep(0.005)
        alone = not joined
    if first or alone:
        print(f"fvepp: error: {error}", file=sys.stderr, flush=True)
    if mpi and alone:
        time.sleep(0.2)  # or mpirun may drop the message
        mpi.COMM_WORLD.Abort(error.status)
    if not first and not (mpi and mpi.COMM_WORLD.size > 1):
        time.sleep(1)  # mpirun ends every rank when one fails: let the first one speak
    return error.status


def _drop_unwritable_output() -> None:
    """Python would try to write it again as it exits, complain, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main() -> NoReturn:
    use_one_thread()
    # Start-up makes some 200,000 objects that live to the end; searching them is wasted time.
    gc.set_threshold(400_000, 20, 100)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        sys.exit(execute(sys.argv[1:]))
    finally:
        _drop_unwritable_output()
        gc.freeze()
