"""Long-lived worker processes, of which one may crash or hang without stopping the rest."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

_PATIENCE = 900  # seconds on the clock, for a hang that no limit on CPU time can interrupt


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    try:
        while True:
            pipe.send(work(pipe.recv()))
    except (EOFError, BrokenPipeError, KeyboardInterrupt):
        return


class _Worker:
    def __init__(self, work: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")  # MPI does not survive a fork
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(work, far_end))
        self.process.start()
        far_end.close()

    def give(self, task: Any) -> None:
        self.task, self.deadline = task, time.monotonic() + _PATIENCE
        self.pipe.send(task)

    def stop(self) -> None:
        self.pipe.close()
        self.process.join(5)
        self.process.kill()


def in_parallel(
    work: Callable[[Any], Any], tasks: Iterable[Any], jobs: int
) -> Iterator[tuple[Any, Any]]:
    """Each task with its result as it finishes, or with None if its worker died or hung."""
    waiting, idle, busy = list(tasks)[::-1], list[_Worker](), list[_Worker]()
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else _Worker(work))
                busy[-1].give(waiting.pop())
            ready = wait([worker.pipe for worker in busy], timeout=10)
            for worker in [w for w in busy if w.pipe in ready or time.monotonic() > w.deadline]:
                try:
                    result = worker.pipe.recv() if worker.pipe in ready else None
                except (EOFError, ConnectionResetError):
                    result = None
                busy.remove(worker)
                if result is None:
                    worker.stop()
                else:
                    idle.append(worker)
                yield worker.task, result
    finally:
        for worker in idle + busy:
            worker.stop()
