"""What the filters make of a perturbation exp(λt) φ, where they do more than delay it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvepp.model.equation import Path
from fvepp.model.filters import Filter, Lag
from fvepp.model.spreads import Gamma, Spread
from fvepp.runtime.types import Array

type Index = int | slice | Array | tuple[int | slice | Array | None, ...]
_LADDER = np.geomspace(1e-40, 1e40, 161)


def twins(filters: Iterable[Filter], numbers: Array) -> dict[Filter, Filter]:
    """Each filter given its numbers, which follow one another along the last axis."""
    found, first = {}, 0
    for one in filters:
        last = first + len(one.numbers)
        found[one], first = one.given(list(np.moveaxis(numbers[..., first:last], -1, 0))), last
    return found


@dataclass(frozen=True)
class Responses:
    """For a family of systems, with the `numbers` of its `filters` along a last axis.

    Along a path, the response is `gains` × `sizes` × `factors`, of which only the last depends on
    λ, and has a modulus of at most 1 where Re λ ≥ 0. Each has a last axis of paths.

    Every μ is multiplied by `scale`, and `shift` is added to every λ. With a `mode`, that is the
    only μ, and its gains are in the system's matrices already.
    """

    filters: tuple[Filter, ...]
    paths: tuple[Path, ...]
    numbers: Array
    scale: Array
    shift: Array
    mode: Array | None = None

    def __getitem__(self, index: Index) -> "Responses":
        mode = None if self.mode is None else self.mode[index]
        arrays = self.numbers[index], self.scale[index], self.shift[index], mode
        return Responses(self.filters, self.paths, *arrays)

    @cached_property
    def _twins(self) -> dict[Filter, Filter]:
        return twins(self.filters, self.numbers)

    def along(self, path: Path) -> list[Filter]:
        """Its filters, given their numbers."""
        return [self._twins[one] for one in path]

    def _each(self, part: Callable[[Filter], Array | float], join: np.ufunc) -> Array:
        known = {one: part(self._twins[one]) for path in self.paths for one in path}
        joined = [functools.reduce(join, (known[one] for one in path)) for path in self.paths]
        return np.stack(np.broadcast_arrays(*joined, self.scale)[:-1], axis=-1)

    def _mu(self, mu: Array | float) -> Array:
        return mu * self.scale if self.mode is None else self.mode

    def offset(self, kernel: Spread) -> Array:
        """What is added to λ for that kernel, whatever μ is asked for."""
        return np.asarray(self.shift + (0 if self.mode is None else kernel.diffusion * self.mode))

    def _size(self, kernel: Spread) -> Array:
        return np.maximum(kernel.bound(self.offset(kernel), 0.0), 1e-300)

    @property
    def is_local(self) -> bool:
        return self.mode is not None or all(one.is_local for path in self.paths for one in path)

    @property
    def is_spread(self) -> bool:
        return any(isinstance(one, Spread) for path in self.paths for one in path)

    @property
    def sharp(self) -> Array:
        """The paths that are only a lag, and so have a response of modulus 1 on the axis."""
        return np.array([all(isinstance(one, Lag) for one in path) for path in self.paths])

    @property
    def lags(self) -> Array:
        """Each path's scale of time; negative if a filter's numbers are not allowed."""
        faulty = self._each(lambda f: sum(f.faults().values(), False) > 0, np.logical_or)
        return np.where(faulty, -1.0, self._each(lambda f: sum(f.lags[-1:]), np.add))

    def gains(self, mu: Array | float) -> Array | float:
        if self.is_local:
            return 1.0
        return self._each(lambda one: one.gain(self._mu(mu)), np.multiply)

    @cached_property
    def sizes(self) -> Array:
        def size(one: Filter) -> Array:
            if isinstance(one, Spread):
                return self._size(one)
            return np.exp(np.minimum(-self.shift * sum(one.lags), 690))

        return self._each(size, np.multiply)

    def _factor(self, one: Filter, root: Array, mu: Array | float, slope: bool = False) -> Array:
        if isinstance(one, Spread):
            z = np.asarray(root + self.shift + one.diffusion * self._mu(mu))
            return np.asarray((one.slope if slope else one.transform)(z) / self._size(one))
        lag = sum(one.lags)
        return np.asarray(np.exp(-root * lag) * (-lag if slope else 1))

    def factors(self, root: Array, mu: Array | float) -> Array:
        return self._each(lambda one: self._factor(one, root, mu), np.multiply)

    def slopes(self, root: Array, mu: Array | float) -> Array:
        """Those of `factors`, by λ."""
        found = []
        for path in map(self.along, self.paths):
            products = (
                [self._factor(one, root, mu, n == varied) for n, one in enumerate(path)]
                for varied in range(len(path))
            )
            found.append(sum(functools.reduce(np.multiply, product) for product in products))
        return np.stack(np.broadcast_arrays(*found), axis=-1)

    def envelope(self, mu: Array | float, omega: Array | float) -> Array:
        """Bounds gains × factors for Re λ ≥ 0, in the modes from `mu` up and at frequencies from
        `omega` up."""

        def bound(one: Filter) -> Array | float:
            if isinstance(one, Spread):
                real = self.shift + one.diffusion * self._mu(mu)
                return np.asarray(one.bound(real, omega) / self._size(one))
            return one.gain_bound(self._mu(mu)) if self.mode is None else 1.0

        return self._each(bound, np.multiply)

    def angles(self, mu: Array | float, omega: Array | float) -> Array:
        """While one changes by 1, a parabola can follow that path's response."""

        def angle(one: Filter) -> Array:
            if isinstance(one, Spread):
                return np.asarray(one.turn(self.offset(one), omega) + one.ripple(self._mu(mu)))
            ripple = one.ripple(self._mu(mu)) if self.mode is None else 0.0
            return np.asarray(omega * sum(one.lags) + ripple)

        return self._each(angle, np.add)

    @cached_property
    def felt(self) -> Array:
        """The μ from which a mode feels the widest kernel; inf if there is none."""
        ladder = _LADDER.reshape(-1, *[1] * self.scale.ndim)
        return np.where(self.angles(ladder, 0.0).max(axis=-1) >= 1, ladder, np.inf).min(axis=0)

    def in_mode(self, mu: Array | float, stack: tuple[int, ...]) -> "Responses | None":
        """For systems of that shape; None if each path is then a plain lag."""
        if not self.is_spread:
            return None
        return replace(self.broadcast(stack), mode=np.broadcast_to(self._mu(mu), stack))

    def broadcast(self, stack: tuple[int, ...]) -> "Responses":
        return replace(
            self,
            numbers=np.broadcast_to(self.numbers, (*stack, self.numbers.shape[-1])),
            scale=np.broadcast_to(self.scale, stack),
            shift=np.broadcast_to(self.shift, stack),
            mode=None if self.mode is None else np.broadcast_to(self.mode, stack),
        )

    def tails(self) -> list[Gamma]:
        """The gamma kernels of one system. Each has a singularity at its abscissa."""
        found = (one for path in self.paths for one in self.along(path))
        return [one for one in found if isinstance(one, Gamma) and one.mean > 0]
