"""Reports in plain words."""

from fvepp.view.words.branches import diagram
from fvepp.view.words.phrases import duration, note, regime
from fvepp.view.words.runs import check, comparison, member, outcome, sweep
from fvepp.view.words.stability import analysis
from fvepp.view.words.travelling import diagnostics, waves

__all__ = [
    "analysis",
    "check",
    "comparison",
    "diagnostics",
    "diagram",
    "duration",
    "member",
    "note",
    "outcome",
    "regime",
    "sweep",
    "waves",
]
