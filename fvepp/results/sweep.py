"""A sweep's folder: sweep.json, sweep.csv, and a record of each finished member."""

import csv
import io
import json
import shutil
from pathlib import Path

from fvepp.runtime.errors import InputError
from fvepp.runtime.files import write_text
from fvepp.runtime.records import to_json
from fvepp.runtime.types import Json
from fvepp.runtime.version import SWEEP_FORMAT


class SweepFolder:
    """Members are numbered from 0. Any rank may take and record one."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / "sweep.json"
        self._taken = folder / "members" / ".taken"

    def result(self, number: int) -> Path:
        """Where that member's run goes."""
        return self._folder / "members" / f"{number:04d}"

    def table(self) -> Json:
        """What sweep.json holds, once the sweep has ended."""
        table = self._stored()
        if "rows" not in table:
            raise InputError(
                f"the sweep in {self._folder} has no table yet: continue it with --resume"
            )
        return table

    def _stored(self) -> Json:
        try:
            stored = json.loads(self._path.read_text("utf-8"))
            stamp = stored["format"]
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self._folder} is not the folder of a sweep") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._path} is damaged") from None
        if stamp > SWEEP_FORMAT:
            raise InputError(f"{self._path} has format {stamp}: it needs a newer fvepp")
        return stored

    def open(self, header: Json, count: int, resume: bool, overwrite: bool) -> dict[int, Json]:
        """For the `count` members of the sweep that `header` describes. Returns the rows that an
        earlier attempt finished; its failed members are tried again."""
        folder = self._folder
        if not self._path.exists():
            for name in ("members", "sweep.csv", "summary.json"):
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} holds a {name} that no sweep wrote. Choose another --out."
                    )
        elif overwrite:
            shutil.rmtree(folder / "members", ignore_errors=True)
        elif not resume:
            raise InputError(
                f"{folder} already holds a sweep. Use --resume, --overwrite or another --out."
            )
        else:
            earlier = self._stored()
            for key in ("vary", "analyze", "case", "files"):
                if changed := differences(key, earlier.get(key, header[key]), header[key]):
                    raise InputError(
                        f"cannot resume {folder}: its '{key}' in sweep.json differs from this "
                        f"sweep's, at {', '.join(changed)}"
                    )
        write_text(self._path, to_json(header))
        shutil.rmtree(self._taken, ignore_errors=True)
        self._taken.mkdir(parents=True)
        paths = {number: self.result(number).with_suffix(".json") for number in range(count)}
        rows = {n: json.loads(p.read_text("utf-8")) for n, p in paths.items() if p.exists()}
        return {number: row for number, row in rows.items() if row["status"] == "finished"}

    def take(self, number: int) -> bool:
        """Whether this rank is to compute the member. Making a folder is atomic, on NFS too."""
        try:
            (self._taken / str(number)).mkdir()
        except FileExistsError:
            return False
        return True

    def record(self, number: int, row: Json) -> None:
        """Keeps a member's `row` of the table, so that a resumed sweep need not compute it
        again."""
        write_text(self.result(number).with_suffix(".json"), to_json(row))

    def stop(self) -> None:
        """Tell the other ranks of a signal that only some have received."""
        (self._taken / "stop").touch()

    @property
    def stopped(self) -> bool:
        return (self._taken / "stop").exists()

    def write_rows(self, rows: list[Json]) -> None:
        """As sweep.csv, with the messages last."""
        columns = dict.fromkeys(key for row in rows for key in row if key != "message")
        text = io.StringIO()
        writer = csv.DictWriter(text, [*columns, "message"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_text(self._folder / "sweep.csv", text.getvalue())

    def finish(self, table: Json) -> None:
        """Writes the whole `table` as sweep.json."""
        write_text(self._path, to_json(table))
        shutil.rmtree(self._taken, ignore_errors=True)


def differences(key: str, earlier: object, now: object) -> list[str]:
    """The keys that have changed, other than those which leave a finished member as it is."""
    if key in ("case.time.max_steps", "case.solver.assembly", "case.solver.petsc"):
        return []
    first, second = ({} if table is None else table for table in (earlier, now))
    if not (isinstance(first, dict) and isinstance(second, dict) and key != "vary"):
        return [key.removeprefix("case.")] * (earlier != now)
    parts = (differences(f"{key}.{k}", first.get(k), second.get(k)) for k in first | second)
    return [name for part in parts for name in part]
