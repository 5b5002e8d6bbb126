"""Linear systems along a parameter, and their characteristic function on the imaginary axis."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvepp.analysis.linear.linearization import Linear, balance, null_vectors, sandwich
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array

_SAMPLES_PER_CELL, _MOST_CELLS = 33, 600
_MOST_TERMS = 130
_WAVENUMBER = "the wavenumber"


class Family:
    """`build` gives the systems at an array of values. `edges` divide the range into cells, which
    are halved until a parabola follows every coefficient across each."""

    def __init__(
        self, build: Callable[[Array], Linear], edges: Array, name: str, most: int = _MOST_CELLS
    ) -> None:
        self._build, self.name, self._most = build, name, most
        self.low, self.high = float(edges[0]), float(edges[-1])
        self.cells = self._refined(np.column_stack([edges[:-1], edges[1:]]))
        samples = build(self.across(5))
        self._units = balance(np.median(samples.strengths, axis=(0, 1)))
        self.samples = samples.in_units(self._units)  # five per cell
        acts = samples.delayed.any(axis=(0, 1))
        if samples.memory is not None:
            acts |= samples.memory.any(axis=(0, 1))
        lagged = samples.lags.any(axis=(0, 1))
        self.has_delays = bool((acts.any(axis=(1, 2)) & lagged).any())
        # The paths of whose response only a bound on the modulus is used.
        self._soft = ~samples.responses.sharp if samples.responses else np.zeros_like(lagged)
        acts &= (lagged | self._soft)[:, None, None]
        # The degree of the determinant in each path's response is at most this.
        self.ranks = np.minimum(acts.any(axis=1).sum(axis=1), acts.any(axis=2).sum(axis=1))

    @classmethod
    def over_modes(cls, system: Linear, low: float, high: float) -> "Family":
        """One system's modes as the parameter, so that the family's mode 0 is the mode μ."""
        count = 2 + int(np.log(high / low) / np.log(8))
        most = _MOST_CELLS * (1 if system.only_diffuses else 30)  # a kernel's gain may ripple
        return cls(system.in_mode, np.geomspace(low, high, count), _WAVENUMBER, most)

    @classmethod
    def of_one(cls, system: Linear) -> "Family":
        """A family in which nothing varies."""
        return cls(lambda values: system.repeated(values.shape), np.ones(2), _WAVENUMBER)

    def at(self, values: Array) -> Linear:
        """The systems at those values of the parameter, in units that balance their species."""
        distinct, where = np.unique(values, return_inverse=True)
        return self._build(distinct).in_units(self._units)[where.reshape(np.shape(values))]

    def across(self, count: int) -> Array:
        """A row of evenly spaced values for each cell."""
        return _across(self.cells, count)

    def scale(self, values: Array) -> Array:
        """What a change of the parameter is judged against."""
        return np.maximum(abs(values), 1e-3 * np.ptp(self.cells, axis=1).min())

    def root_speed(self, values: Array, root: Array, mu: Array) -> Array:
        """dλ/d(parameter) for simple roots."""
        step = 1e-6 * self.scale(values)
        ends = (values + np.array([[-1], [1]]) * step).clip(self.low, self.high)
        here, (behind, ahead) = self.at(values), self.at(ends).characteristic(root, mu)
        left, right = null_vectors(here.characteristic(root, mu))
        with np.errstate(all="ignore"):
            change = sandwich(left, ahead - behind, right) / (ends[1] - ends[0])
            return -change / sandwich(left, here.slope(root, mu), right)

    def jumps(self, value: float, gap: float) -> bool:
        """Whether a coefficient changes far more across the value than it does just beside it."""
        near = self.at((value + gap * np.array([-3, -1, 1, 3])).clip(self.low, self.high))
        for part in (near.instant, near.delayed, *near.coefficients):
            before, across, after = abs(np.diff(part, axis=0))
            if (across > 100 * (before + after) + 1e-7 * abs(part).max(initial=0)).any():
                return True
        return False

    def _refined(self, cells: Array) -> Array:
        place = np.linspace(0, 1, _SAMPLES_PER_CELL)
        nodes = [0, _SAMPLES_PER_CELL // 2, -1]
        parabola = np.vander(place, 3) @ np.linalg.inv(np.vander(place[nodes], 3))
        smallest = 1e-9 * (self.high - self.low)
        done: list[Array] = []
        while len(cells):
            systems = self._checked(_across(cells, _SAMPLES_PER_CELL))
            rate = systems[:, nodes[1]].rates[:, None, None, None]
            # A coefficient that cancels to zero holds rounding, which need not be followed.
            floor = 1e-9 * (rate * np.eye(systems.size) + systems.strengths.max(-1, keepdims=True))
            sources = [systems.instant, *np.moveaxis(systems.delayed, -3, 0)]
            parts = [(m, floor) for m in sources] + [(m, 0.0) for m in systems.coefficients]
            rough = np.zeros(len(cells), bool)
            for part, least in parts:
                missed = abs(part - np.einsum("sn,cn...->cs...", parabola, part[:, nodes]))
                allowed = 0.01 * np.ptp(part, axis=1) + 1e-4 * abs(part).max(axis=1)
                rough |= (missed > allowed[:, None] + least).any(axis=(1, 2, 3))
            rough &= np.ptp(cells, axis=1) > np.maximum(smallest, 1e-5 * abs(cells).max(axis=1))
            if sum(map(len, done)) + len(cells) + rough.sum() > self._most:
                if self.name == _WAVENUMBER:
                    raise RunError(
                        "a kernel's response ripples too often before diffusion damps the finest "
                        "modes (not converged). Use more diffusion, or a gaussian kernel"
                    )
                raise InputError(
                    f"the model changes too often over this range of {self.name} to be followed "
                    "(not converged). Give a narrower --range"
                )
            done.append(cells[~rough])
            low, high = cells[rough].T
            cells = np.column_stack([[*low, *(low + high) / 2], [*(low + high) / 2, *high]])
        cells = np.vstack(done)
        return cells[np.argsort(cells[:, 0])]

    def _checked(self, values: Array) -> Linear:
        systems = self._build(values)
        if not systems.is_finite:
            raise InputError(f"the model is not defined over this whole range of {self.name}")
        if systems.lags.min(initial=0) < 0:
            raise InputError(
                f"over this range of {self.name} a lag becomes negative"
                + ", or a kernel loses its mass" * bool(systems.responses)
            )
        return systems

    def fixed_roots(self, mu: float) -> tuple[int, bool]:
        """How many roots of a mode stay at zero throughout, as with a conserved total, and
        whether others stay on the imaginary axis, as at a centre."""
        systems = self.samples[:, 1::2]
        values = np.linalg.eigvals(systems.in_mode(mu).undelayed) / systems.rates[..., None]
        at_zero = int((abs(values) < 1e-13).sum(axis=-1).min())
        centre = ((abs(values.real) < 1e-12) & (values.imag > 1e-6)).any(axis=-1).all()
        return at_zero, bool(centre) and not self.has_delays

    def determinant(self, values: Array, mu: Array, omega: Array, at_zero: int) -> Array:
        """det Δ(iω) without its `at_zero` fixed roots, on the samples of boxes. It is divided by
        a function that has no zero near the box, and that takes out its steady growth."""
        systems = self.at(values)
        rows = _row_sizes(systems, mu, omega)
        determinant = np.linalg.det(systems.characteristic(1j * omega, mu) / rows)
        return determinant / (1j * omega) ** at_zero if at_zero else determinant

    @cached_property
    def _phases(self) -> Array:
        """Enough values of each exp(-λ lag) to give the determinant's coefficients in them."""
        turns = [np.arange(rank + 1) / (rank + 1) for rank in self.ranks]
        return np.exp(2j * np.pi * np.array(list(itertools.product(*turns))))

    @property
    def terms(self) -> int | None:
        """How many terms the determinant has as a polynomial in the exp(-λ lag), if few."""
        count = np.prod(self.ranks + 1.0)
        return int(count) if count <= _MOST_TERMS else None

    def shares(self, any_lags: bool, values: Array, mu: Array, omega: Array) -> Array:
        """Those terms on the samples of boxes, over the sum of their moduli, along a last axis.
        Where one holds more than half, no lags can make the determinant vanish. A term that only
        has a bound is left out, since it may be less."""
        systems = self.at(values)
        instant, delayed = systems.enveloped(mu, 0.0 if any_lags else omega)
        rows = _row_sizes(systems, mu, omega)
        base = 1j * omega[..., None, None] * np.eye(systems.size) - instant
        determinants = [
            np.linalg.det((base - np.einsum("k,...kij->...ij", phase, delayed)) / rows)
            for phase in self._phases
        ]
        grid = np.reshape(determinants, (*(self.ranks + 1), *base.shape[:-2]))
        terms = np.fft.fftn(grid, axes=range(len(self.ranks)))
        total = abs(terms).reshape(-1, *base.shape[:-2]).sum(axis=0) + 1e-300
        known = terms[tuple(slice(1 if soft else None) for soft in self._soft)]
        return np.moveaxis(known.reshape(-1, *base.shape[:-2]) / total, 0, -1)


def _across(cells: Array, count: int) -> Array:
    return np.linspace(cells[:, 0], cells[:, 1], count, axis=-1)


def _row_sizes(systems: Linear, mu: Array, omega: Array) -> Array:
    def own(matrices: Array) -> Array:
        return abs(np.diagonal(matrices, axis1=-2, axis2=-1)).mean(axis=1, keepdims=True)

    speeds = own(systems.diffusion)
    reach = np.ptp(omega, axis=3, keepdims=True)[..., None]
    reach = reach + speeds * np.ptp(mu, axis=2, keepdims=True)[..., None]
    steady = own(systems.strengths) + reach
    steady = steady + 1e-3 * steady.max(axis=-1, keepdims=True) * (steady == 0)
    sizes = 1j * omega[..., None] + mu[..., None] * speeds + steady
    return np.where(sizes == 0, 1, sizes)[..., None]
