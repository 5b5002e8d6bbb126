"""The checkpoint: vertex arrays in the whole mesh's order, so any number of ranks can resume."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fvepp.results.arrays import ArrayWriter
from fvepp.results.folder import CHECKPOINT
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array, Json
from fvepp.runtime.version import CHECKPOINT_FORMAT

_DATASET = "$dataset"


def write_checkpoint(
    folder: Path, arrays: ArrayWriter, fields: Mapping[str, Array], state: Json
) -> None:
    """An array within `state` becomes a dataset, which the JSON names in its place."""
    whole: dict[str, Array] = {}

    def set_aside(array: Array) -> Json:
        name = f"state{len(whole)}"
        whole[name] = array
        return {_DATASET: name}

    text = json.dumps({"format": CHECKPOINT_FORMAT, **state}, default=set_aside)
    whole["state"] = np.frombuffer(text.encode(), np.uint8)
    arrays.write(folder / CHECKPOINT, fields, whole, durable=True)


class Checkpoint:
    """Reads the checkpoint in a result folder. `state` holds all but the arrays over vertices."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / CHECKPOINT
        if not self.path.exists():
            raise InputError(f"{folder} holds no checkpoint")
        try:
            self.state: Json = json.loads(self.field("state").tobytes(), object_hook=self._fetch)
        except ValueError:
            raise self._damaged("its state is not JSON") from None
        if self.state.get("format", 0) > CHECKPOINT_FORMAT:
            raise InputError(
                f"{self.path} has format {self.state['format']}: it needs a newer fvepp"
            )

    def field(self, name: str) -> Array:
        """The whole dataset `name`, with vertices in the mesh's own order."""
        import h5py

        try:
            with h5py.File(self.path, "r", locking=False) as file:
                return file[name][()]
        except (OSError, KeyError) as error:
            raise self._damaged(str(error)) from None

    def _fetch(self, table: Json) -> Json | Array:
        name = table.get(_DATASET)
        return self.field(name) if isinstance(name, str) else table

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"the checkpoint {self.path} is damaged: {reason}")
