"""The entry point: one message and the right exit status for every way of ending."""

import gc
import os
import sys
import time
from contextlib import ExitStack
from typing import NoReturn

from fvepp.runtime.errors import FveppError, Interrupted
from fvepp.runtime.launch import launched, use_one_thread
from fvepp.runtime.signals import catching_signals

_SHARED_BY_RANKS = ("run", "sweep")
_WAIT_SECONDS = 3.0


def execute(words: list[str]) -> int:
    """Run one command and return its exit status."""
    shared = bool(words) and words[0] in _SHARED_BY_RANKS
    with ExitStack() as stack:
        if shared:  # before anything slow is imported
            stack.enter_context(catching_signals())
        try:
            return _dispatch(words, shared)
        except BrokenPipeError:  # as in `fvepp analyze ... | head`
            return 1
        except KeyboardInterrupt:
            return _fail(Interrupted("interrupted"))
        except Exception as error:
            import traceback

            from fvepp.runtime.parallel import explain

            if os.environ.get("FVEPP_DEBUG"):
                traceback.print_exc()
            unexpected = FveppError(f"internal error: {error!r}. Set FVEPP_DEBUG=1 to see where.")
            return _fail(explain(error) or unexpected)


def _dispatch(words: list[str], shared: bool) -> int:
    from fvepp.cli.arguments import parser

    if launched().launcher:
        from fvepp.cli.company import find_company

        if not find_company(words, shared):
            return 0
    options = parser().parse_args(words)
    from fvepp.cli import commands

    status = getattr(commands, options.command)(options) or 0
    sys.stdout.flush()
    return status


def _fail(error: FveppError) -> int:
    """If every rank has failed, the first speaks. One that failed alone must end the others."""
    from fvepp.runtime.world import running_world

    comm, alone = running_world(), False
    if comm is not None and comm.size > 1:
        request, deadline = comm.Ibarrier(), time.monotonic() + _WAIT_SECONDS
        while not (joined := request.Test()) and time.monotonic() < deadline:
            time.sleep(0.005)
        alone = not joined
    if comm is None or comm.rank == 0 or alone:
        print(f"fvepp: error: {error}", file=sys.stderr, flush=True)
    if comm is not None and alone:
        time.sleep(0.2)  # or mpirun may drop the message
        comm.Abort(error.status)
    return error.status


def _drop_unwritable_output() -> None:
    """Python would try to write it again as it exits, complain, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _execute_on_one_stack(arguments: list[str]) -> int:
    """CPython keeps frames in blocks of 16 kB, and maps and unmaps a block whenever calls cross its
    edge. A busy loop at that depth can double the time to import SymPy. One frame of just over
    256 kB gets a block of twice that, which then has room for all the others."""

    def call() -> int:
        return execute(arguments)

    call.__code__ = call.__code__.replace(co_stacksize=2**15)
    return call()


def main() -> NoReturn:
    use_one_thread()
    # Start-up makes some 200,000 objects that live to the end; searching them is wasted time.
    gc.set_threshold(400_000, 20, 100)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        sys.exit(_execute_on_one_stack(sys.argv[1:]))
    finally:
        _drop_unwritable_output()
        gc.freeze()
