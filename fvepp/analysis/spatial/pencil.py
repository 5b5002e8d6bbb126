"""The equation linearized at a point: Δ(λ) v = λ M v - J (the inputs that exp(λt) v gives)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fvepp.analysis.spatial.problem import Point
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Factors, Gmres, Unsolved
from fvepp.system.matrix import Matrix

type Gains = Sequence[Array | complex]  # for each input of the past: one number, or one per vertex

_DAMPING = 0.05  # of the rate; keeps a preconditioner regular that leaves out the kernels in space


class Pencil:
    """Only the species that are `moving` are disturbed: by default, all. Unless it is `delayed`,
    every lag counts as none."""

    def __init__(self, point: Point, moving: Array | None = None, delayed: bool = True) -> None:
        from scipy.sparse import csr_matrix

        self.point, self.space, self.problem, self.delayed = (
            point,
            point.space,
            point.problem,
            delayed,
        )
        space, problem, equation = self.space, self.problem, point.problem.equation
        self.free = space.free & (True if moving is None else moving)
        inputs = problem.inputs(point.u[None])[:, 0]
        self.filters = [problem.filter_at(row, inputs) for row in range(len(equation.past))]
        self._slopes = [
            {
                j: own([inputs[i] for i in own.used], 0.0, problem.constants)
                for j, own in slopes.items()
            }
            for slopes in space.operand_slopes
        ]
        self.rows, self.vertices, self.inputs, values = problem.slopes(inputs)
        # At a fixed density, or for a species that does not move, a slope need not exist.
        idle = space.shared(1.0 * ~self.free)[self.vertices] @ np.ones(space.width) > 0
        self.values = np.where(
            self.free.flat[self.rows] & (np.isfinite(values) | ~idle), values, 0.0
        )
        if not np.isfinite(space.size(self.values)):
            raise Unsolved("the equations have no derivative there")
        for slopes in self._slopes:
            slopes |= {j: np.nan_to_num(own, posinf=0, neginf=0) for j, own in slopes.items()}
        shape = self.free.size, len(space.grid.x) * len(inputs)
        self._matrix = csr_matrix(
            (self.values, (self.rows, self.vertices * len(inputs) + self.inputs)), shape
        )

    @property
    def is_local(self) -> bool:
        return not any(self.problem.weights)

    @cached_property
    def rate(self) -> float:
        """A typical one of the reactions, or failing that of diffusion across the habitat."""
        space, grid, scales = self.space, self.space.grid, self.point.scales
        typical = self.passed(np.ones_like(self.point.u) * scales, self.gains(0.0), None, "same")[0]
        sums = [self.loads(one[:, None] * typical) for one in np.eye(len(typical))]
        inner = ~space.on_the_shore[:, None] / space.volumes / scales
        reacting = float(space.mean(sum(abs(one) for one in sums) * inner).max())
        moving = float(space.mean(abs(self.diagonal) / space.volumes).max())
        return reacting + moving / grid.vertices ** (2 / grid.dimension) or 1.0

    @cached_property
    def diagonal(self) -> Array:
        width = self.space.width
        own = (self.rows // width == self.vertices) & (self.rows % width == self.inputs)
        return np.bincount(self.rows[own], self.values[own], self.free.size).reshape(
            self.free.shape
        )

    def gains(self, root: complex) -> Gains:
        root = root * self.delayed
        found = [one.response(root, 0.0) for one in self.filters]
        return [np.real(gain) if isinstance(root, float) else gain for gain in found]

    def passed(
        self, v: Array, gains: Gains, offsets: Gains | None = None, kernels: str = "applied"
    ) -> tuple[Array, list[Array]]:
        """[input, vertex] for a disturbance, and what each filter of the past receives. `offsets`
        are added to what those pass on. Kernels in space are "applied", or taken to give the
        "same" or "nothing"."""
        width = self.space.width
        inputs = np.zeros((width + len(gains), len(v)), np.result_type(v, *gains))
        inputs[:width], received = v.T, []
        for row, (gain, slopes) in enumerate(zip(gains, self._slopes, strict=True)):
            received.append(sum((own * inputs[j] for j, own in slopes.items()), 0 * inputs[0]))
            values = gain * received[-1] + (offsets[row] if offsets else 0)
            if kernels == "applied":
                inputs[width + row] = self.problem.weighed(row, values)
            elif kernels == "same" or not self.problem.weights[row]:
                inputs[width + row] = values
        return inputs, received

    def loads(self, inputs: Array) -> Array:
        """J times those."""
        return np.asarray(self._matrix @ self.space.shared(inputs.T).ravel()).reshape(
            self.free.shape
        )

    def apply(self, root: complex, v: Array, gains: Gains | None = None) -> Array:
        """With these `gains` in place of those at the root."""
        inputs = self.passed(v, self.gains(root) if gains is None else gains)[0]
        return np.asarray(root * self.space.volumes * v - self.loads(inputs))

    def slope(self, root: complex, v: Array) -> Array:
        """Δ'(root) v."""
        step = 1e-5 / (self.longest_lag or 1 / self.rate)
        ahead, behind = (self.passed(v, self.gains(root + s))[0] for s in (step, -step))
        return np.asarray(self.space.volumes * v - self.loads((ahead - behind) / (2 * step)))

    @cached_property
    def longest_lag(self) -> float:
        lags = [np.max(lag, initial=0) for one in self.filters for lag in one.lags]
        return self.delayed * self.space.size(np.array([0.0, *lags]))

    @property
    def feels_lags(self) -> bool:
        """A species that is absent may not, though the model has them."""
        v = self.free * self.point.scales * (2 + noise(0, 0, self.space.grid.numbers))[:, None]
        now, later = (self.gains(root) for root in (0.0, 1 / (self.longest_lag or np.inf)))
        return self.space.size(self.apply(0.0, v, now) - self.apply(0.0, v, later)) > 0

    def without_lags(self) -> "Pencil":
        return Pencil(self.point, self.space.highest(1.0 * self.free) > 0, delayed=False)

    @cached_property
    def _links(self) -> tuple[Array, Array]:
        """Pairs of an entry and a species that feeds its input."""
        equation = self.problem.equation
        feeds = np.zeros((len(equation.inputs), self.space.width), bool)
        for number, item in enumerate(equation.inputs):
            feeds[number, equation.feeders(item)] = True
        return np.nonzero(feeds[self.inputs])  # type: ignore[return-value]

    def factors(self, root: complex, gains: Gains) -> Factors:
        """Of Δ without the kernels in space. PETSc is real, so a complex number is two."""
        space, width, (entry, species) = self.space, self.space.width, self._links
        shares = [
            self.passed(np.eye(width)[s] * self.free, gains, None, "nothing")[0]
            for s in range(width)
        ]
        shares_here = space.shared(np.ascontiguousarray(np.transpose(shares, (2, 1, 0))))
        vertices, own = self.vertices[entry], np.arange(self.free.size)
        values = -self.values[entry] * shares_here[vertices, self.inputs[entry], species]
        values = np.append(values, np.where(self.free, root, self.rate) * space.volumes)
        if doubled := np.iscomplexobj(values):
            values = np.concatenate([values.real, -values.imag, values.imag, values.real])
        if doubled not in space.matrices:
            rows, columns = (
                np.append(self.rows[entry], own),
                np.append(vertices * width + species, own),
            )
            if doubled:
                rows = np.add.outer([0, 0, 1, 1], 2 * rows).ravel()
                columns = np.add.outer([0, 1, 0, 1], 2 * columns).ravel()
            space.matrices[doubled] = Matrix(
                space.grid, width * (1 + doubled), rows, columns, None, True
            )
        space.matrices[doubled].set_values(values)
        return Factors(space.grid, width * (1 + doubled), space.matrices[doubled].petsc)


