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


def write_checkpoint(
    folder: Path, arrays: ArrayWriter, fields: Mapping[str, Array], state: Json
) -> None:
    text = json.dumps({"format": CHECKPOINT_FORMAT, **state})
    whole = {"state": np.frombuffer(text.encode(), np.uint8)}
    arrays.write(folder / CHECKPOINT, fields, whole, durable=True)


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self.path = folder / CHECKPOINT
        if not self.path.exists():
            raise InputError(f"{folder} holds no checkpoint")
        try:
            self.state: Json = json.loads(self.field("state").tobytes())
        except ValueError:
            raise self._damaged("its state is not JSON") from None
        if self.state.get("format", 0) > CHECKPOINT_FORMAT:
            raise InputError(
                f"{self.path} has format {self.state['format']}: it needs a newer fvepp"
            )

    def field(self, name: str) -> Array:
        import h5py

        try:
            with h5py.File(self.path, "r", locking=False) as file:
                return file[name][()]
        except (OSError, KeyError) as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"the checkpoint {self.path} is damaged: {reason}")
