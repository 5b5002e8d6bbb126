"""Branches of uniform steady states. Their thresholds are those of `fvepp analyze`."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from fvepp.analysis.branches.curve import Axis, Curve, Solve
from fvepp.analysis.branches.records import Spectrum, Stop
from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.habitat.case_modes import case_modes, stretch
from fvepp.analysis.linear.linearization import null_vectors
from fvepp.analysis.linear.regime import Regime, regime_of
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Span, Thresholds
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.uniform.kinetics import least_squares
from fvepp.results.solution import Solution
from fvepp.runtime.types import Array


class UniformStates:
    """A `Family`. Its one exponent is a determinant, which changes sign with a real root of the
    uniform mode; `thresholds` gives all other crossings."""

    precision = 1e-6

    def __init__(self, axis: Axis, setting: Setting) -> None:
        self._axis, self.setting, self._kinetics = axis, setting, setting.kinetics
        self.stretch = stretch(setting.case, axis.name)
        self._totals = self._kinetics.conserved(setting.constants)

    def _constants(self, value: float) -> Array:
        return self._kinetics.model.along(self._axis.name, np.asarray(value))

    def curve(self, *near: Solution) -> Curve:
        return _States(self._axis, self.setting, self._totals, near)

    def examine(self, solution: Solution, modes: Sequence[float] | None = None) -> Spectrum:
        setting, value = self.setting, solution.value
        system = self._kinetics.linearize(solution.u[0, 0], self._constants(value))
        if not system.is_finite:
            return Spectrum(None, {0.0: np.zeros(0, complex)}, complete=False)
        within = np.linalg.svd(np.vstack([self._totals, np.zeros(system.size)]))[2]
        within = within[len(self._totals) :]
        test = -np.linalg.det(-within @ system.undelayed @ within.T / system.rate)
        exponents = {0.0: np.array([test] * setting.modes.no_flux, complex)}
        if modes is not None:
            return Spectrum(None, exponents)
        if self.stretch:
            ratio = value / setting.case.values[self._axis.name]
            system = system.with_modes_times(np.asarray(ratio ** (-2 * self.stretch)))
        regime = regime_of(system, setting.modes)[0]
        calm = regime is Regime.STABLE or (regime is Regime.NEUTRAL and len(self._totals) > 0)
        return Spectrum(calm, exponents)

    def finer(self, solution: Solution, spectrum: Spectrum | None) -> None:
        return None

    def obstacle(self, solution: Solution) -> Stop | None:
        fits = self.setting.fits_boundary(solution.u[0, 0], self._constants(solution.value))
        return None if fits else Stop.BOUNDARY

    def disturbance(self, solution: Solution, mu: float, omega: float) -> Array:
        system = self._kinetics.linearize(solution.u[0, 0], self._constants(solution.value))
        matrix = system.characteristic(1j * omega, mu)
        if len(self._totals) and not (mu or omega):
            mode = np.linalg.svd(np.vstack([matrix.real, self._totals]))[2][-1]
        else:
            mode = null_vectors(matrix)[1]
        return np.asarray(mode / mode[abs(mode).argmax()])[None, None]

    def thresholds(self, within: Solution, span: Span) -> Thresholds:
        """Of a stretch of a branch that does not turn, given a solution `within` it."""
        case, name, model = self.setting.case, self._axis.name, self._kinetics.model
        values = dict(zip(model.parameters, self._constants(within.value).tolist(), strict=True))
        bounded, modes = self.setting.equilibria.bounded_below, self.setting.modes
        branch = Branch(self._kinetics, values, name, within.u[0, 0], bounded, self.stretch)
        if self.stretch:
            modes = case_modes(case.with_parameters({name: within.value}), self._kinetics.compass)
        return find_thresholds(branch, modes, span)


class _States(Curve):
    def __init__(
        self, axis: Axis, setting: Setting, totals: Array, near: Sequence[Solution]
    ) -> None:
        super().__init__(axis)
        self._kinetics, self._scales = setting.kinetics, axis.scales_for(near)
        self._totals = np.pad(totals * self._scales, [(0, 0), (0, 1)])
        self.weights = np.append(np.ones(len(self._scales)), 1 / axis.unit(near[0].value))

    def vector(self, solution: Solution) -> Array:
        return np.append(solution.u / self._scales, solution.value)

    def solution(self, point: Array) -> Solution:
        u = point[:-1] * (abs(point[:-1]) > self.tolerance) * self._scales + 0.0
        return Solution(float(point[-1]), u[None, None])

    def _arguments(self, point: Array) -> tuple[Array, Array]:
        return point[:-1] * self._scales, self._kinetics.model.along(self.axis.name, point[-1])

    def residual(self, point: Array) -> Array:
        return self._kinetics.rates(*self._arguments(point))

    def solver(self, point: Array, residual: Array, normal: Array, stack: ExitStack) -> Solve:
        slopes = self._kinetics.jacobian(*self._arguments(point)) * self._scales
        top = np.column_stack([slopes, self.by_parameter(point, residual)])
        matrix = np.vstack([top, self._totals, normal])
        return lambda load: least_squares(matrix, np.pad(load, (0, len(matrix) - len(load))))

    def solved(self, guess: Array, normal: Array | None = None) -> Array | None:
        """Least squares could also settle where there is no solution."""
        if (found := super().solved(guess, normal)) is None:
            return None
        state, constants = self._arguments(found)
        sizes = abs(self._kinetics.jacobian(state, constants)) @ self._scales
        sizes += self._kinetics.budget(state, constants).sum(axis=0)
        return None if (abs(self.residual(found)) > 1e-7 * sizes).any() else found