class Resolvent:
    """Solves Δ(root) v = load, for a real or a complex root. `gains` are as for Pencil.apply."""

    def __init__(self, pencil: Pencil, root: complex, gains: Gains | None = None) -> None:
        gains = pencil.gains(root) if gains is None else gains
        self._pencil, self._type, self._gmres = pencil, type(root), None
        self._factors = pencil.factors(root + _DAMPING * pencil.rate * (not pencil.is_local), gains)
        if not pencil.is_local:
            scales, shape = pencil.point.scales, pencil.free.shape

            def apply(flat: Array) -> Array:
                v = flat.view(self._type).reshape(shape) * scales
                return np.asarray(pencil.apply(root, v * pencil.free, gains)).view(float)

            def invert(flat: Array) -> Array:
                return (self._factors.solve(flat).view(self._type).reshape(shape) / scales).view(
                    float
                )

            size = pencil.free.size * (1 + isinstance(root, complex))
            self._gmres = Gmres(pencil.space.comm, size, apply, invert)

    def __call__(self, load: Array) -> Array:
        if self._type is float and np.iscomplexobj(load):
            return np.asarray(self(load.real) + 1j * self(load.imag))
        flat = np.ascontiguousarray(load * self._pencil.free, self._type).view(float)
        if self._gmres is None:
            return self._factors.solve(flat).view(self._type)
        return np.asarray(self._gmres.solve(flat).view(self._type) * self._pencil.point.scales)

    def close(self) -> None:
        self._factors.close()
        if self._gmres:
            self._gmres.close()
