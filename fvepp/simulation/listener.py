"""How a run tells of its progress."""

from fvepp.runtime.types import Json


class Listener:
    """Hears nothing by default. Every rank calls its own."""

    def begin(self, summary: Json) -> None:
        """The run is set up; `summary` is as in summary.json."""

    def advance(self, t: float, steps: int) -> None:
        """After every step, so it must be quick."""
