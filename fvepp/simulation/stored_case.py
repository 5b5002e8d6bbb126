"""The case.toml that a result folder holds, and the copies of its data."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fvepp.case.case import Case
from fvepp.case.data import RULE_KEYS
from fvepp.case.document import Draft, built_in
from fvepp.case.schema import Place
from fvepp.case.settings import existing_path
from fvepp.case.text import read_toml
from fvepp.data.field import Sampled
from fvepp.habitat.build import planned
from fvepp.results.folder import STORED_MESH, data_file
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Json
from fvepp.runtime.version import CASE_FORMAT


def _copies(case: Case) -> Iterator[tuple[str, Sampled, str]]:
    """The data that the model uses, each with its name and its file in the result."""
    used = sorted((name, own) for name, own in case.model.data.items() if isinstance(own, Sampled))
    return ((name, field, data_file(number)) for number, (name, field) in enumerate(used))


def store_data(case: Case, folder: Path) -> None:
    for _, field, file in _copies(case):
        (folder / file).parent.mkdir(exist_ok=True)
        with replacing(folder / file) as scratch:
            field.samples.save(scratch)


def resolved_document(case: Case, every: float) -> Json:
    """The case with its defaults written out, and no need of any file outside the result."""
    assert case.time is not None
    given = {key: value for key, value in case.document.items() if key != "data"}
    document = {"format": CASE_FORMAT, "seed": case.seed, **copy.deepcopy(given)}
    if name := document.pop("model", None):
        for unused in set(case.unused) & set(built_in(name)["parameters"]):
            del document["parameters"][unused]
    for name, _, file in _copies(case):
        rules = {
            key: value for key, value in case.document["data"][name].items() if key in RULE_KEYS
        }
        document.setdefault("data", {})[name] = {"file": file, **rules}
    if case.domain and case.domain.file is not None:
        document["domain"] = {"file": STORED_MESH} | ({"crs": case.frame.crs} if case.frame else {})
    elif case.domain:
        document["domain"].setdefault("h", planned(case.domain)[0])
    if case.start_from:
        document["start_from"] = str(case.start_from)
    if isinstance(case.state, Path):
        del document["analysis"]["state"]
    document["time"].setdefault("scheme", case.time.scheme)
    if not case.time.step:
        document["time"].setdefault("tolerance", case.time.tolerance)
    document.setdefault("solver", {}).setdefault("form", case.form)
    document.setdefault("output", {}).setdefault("every", every)
    return document


def replace_moved_files(draft: Draft, folder: Path) -> list[str]:
    """To resume: points the case to the result's copies of the files that are no longer where it
    says. Returns notes."""

    def has_moved(entry: Json) -> bool:
        with suppress(InputError):
            for key in entry.keys() & {"file", "boundaries"}:
                existing_path(entry[key], draft.folder, Place(draft.source))
            return False
        return True

    if not (folder / "case.toml").exists():
        return []
    stored, document, notes = read_toml(folder / "case.toml"), draft.document, []
    entries = [(document.get("domain", {}), stored.get("domain", {}))]
    entries += [
        (own, stored.get("data", {}).get(name, {}))
        for name, own in document.get("data", {}).items()
    ]
    for entry, kept in entries:
        if "file" in kept and has_moved(entry):
            notes.append(f"{entry['file']} is not there any more, so the result's own copy is used")
            if kept["file"] == STORED_MESH:
                entry.clear()
                entry |= kept
            entry["file"] = str((folder / kept["file"]).resolve())
    return notes
