"""Modes of -Δ on any habitat, by SLEPc, with an error estimate from raising the degree."""

from collections.abc import Callable, Sequence

import numpy as np

from fvepp.analysis.habitat.mesh_spectrum import Spectrum
from fvepp.analysis.linear.modes import AT_LEAST, Shape, Square, enough, with_sample
from fvepp.analysis.linear.products import Products
from fvepp.habitat.mesh import Mesh
from fvepp.runtime.types import Array

TARGET_ERROR = 1e-3
_BEFORE_THE_SAMPLE = 60
_SQUARES_BUDGET = 300_000  # unknowns, in all
_MOST_UNKNOWNS = 600_000


class MeshModes:
    """`mesh_for(k)` gives a mesh fit for wavenumber k, and `fixed_on(mesh)` the facets where the
    modes are zero. Nothing is computed until it is asked for. Where more than `most` are, they lie
    so close together that a sample of wavenumbers stands in for all but the first."""

    spatial = True

    def __init__(
        self, mesh_for: Callable[[float], Mesh], fixed_on: Callable[[Mesh], Array] | None, most: int
    ) -> None:
        self._mesh_for, self._fixed_on = mesh_for, fixed_on
        self.no_flux, self.error, self.resolved, self._most = fixed_on is None, 0.0, np.inf, most
        self._spectrum: Spectrum | None = None

    def expected(self, limit: float) -> float:
        """About how many eigenvalues lie below `limit`, by Weyl's law."""
        mesh = self._mesh_for(0.0)
        ball = (2, np.pi, 4 * np.pi / 3)[mesh.dimension - 1]
        return float(ball * mesh.volumes.sum() * (np.sqrt(limit) / (2 * np.pi)) ** mesh.dimension)

    def up_to(self, limit: float) -> Array:
        count = int(1.1 * (weyl := self.expected(limit)) + 2 * weyl**0.6) + AT_LEAST + 4
        while not self._spectrum or not (kept := enough(self._spectrum.values, limit, self.error)):
            if count > self._most:
                return self._with_sample(limit)
            self._converge(count)
            count = int(1.5 * count)
        return self._spectrum.values[:kept]

    def _with_sample(self, limit: float) -> Array:
        if self._spectrum is None:
            self._converge(min(self._most, _BEFORE_THE_SAMPLE))
        assert self._spectrum is not None
        values = self._spectrum.values
        self.resolved = values[-1]
        return with_sample(values, limit)

    def _converge(self, count: int) -> None:
        coarse = self._mesh_for(0.0)
        wavenumber = (count / self.expected(1.0)) ** (1 / coarse.dimension)
        mesh = self._mesh_for(wavenumber)
        fixed = None if self._fixed_on is None else self._fixed_on(mesh)
        resolution = wavenumber * mesh.spacing
        degree = 1 if resolution < 0.1 else 2 if resolution < 0.8 else 3
        while len(mesh.points) * degree**mesh.dimension < 3 * count:
            degree += 1
        previous = Spectrum(mesh, fixed, degree, count).values
        while True:
            degree += 1
            self._spectrum = Spectrum(mesh, fixed, degree, count)
            values = self._spectrum.values
            self.error = float(
                (abs(previous - values)[values > 0] / values[values > 0]).max(initial=0)
            )
            unknowns = len(mesh.points) * (degree + 1) ** mesh.dimension
            if self.error <= TARGET_ERROR or degree >= 7 or unknowns > _MOST_UNKNOWNS:
                return
            previous = values

    def square(self, index: int) -> Square:
        assert self._spectrum is not None
        return self._spectrum.square(index)

    def products(self, indices: Sequence[int]) -> Products:
        assert self._spectrum is not None
        return self._spectrum.products(indices)

    def shape(self, index: int) -> Shape:
        assert self._spectrum is not None
        return self._spectrum.shape(index)

    @property
    def affordable_squares(self) -> int:
        """How many take about as long as a short analysis."""
        return _SQUARES_BUDGET // self._spectrum.unknowns if self._spectrum else 0
