"""A run's progress: a bar on a terminal, plain lines in a log, and only from the first rank."""

import time
from contextlib import suppress
from typing import Any, TextIO

from fvepp.runtime.types import Json
from fvepp.simulation.listener import Listener
from fvepp.view import words


def say(stream: TextIO, line: str) -> None:
    with suppress(OSError):  # a closed pipe or a full log is no reason to lose the work
        print(line, file=stream, flush=True)


class Steps:
    """Of a bifurcation diagram: a line for each new branch, and one every few seconds."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._branch, self._shown = stream, -1, 0.0

    def __call__(self, step: Json) -> None:
        if step["branch"] != self._branch or time.monotonic() - self._shown > 5:
            self._branch, self._shown = step["branch"], time.monotonic()
            where = f"{step['parameter']} = {step['value']:.6g}"
            say(self._stream, f"Following branch {step['branch']} ({step['kind']}): {where}")


class Progress(Listener):
    def __init__(self, stream: TextIO, speaks: bool) -> None:
        self._stream, self._speaks = stream, speaks
        self._bar: Any = None
        self.said: list[str] = []

    def begin(self, summary: Json) -> None:
        if not self._speaks:
            return
        self._start, self._end, self.said = summary["t"], summary["end"], summary["notes"]
        self._began = self._shown = time.monotonic()
        self._tenth = 0
        for note in self.said:
            say(self._stream, words.note(note))
        say(self._stream, f"Prediction: {words.regime(summary['prediction'])}")
        scheme = "a scheme chosen as it goes" if summary["chooses"] else summary["scheme"]
        how = (
            f" on {summary['vertices']:,} vertices and {summary['ranks']} rank(s), in the"
            f" {summary['form']} form, with {scheme}"
            if summary["dimension"]
            else f", well mixed, with {scheme}"
        )
        say(self._stream, f"Running from t = {self._start:g} to {self._end:g}{how}")
        if self._stream.isatty():
            from rich import console, progress

            columns = (progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}")
            self._bar = progress.Progress(
                *columns,
                console=console.Console(file=self._stream),
                auto_refresh=False,
                transient=True,
            )
            self._task = self._bar.add_task("", total=1)
            self._bar.start()

    def advance(self, t: float, steps: int) -> None:
        if not self._speaks:
            return
        now, done = time.monotonic(), (t - self._start) / (self._end - self._start)
        waited = now - self._shown
        if waited < (0.2 if self._bar else 1 if int(10 * done) > self._tenth else 60):
            return
        self._shown, self._tenth = now, int(10 * done)
        left = words.duration((now - self._began) * (1 - done) / done)
        status = f"t = {t:.6g}, {steps:,} steps, about {left} left"
        if self._bar:
            self._bar.update(self._task, completed=done, description=status, refresh=True)
        else:
            say(self._stream, f"{100 * done:3.0f}%  {status}")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
