"""A steady state and its critical mode on a mesh, and their XDMF files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fvepp.gis.frame import Frame
from fvepp.habitat.mesh import Mesh
from fvepp.results.index import Index, describe_mesh
from fvepp.runtime.files import replacing, write_text
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Mode:
    """It has a row for each vertex of its own `mesh`, and belongs to the parameter's `value`."""

    mesh: Mesh
    values: Array
    value: float
    oscillates: bool

    @property
    def phases(self) -> Array:
        """In degrees; a place that is ahead has the larger."""
        return np.asarray(np.degrees(np.angle(self.values)))


@dataclass(frozen=True)
class Shapes:
    names: list[str]
    mesh: Mesh
    frame: Frame | None
    state: Array
    mode: Mode | None

    def write(self, folder: Path) -> list[Path]:
        written = [
            _write(folder / "state", self.mesh, dict(zip(self.names, self.state.T, strict=True)))
        ]
        if mode := self.mode:
            fields: dict[str, Array] = {}
            for name, size, phase in zip(
                self.names, abs(mode.values.T), mode.phases.T, strict=True
            ):
                fields |= {f"{name}_amplitude": size, f"{name}_phase": phase}
            written.append(_write(folder / "mode", mode.mesh, fields))
        return written


def _write(stem: Path, mesh: Mesh, fields: dict[str, Array]) -> Path:
    import h5py

    data, arrays = stem.with_suffix(".h5"), describe_mesh(mesh)[0]
    stem.parent.mkdir(parents=True, exist_ok=True)
    with replacing(data) as scratch, h5py.File(scratch, "w") as file:
        file["points"], file["cells"] = arrays["points"], arrays["cells"]
        for number, values in enumerate(fields.values()):
            file[f"field{number}"] = values
    index = Index(len(mesh.points), mesh.cells.shape, data.name)
    datasets = {name: f"field{number}" for number, name in enumerate(fields)}
    write_text(stem.with_suffix(".xdmf"), index.steady(index.fields(data.name, datasets)))
    return stem.with_suffix(".xdmf")
