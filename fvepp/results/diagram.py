"""The folder of a bifurcation diagram: its tables, a file for each point, and the work so far."""

import csv
import io
import json
import re
from pathlib import Path

from fvepp.results.sweep import differences
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import write_text
from fvepp.runtime.records import plain, to_json
from fvepp.runtime.types import Json
from fvepp.runtime.version import DIAGRAM_FORMAT

PICTURE = "diagram.png"
_PROGRESS, _TABLE, _POINTS, _SPECIAL = (
    "progress.json",
    "branches.json",
    "branches.csv",
    "special.csv",
)
_OTHERS = "summary.json", "sweep.json"  # of a run and of a sweep


def point_file(number: int) -> str:
    return f"points/{number:06d}.npz"


class DiagramFolder:
    """`header` says what is being computed. Opening it needs the folder's lock."""

    def __init__(self, folder: Path, header: Json, resume: bool, overwrite: bool) -> None:
        self._folder, self._header = folder, plain({"format": DIAGRAM_FORMAT, **header})
        self._earlier: Json | None = None
        own = _TABLE, _POINTS, _SPECIAL, PICTURE
        if not (folder / _PROGRESS).exists():
            for name in (name for name in (*own, "points", *_OTHERS) if (folder / name).exists()):
                raise InputError(
                    f"{folder} holds a {name} of something else. Choose another --out."
                )
        elif overwrite:
            self.keep(None)
            for path in (*map(folder.joinpath, own), *folder.glob("points/*")):
                if path.name in own or re.fullmatch(r"\d{6,}\.npz", path.name):
                    path.unlink(missing_ok=True)
        elif resume:
            self._earlier = self._checked()
        else:
            raise InputError(
                f"{folder} already holds a diagram. Use --resume, --overwrite or another --out."
            )
        self.keep(self._earlier)
        (folder / "points").mkdir(exist_ok=True)
        for partial in (*folder.glob(".partial-*"), *folder.glob("points/.partial-*")):
            partial.unlink()

    def _checked(self) -> Json | None:
        path = self._folder / _PROGRESS
        try:
            stored = json.loads(path.read_text("utf-8"))
            if stored["format"] > DIAGRAM_FORMAT:
                raise InputError(f"{path} has format {stored['format']}: it needs a newer fvepp")
            found = (differences(k, stored[k], own) for k, own in self._header.items())
            if changed := [key for keys in found for key in keys]:
                raise InputError(
                    f"cannot resume {self._folder}: it differs in {', '.join(changed)}"
                )
            return stored["progress"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged") from None

    def progress(self) -> Json | None:
        """What an earlier attempt kept last."""
        return self._earlier

    def keep(self, progress: Json | None) -> None:
        write_text(self._folder / _PROGRESS, json.dumps(self._header | {"progress": progress}))

    def point(self, number: int) -> Path:
        return self._folder / point_file(number)

    def finish(self, table: Json) -> None:
        points = [
            {"branch": number, "kind": branch["kind"], "uniform": branch["uniform"], **point}
            for number, branch in enumerate(table["branches"])
            for point in branch["points"]
        ]
        keys = "branch", "kind", "uniform", "value", "stable", "period", "multiplier", "start_from"
        for point in points:
            for first in point.get("multipliers", [])[:1]:
                point["multiplier"] = abs(complex(first["re"], first["im"]))
        self._write(_POINTS, keys, points, table["species"])
        keys_of_special = "branch", "kind", "value", "error", "mu", "omega", "period", "start_from"
        self._write(_SPECIAL, keys_of_special, table["special"], table["species"])
        write_text(self._folder / _TABLE, to_json(table))

    def _write(
        self, name: str, keys: tuple[str, ...], rows: list[Json], species: list[str]
    ) -> None:
        figures = [(own, key) for own in species for key in ("min", "max", "mean")]
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow([*keys, *map("_".join, figures)])
        writer.writerows(
            [*map(row.get, keys), *(row[k][own] for own, k in figures)] for row in rows
        )
        write_text(self._folder / name, text.getvalue())
