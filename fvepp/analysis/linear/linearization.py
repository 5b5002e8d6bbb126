"""The linearized system and its characteristic matrix."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvepp.analysis.linear.responses import Index, Responses
from fvepp.analysis.linear.steering import Steering
from fvepp.runtime.types import Array

NEUTRAL = 1e-10  # real parts below this, relative to the system's rate, count as zero


MANY_SPECIES = 6  # with more, the matrices cost more than the calls, and work is rationed
_TAIL_GROWTH = 1e4  # the most by which a shift may magnify a gamma kernel


@dataclass(frozen=True)
class Linear:
    """The equation linearized at a uniform state. A perturbation exp(λt) φ w in the mode μ obeys
    Δ(λ) w = 0, where Δ(λ) = λ - Σ g (A - μ D) over the filters' paths and the present.

    A is the sources' derivative by the densities along a path, D the fluxes' derivative by their
    gradients, and g the path's response. For the present these are `instant`, `diffusion` and 1.
    For the others `delayed`, `memory` and `lags` have an axis of paths. No `memory` means zero.
    With no `responses`, g = exp(-λ lag). With them, `lags` are only scales of time, and the
    matrices include their `sizes`. With `steering`, μ names a wavevector, and nothing is smooth
    in it.

    The arrays may have leading axes, which then hold a family of systems.
    """

    instant: Array
    delayed: Array
    lags: Array
    diffusion: Array
    memory: Array | None = None
    responses: Responses | None = None
    steering: Steering | None = None

    def __getitem__(self, index: Index) -> "Linear":
        return Linear(
            self.instant[index],
            self.delayed[index],
            self.lags[index],
            self.diffusion[index],
            None if self.memory is None else self.memory[index],
            None if self.responses is None else self.responses[index],
            None if self.steering is None else self.steering[index],
        )

    @property
    def is_plain(self) -> bool:
        """Whether it has only lags and diffusion, as some shortcuts need."""
        return self.memory is None and self.responses is None and self.steering is None

    @property
    def only_diffuses(self) -> bool:
        """Whether the mode acts through `diffusion` alone."""
        local = self.responses is None or self.responses.is_local
        return self.memory is None and self.steering is None and local

    @property
    def is_spatial(self) -> bool:
        """Whether its modes differ at all."""
        return bool(self.diffusion.any()) or not self.only_diffuses

    @property
    def coefficients(self) -> list[Array]:
        """All but `instant` and `delayed` that can change along a family, as matrices."""
        parts = [self.diffusion, self.lags[..., None]]
        if self.memory is not None:
            parts += list(np.moveaxis(self.memory, -3, 0))
        if self.responses is not None:
            parts += [self.responses.numbers[..., None], self.responses.scale[..., None, None]]
        if self.steering is not None:
            parts += [self.steering.speeds, *np.moveaxis(self.steering.tensors, -3, 0)]
        return parts

    @property
    def size(self) -> int:
        return self.instant.shape[-1]

    @property
    def undelayed(self) -> Array:
        if self.responses and self.responses.is_spread:
            return -self.characteristic(0.0, 0.0).real
        return self.instant + self.delayed.sum(axis=-3)

    @property
    def strengths(self) -> Array:
        return abs(self.instant) + abs(self.delayed).sum(axis=-3)

    @cached_property
    def rates(self) -> Array:
        """A typical rate of each system, which no choice of units for the species changes."""
        largest = abs(np.linalg.eigvals(self.strengths)).max(axis=-1)
        return np.where(largest > 0, largest, 1.0)

    @property
    def rate(self) -> float:
        return float(self.rates)

    def neutral_width(self, mu: Array | float) -> Array:
        """How close to the axis a root of the mode counts as lying on it. Rounding scatters a
        repeated root at zero much further than a simple one."""
        width = NEUTRAL * self.rates + 0 * np.asarray(mu)
        for _ in range(14):
            if not (blurred := self.is_singular(width, mu) & self.is_singular(-width, mu)).any():
                break
            width = np.where(blurred, 4 * width, width)
        return width

    @property
    def is_finite(self) -> bool:
        parts = self.instant, self.delayed, *self.coefficients
        return all(np.isfinite(part).all() for part in parts)

    def _in_mode(self, mu: Array | float) -> tuple[Array, Array]:
        """`instant` and `delayed` as that mode feels them. Only here does μ enter."""
        mu, delayed = np.asarray(mu), self.delayed
        if self.memory is not None:
            delayed = delayed - mu[..., None, None, None] * self.memory
        if self.responses is not None:
            delayed = delayed * np.asarray(self.responses.gains(mu))[..., None, None]
        instant = self.instant - mu[..., None, None] * self.diffusion
        return (
            self.steering.applied(instant, delayed, mu, self.rates)
            if self.steering
            else (instant, delayed)
        )

    def paired(self) -> "Linear":
        """With each species twice if it has a current, as a search of many modes needs."""
        if not self.steering or self.steering.paired or not self.steering.carries:
            return self
        instant, delayed, diffusion = (
            np.kron(np.eye(2), m) for m in (self.instant, self.delayed, self.diffusion)
        )
        memory = None if self.memory is None else np.kron(np.eye(2), self.memory)
        steering = replace(self.steering, paired=True)
        return Linear(instant, delayed, self.lags, diffusion, memory, self.responses, steering)

    def for_mode(self, mu: float) -> "Linear":
        """One system, paired if a current carries that mode."""
        return self.paired() if self.steering and self.steering.drift(mu).any() else self

    def in_mode(self, mu: Array | float) -> "Linear":
        """The systems whose mode 0 is the mode μ of these. Their other modes mean nothing."""
        instant, delayed = self._in_mode(mu)
        stack = instant.shape[:-2]
        responses = self.responses and self.responses.in_mode(mu, stack)
        if responses and self.responses and not self.responses.is_local:
            delayed = delayed * (responses.sizes / self.responses.sizes)[..., None, None]
        return Linear(
            instant,
            np.broadcast_to(delayed, (*stack, *delayed.shape[-3:])),
            np.broadcast_to(self.lags, (*stack, self.lags.shape[-1])),
            np.broadcast_to(self.diffusion, instant.shape),
            responses=responses,
        )

    def enveloped(self, mu: Array, omega: Array | float) -> tuple[Array, Array]:
        """`instant` and `delayed` in that mode, with each response that is no plain lag replaced
        by a bound on its modulus there and beyond."""
        instant, delayed = replace(self, responses=None)._in_mode(mu)
        if self.responses:
            delayed = delayed * self.responses.envelope(mu, omega)[..., None, None]
        return instant, delayed

    def between(self, low: Array, high: Array) -> "Linear":
        """Plain systems whose couplings are at least those of any mode from `low` to `high`."""
        delayed = abs(self.delayed)
        if self.memory is not None:
            delayed = delayed + high[..., None, None, None] * abs(self.memory)
        if self.responses:
            delayed = delayed * self.responses.envelope(low, 0.0)[..., None, None]
        instant = abs(self.instant) + high[..., None, None] * abs(self.diffusion)
        return Linear(instant, delayed, self.lags, self.diffusion)

    def turns(self, omega: Array) -> Array:
        """About how far the delayed terms of mode 0 have turned by that frequency."""
        if self.responses:
            return (self.responses.angles(0.0, omega) - self.responses.angles(0.0, 0.0)).max(
                axis=-1
            )
        return np.asarray(omega * self.lags.max(axis=-1))

    @property
    def leftmost(self) -> float:
        """How far left the roots of one system can be counted, short of a gamma kernel's tail."""
        if not (responses := self.simplified().responses):
            return -np.inf
        lines = (
            one.abscissa * min(0.99, 1 - _TAIL_GROWTH ** (-1 / one.shape)) - responses.offset(one)
            for one in responses.tails()
        )
        return float(max(lines, default=-np.inf))

    def repeated(self, shape: tuple[int, ...]) -> "Linear":
        """A family of that shape, in which every system is this one."""
        return self[(np.newaxis,)][np.zeros(shape, int)]

    def shifted(self, growth: Array | float) -> "Linear":
        """The systems whose roots lie `growth` further to the left."""
        growth = np.asarray(growth)[..., None]
        instant = self.instant - growth[..., None] * np.eye(self.size)
        fading, responses = np.exp(np.minimum(-growth * self.lags, 690)), self.responses
        if responses:
            before = responses.broadcast(instant.shape[:-2])
            responses = replace(before, shift=before.shift + growth[..., 0])
            fading = responses.sizes / before.sizes
        memory = None if self.memory is None else self.memory * fading[..., None, None]
        delayed = self.delayed * fading[..., None, None]
        return Linear(instant, delayed, self.lags, self.diffusion, memory, responses, self.steering)

    def with_modes_times(self, factor: Array) -> "Linear":
        """The systems whose mode μ is the mode `factor` × μ of these."""
        matrices, responses = factor[..., None, None], self.responses
        return replace(
            self,
            diffusion=self.diffusion * matrices,
            memory=None if self.memory is None else self.memory * matrices[..., None],
            responses=responses and replace(responses, scale=responses.scale * factor),
            steering=self.steering and self.steering.stretched(factor),
        )

    def in_units(self, units: Array) -> "Linear":
        """With each species measured in its entry of `units`."""
        if self.steering and self.steering.paired:
            units = np.tile(units[: self.size // 2], 2)
        change = units / units[:, None]
        instant, delayed, diffusion = (
            m * change for m in (self.instant, self.delayed, self.diffusion)
        )
        memory = None if self.memory is None else self.memory * change
        return Linear(instant, delayed, self.lags, diffusion, memory, self.responses, self.steering)

    def characteristic(self, root: Array | complex, mu: Array | float) -> Array:
        """Δ(λ) at λ = `root`, in the mode μ. Both broadcast against the family's axes."""
        root, (instant, delayed) = np.asarray(root), self._in_mode(mu)
        matrix = root[..., None, None] * np.eye(self.size) - instant
        factors = self.responses.factors(root, mu) if self.responses else self._delays(root)
        for k in range(self.lags.shape[-1]):
            matrix = matrix - delayed[..., k, :, :] * factors[..., k, None, None]
        return matrix

    def slope(self, root: Array | complex, mu: Array | float) -> Array:
        """dΔ/dλ there."""
        root, delayed = np.asarray(root), self._in_mode(mu)[1]
        matrix = np.eye(self.size) + 0 * root[..., None, None]
        responses = self.responses
        slopes = responses.slopes(root, mu) if responses else -self.lags * self._delays(root)
        for k in range(self.lags.shape[-1]):
            matrix = matrix - delayed[..., k, :, :] * slopes[..., k, None, None]
        return matrix

    def _delays(self, root: Array) -> Array:
        return np.exp(-root[..., None] * self.lags)

    def is_singular(
        self, root: Array | complex, mu: Array | float, precision: float = 1e-14
    ) -> Array:
        """Whether a change of that relative size in the coefficients could make this a root."""
        matrices = self.characteristic(root, mu)
        root, mu = np.asarray(root)[..., None, None], np.asarray(mu)[..., None, None]
        sizes = self.strengths + abs(root) * np.eye(self.size) + mu * abs(self.diffusion)
        exactly = np.linalg.slogdet(matrices)[0] == 0
        inverses = np.linalg.inv(np.where(exactly[..., None, None], np.eye(self.size), matrices))
        magnified = np.nan_to_num(abs(inverses) @ sizes, nan=1e100, posinf=1e100)
        return exactly | (precision * abs(np.linalg.eigvals(magnified)).max(axis=-1) > 1)

    def simplified(self) -> "Linear":
        """One system without its zero lags and idle paths, in units that balance the species."""
        instant, acts, memory, responses = self.instant, self.acting, self.memory, self.responses
        if self.is_plain:
            acts = acts & (self.lags > 0)
            instant = instant + self.delayed[~acts].sum(axis=0)
        if responses:
            responses = replace(responses, paths=tuple(itertools.compress(responses.paths, acts)))
            responses = None if responses.sharp.all() else responses
        memory = memory[acts] if memory is not None and memory.any() else None
        kept = Linear(
            instant,
            self.delayed[acts],
            self.lags[acts],
            self.diffusion,
            memory,
            responses,
            self.steering,
        )
        return kept.in_units(balance(kept.strengths))

    @cached_property
    def groups(self) -> Array:
        """A row for each group of species that all act on each other, somewhere in the family,
        which marks its members. No group acts on one before it."""
        if self.steering:
            return np.ones((1, self.size), bool)
        links = np.eye(self.size) + self.strengths + abs(self.diffusion)
        links = links + (0 if self.memory is None else abs(self.memory).sum(axis=-3))
        links = links.reshape(-1, self.size, self.size).any(axis=0)
        for _ in range(self.size.bit_length()):
            links = links @ links
        together = links & links.T
        leaders = np.flatnonzero(together.argmax(axis=1) == np.arange(self.size))
        return np.asarray(together[leaders[np.argsort(links[leaders].sum(axis=1), kind="stable")]])

    def blocks(self) -> list["Linear"]:
        """The `groups`, each by itself. Their roots together are the system's, and are far better
        conditioned so when the groups are alike, as in a chain."""
        return [self._among(group) for group in self.groups] if len(self.groups) > 1 else [self]

    def _among(self, chosen: Array) -> "Linear":
        def part(matrices: Array) -> Array:
            return matrices[..., chosen, :][..., chosen]

        memory = None if self.memory is None else part(self.memory)
        return Linear(
            part(self.instant),
            part(self.delayed),
            self.lags,
            part(self.diffusion),
            memory,
            self.responses,
        )

    @property
    def acting(self) -> Array:
        """Which paths have any effect."""
        acts = self.delayed.any(axis=(-2, -1))
        return np.asarray(acts if self.memory is None else acts | self.memory.any(axis=(-2, -1)))


def balance(sizes: Array) -> Array:
    """Units for the species in which each one's couplings to and from the others are alike."""
    count = sizes.shape[-1]
    typical = abs(np.linalg.eigvals(np.nan_to_num(sizes))).max(axis=-1)[..., None, None]
    coupling = (sizes + 1e-12 * typical + 1e-100) * (1 - np.eye(count))
    units = np.ones(sizes.shape[:-1])
    for _ in range(8 if count > 1 else 0):
        before = units.copy()
        for i in range(count):
            outward, inward = coupling[..., i, :] * units, coupling[..., :, i] / units
            units[..., i] = np.sqrt(outward.sum(axis=-1) / inward.sum(axis=-1))
        if (abs(units - before) < 1e-2 * before).all():
            break
    return np.clip(units, 1e-60, 1e60)


def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """Left and right null vectors, p @ matrix = 0 = matrix @ q, the right one of length 1."""
    units = balance(abs(matrix))
    # Balancing a triangular matrix would shrink its couplings without end.
    units = np.where((matrix != 0).all(axis=(-2, -1))[..., None], units, units**0.5)
    left, _, right = np.linalg.svd(matrix * units[..., None, :] / units[..., :, None])
    vector = right[..., -1, :].conj() * units
    return left[..., :, -1].conj() / units, vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def sandwich(left: Array, matrix: Array, right: Array) -> Array:
    return np.einsum("...i,...ij,...j->...", left, matrix, right)


def pair_sum(first: Array, second: Array) -> Array:
    """The bialternate product. It is singular when two eigenvalues of second⁻¹ first sum to 0."""
    size = len(first)
    low, high = np.triu_indices(size, 1)
    basis = np.zeros((size**2, len(low)))
    basis[low * size + high, np.arange(len(low))] = 1
    basis[high * size + low, np.arange(len(low))] = -1
    return basis.T @ (np.kron(first, second) + np.kron(second, first)) @ basis
