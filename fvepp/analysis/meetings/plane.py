"""The conditions for critical roots of a uniform state, as two parameters vary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvepp.analysis.habitat.case_modes import stretch
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.modes import UNIFORM
from fvepp.analysis.normal_forms.centre_manifold import Point
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Span
from fvepp.analysis.uniform.kinetics import least_squares
from fvepp.runtime.types import Array

OMEGAS, VALUES, STATE = slice(0, 2), slice(2, 4), slice(4, None)
ALMOST_STILL = 1e-6  # of the rate: a frequency that stands for a double root at zero


class Critical(NamedTuple):
    """A root on the axis. `mu` is that of the mode with that `number`, at the case's own size."""

    number: int
    mu: float
    repeats: int
    oscillates: bool


class Plane:
    """A place x has two frequencies, the two parameters' values, and the densities. `units` has the
    size of each entry. Methods for many places take a column for each."""

    def __init__(self, setting: Setting, names: tuple[str, str], spans: tuple[Span, Span]) -> None:
        self.setting, self.names, self.spans, self.kinetics = (
            setting,
            names,
            np.array(spans),
            setting.kinetics,
        )
        self._powers = np.array([stretch(setting.case, name) for name in names])
        self._totals, self.rate = self.kinetics.conserved(setting.constants), setting.system.rate
        state = abs(setting.selected.state)
        sizes = np.where(state > 0, state, state.max() or 1.0)
        self.units = np.concatenate([[self.rate] * 2, np.ptp(spans, axis=1), sizes])

    def constants(self, x: Array) -> Array:
        first, second = x[VALUES]
        return self.kinetics.model.along(self.names[0], first, {self.names[1]: second})

    def shrink(self, x: Array) -> Array:
        """The habitat's eigenvalues there, over those at the case's own values."""
        own, found = self.setting.case.values, np.ones(x.shape[1:])
        for name, value, power in zip(self.names, x[VALUES], self._powers, strict=True):
            found = found * (value / own[name]) ** (-2 * power) if power else found
        return found

    def system(self, x: Array) -> Linear:
        system = self.kinetics.linearize(x[STATE], self.constants(x))
        return system.with_modes_times(self.shrink(x)) if self._powers.any() else system

    def point(self, x: Array, root: Critical, slot: int = 0) -> Point:
        """For its normal form, with the frequency in that slot."""
        omega, error = float(x[slot]) * root.oscillates, self.setting.modes.error * bool(root.mu)
        facts = root.mu, omega, UNIFORM, float(self.shrink(x)), error
        return Point(self.kinetics, x[STATE], self.constants(x), self.system(x), *facts)

    def holds(self, x: Array) -> bool:
        """Whether it lies in the chart, and has no negative population."""
        slack = 1e-9 * self.units[VALUES]
        inside = (self.spans[:, 0] - slack <= x[VALUES]) & (x[VALUES] <= self.spans[:, 1] + slack)
        negative = (x[STATE] < -1e-9 * self.units[STATE]) & self.setting.equilibria.bounded_below
        return bool(inside.all() and not negative.any())

    def determinant(self, system: Linear, root: Array | complex, mu: float) -> Array:
        return np.asarray(np.linalg.det(system.characteristic(root, mu) / self.rate))

    def _residual(self, x: Array, roots: Sequence[Critical], present: Array) -> Array:
        rows = list(self.kinetics.rates(x[STATE], self.constants(x))[present])
        system = self.system(x)
        for omega, root in zip(x[OMEGAS], roots, strict=False):
            own = self.determinant(system, 1j * omega * root.oscillates, root.mu)
            # Divided by the frequency, the imaginary part is no longer zero at every real root.
            rows += [own.real, own.imag / omega] if root.oscillates else [own.real]
        return np.array(rows)

    def slopes(self, x: Array, roots: Sequence[Critical], held: Sequence[int]) -> tuple[Array, ...]:
        """The residual, its derivative in `units`, and the entries that this is by: all but those
        `held`, an absent species, and the frequency of a root that has none."""
        present = x[STATE] != 0
        turning = [root.oscillates for root in roots] + [False] * (2 - len(roots))
        free = np.setdiff1d(np.flatnonzero([*turning, True, True, *present]), held)
        nudges = 1e-7 * np.diag(self.units)[:, free]
        with np.errstate(all="ignore"):
            table = self._residual(x[:, None] + np.pad(nudges, [(0, 0), (1, 0)]), roots, present)
        totals = np.pad(self._totals, [(0, 0), (4, 0)]) @ nudges / 1e-7
        matrix = np.vstack([(table[:, 1:] - table[:, :1]) / 1e-7, totals])
        return np.pad(table[:, 0], (0, len(totals))), matrix, free

    def solved(
        self,
        x: Array,
        roots: Sequence[Critical],
        held: Sequence[int] = (),
        normal: Array | None = None,
    ) -> Array | None:
        """By Newton's method from x, within the plane of any `normal`."""
        x = x.copy()
        for _ in range(12):
            residual, matrix, free = self.slopes(x, roots, held)
            if normal is not None:
                residual, matrix = (
                    np.append(residual, 0),
                    np.vstack([matrix, (normal * self.units)[free]]),
                )
            change = least_squares(matrix, residual)
            if not abs(change).max() < 1:
                return None
            x[free] -= change * self.units[free]
            if abs(change).max() < 1e-9:
                return x if (abs(residual) <= 1e-7 * abs(matrix).max(axis=1)).all() else None
        return None
