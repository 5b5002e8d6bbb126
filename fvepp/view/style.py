"""What every Matplotlib picture shares. No pyplot, so no display and no global state."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fvepp.runtime.files import replacing


def text(name: str) -> str:
    """A user's name, kept from being read as TeX, or hidden from a legend."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def panels(
    rows: int, columns: int, width: float = 4.6, height: float = 3.7, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def save(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png")
    return path
