"""The case.toml that a result folder holds."""

import copy

from fvepp.case.case import Case
from fvepp.case.document import built_in
from fvepp.habitat.build import planned
from fvepp.runtime.types import Json
from fvepp.runtime.version import CASE_FORMAT


def resolved_document(case: Case, every: float) -> Json:
    """The case with its defaults written out, and no need of any file outside the result."""
    assert case.time is not None
    document = {"format": CASE_FORMAT, "seed": case.seed, **copy.deepcopy(case.document)}
    if name := document.pop("model", None):
        for unused in set(case.unused) & set(built_in(name)["parameters"]):
            del document["parameters"][unused]
    if case.domain and case.domain.file is not None:
        document["domain"] = {"file": "mesh.xdmf"}
    elif case.domain:
        document["domain"].setdefault("h", planned(case.domain)[0])
    if case.start_from:
        document["start_from"] = str(case.start_from)
    document["time"].setdefault("scheme", case.time.scheme)
    if not case.time.step:
        document["time"].setdefault("tolerance", case.time.tolerance)
    document.setdefault("solver", {}).setdefault("form", case.form)
    document.setdefault("output", {}).setdefault("every", every)
    return document
