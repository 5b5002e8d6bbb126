"""Colours, shared by Matplotlib and PyVista."""

KIND_COLOURS = {"hopf": "#0072B2", "turing": "#D55E00", "steady": "#009E73", "jump": "#CC79A7"}
STABLE = "#cfe8cf"
_MAPS = ("viridis", "magma", "cividis")  # perceptually uniform
_LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def colour(index: int) -> str:
    return _LINES[index % len(_LINES)]


def colour_map(index: int) -> str:
    return _MAPS[index % len(_MAPS)]


def colour_range(low: float, high: float) -> tuple[float, float]:
    """At least a thousandth of the values wide, so that a field that has decayed looks uniform."""
    least = 1e-3 * max(abs(low), abs(high)) or 1.0
    margin = max(0.0, least - (high - low)) / 2
    return low - margin, high + margin
