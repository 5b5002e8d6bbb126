"""Signals that ask a run to stop. They are only noted, and acted on where that is safe."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fvepp.runtime.errors import Interrupted

_NUMBERS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class _State:
    def __init__(self) -> None:
        self.received: list[int] = []
        self.groups: set[int] = set()  # of helper processes that a signal ends
        self.catching = self.setting_up = False


_state = _State()


def _handle(number: int, _frame: object) -> None:
    if number == signal.SIGINT and _state.received.count(number) >= 2:
        raise KeyboardInterrupt  # mpirun and the terminal may each send the first
    _state.received.append(number)
    for group in list(_state.groups):
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def catching_signals() -> Iterator[list[int]]:
    """Yields the signals received since the outermost such block began. Ctrl-C, repeated, acts
    at once."""
    if _state.catching or not _in_main_thread():
        yield _state.received
        return
    earlier = {number: signal.signal(number, _handle) for number in _NUMBERS}
    _state.catching = True
    try:
        yield _state.received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _state.catching, _state.received = False, []


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """For starting MPI, which takes SIGUSR1 for itself. A signal waits until the block ends."""
    handlers = {number: signal.getsignal(number) for number in _NUMBERS if _in_main_thread()}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _NUMBERS)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def setting_up() -> Iterator[None]:
    """For work that leaves nothing to save, and that a signal may therefore cut short."""
    earlier, _state.setting_up = _state.setting_up, True
    try:
        yield
    finally:
        _state.setting_up = earlier


def interruption() -> Interrupted | None:
    """The error to end with, if a signal has come and the work is still being set up."""
    if not (_state.received and _state.setting_up):
        return None
    return Interrupted(
        f"interrupted by {signal.Signals(_state.received[0]).name} during set-up, before any"
        " result was written or changed. Give the same command again, or continue with --resume."
    )


@contextmanager
def ending_on_signal(group: int) -> Iterator[None]:
    """A signal kills this process group, so that nobody waits for work that is not wanted."""
    _state.groups.add(group)
    try:
        if _state.received:
            raise interruption() or Interrupted("interrupted")
        yield
    finally:
        _state.groups.discard(group)
