"""Tells whether the files that a case reads have changed."""

from fvepp.case.case import Case
from fvepp.case.settings import existing_path
from fvepp.runtime.cache import file_digest
from fvepp.runtime.types import Json


def checksums(case: Case) -> Json:
    """Of the data's files and the habitat's, so that nothing that is resumed mixes work from
    before and after a change."""
    entries = {
        f"data.{name}": own
        for name, own in case.document.get("data", {}).items()
        if name in case.model.data
    }
    entries["domain"] = case.document.get("domain", {})
    paths = {
        key: existing_path(own["file"], case.folder, case.place)
        for key, own in entries.items()
        if "file" in own
    }
    return {key: file_digest(path) for key, path in paths.items()}
