"""Helper processes that never outlive this one, even if it is killed outright."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from fvepp.runtime.launch import child_environment
from fvepp.runtime.signals import ending_on_signal

# Its input ends when this process closes the pipe or dies. It then kills its whole process
# group, which includes what a helper has started in turn, as a compiler does.
_GUARD = "trap '' HUP INT TERM USR1; read line; kill -s KILL 0"


@contextmanager
def guarded_group() -> Iterator[int]:
    """Yields a `process_group` for `Popen`. Its members end with the block, or with us."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as guard:
        yield guard.pid


def run_child(command: list[str], text: str) -> subprocess.CompletedProcess[str]:
    """Run a helper on the input `text`. A signal that stops the run ends it too."""
    with guarded_group() as group, ending_on_signal(group):
        return subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            errors="replace",
            env=child_environment(),
            process_group=group,
        )
