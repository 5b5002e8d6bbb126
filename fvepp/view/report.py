"""All the pictures of a result folder, and its self-contained report.html."""

import base64
from collections.abc import Iterator
from contextlib import closing
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from fvepp.analysis.series.signals import diagnose
from fvepp.case.schema import Place, normalize
from fvepp.case.species import read_model
from fvepp.case.text import read_toml
from fvepp.results.late import late_densities
from fvepp.results.reader import Result
from fvepp.runtime.files import replacing, write_text
from fvepp.runtime.records import plain
from fvepp.view import fields, series, typeset, words
from fvepp.view.final import Painter
from fvepp.view.style import save


def _figures(result: Result) -> Iterator[tuple[str, str, Figure]]:
    dimension, t = result.points.shape[1], result.series["t"]
    if dimension:
        yield "snapshots", "Snapshots, each on its own scale", fields.snapshots(result)
    if dimension == 1 and len(result.times) > 1:
        yield "space-time", "Space and time", fields.space_time(result)
    if len(t) > 1:
        yield "series", "Densities and total variation over time", series.series(result)
    if len(t) > 1 and len(result.species) > 1:
        yield "phase", "Phase portrait", series.phase(result)
    where, signals = series.signal_columns(result)
    if (late := t >= t[-1] / 2).sum() >= 64:
        found = diagnose(t[late], signals[result.species[0]][late])
        if found.period:
            yield (
                "diagnostics",
                "The second half of the run",
                series.diagnostics(plain(found), f"{result.species[0]} {where}"),
            )
    if dimension and (result.folder / "variation.h5").exists():
        yield (
            "variation",
            "Range (maxvar) and total variation (totalvar) at each point",
            fields.variation(result),
        )
    if np.any(result.summary.get("lyapunov", {}).get("value", 0)):
        yield (
            "lyapunov",
            "The Lyapunov functional, which a theorem says must decrease",
            series.lyapunov(result),
        )
    if dimension == 2:
        yield "mesh", "The primal mesh and its dual cells", fields.meshes(result)


def _inline(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def plot_result(result: Result) -> list[Path]:
    """Returns the files written, the report last."""
    folder = result.folder / "pictures"
    folder.mkdir(exist_ok=True)
    with closing(
        Painter(len(result.species) if result.points.shape[1] > 1 and not result.frame else 0)
    ) as painter:
        pictures = [
            (caption, save(figure, folder / f"{name}.png"))
            for name, caption, figure in _figures(result)
        ]
        # A well-mixed system has no fields to show.
        frames = list(fields.frames(result)) if result.points.shape[1] else []
        if frames:
            pictures.insert(0, ("The last snapshot", painter.paint(result, folder / "fields.png")))
    movies = [folder / "movie.gif"] * bool(frames)
    for movie in movies:
        with replacing(movie) as scratch:
            scratch.write_bytes(fields.encode([image for _, image in frames], "GIF"))
    document = read_toml(result.folder / "case.toml")
    place = Place(str(result.folder / "case.toml"))
    source = resources.files("fvepp.view").joinpath("report.html").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(source)
        .render(
            title=result.folder.resolve().name,
            summary=result.summary,
            equations=map(
                Markup,
                typeset.equations(
                    read_model(normalize(document, place.source), result.folder, place)
                ),
            ),
            parameters=[
                (
                    Markup(typeset.name(name)),
                    f"{result.summary['parameters'][name]:.7g}"
                    if name in result.summary["parameters"]
                    else value,
                )
                for name, value in document.get("parameters", {}).items()
            ],
            comparison=words.comparison(result.summary, plain(late_densities(result))),
            frames=[_inline(fields.encode([image], "JPEG"), "jpeg") for _, image in frames],
            times=[f"{t:g}" for t, _ in frames],
            pictures=[(caption, _inline(path.read_bytes(), "png")) for caption, path in pictures],
            case=(result.folder / "case.toml").read_text("utf-8"),
        )
    )
    write_text(result.folder / "report.html", page)
    return [*(path for _, path in pictures), *movies, result.folder / "report.html"]
