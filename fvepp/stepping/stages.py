"""Solves the implicit stages."""

import math
from collections.abc import Mapping

import numpy as np

from fvepp.native.vectors import Vectors
from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import largest, reduce
from fvepp.runtime.types import Array
from fvepp.solvers.krylov import Krylov
from fvepp.solvers.mass import Mass
from fvepp.solvers.preconditioners import MILD, Kind, Method, choose
from fvepp.stepping.stage_matrices import Assembled, MatrixFree
from fvepp.system.grid import Halo
from fvepp.system.operators import Transport

NOT_FINITE = "the densities are not finite"
_MOST_ROUNDS = 25
# A fixed-point sweep multiplies each mode of a guess's error by c × its decay rate. Up to this
# product for the fastest, and down to this tolerance, one sweep usually suffices.
_SLIGHT, _FINEST_SWEPT = 1.3, 1e-9
_GENTLE = 0.25  # up to this product with c, a current leaves the stage matrix nearly symmetric


class StageFailure(Exception):
    """This step cannot be completed, but a shorter one may."""


class StageSolver:
    """Finds Y = known + c G with M G = transport(Y), by correcting a guess until its true defect
    is small at every vertex. Each correction solves (M/c + K) δ = defect.

    With no `mass`, M is the dual cells' volumes. `options` are those of solver.petsc.
    """

    def __init__(
        self, transport: Transport, mass: Mass | None, vectors: Vectors, options: Mapping[str, str]
    ) -> None:
        self.transport, self.mass, self._vectors = transport, mass, vectors
        self._grid, self._user = (
            transport.grid,
            {k.lstrip("-").lower(): v for k, v in options.items()},
        )
        self._krylov = Krylov(self._grid, transport.width)
        self._operators: dict[bool, Assembled | MatrixFree] = {}  # by whether it is matrix-free
        self._c = 0.0
        self._discs: list[float] = []  # Gershgorin's largest centre, radius and ratio of the two
        self._volumes = np.repeat(self._grid.volumes[:, None], transport.width, axis=1)
        self.method: Method | None = None
        self.used: Method | None = None  # for the last stage, of any scheme
        self.fastest = 0.0  # bounds the decay rates of diffusion
        # Set where some density lies below the floor, and so escapes the check on the defect.
        # Each solve must then gain enough to be stable, or noise would grow ahead of a front.
        self.below_floor = False
        self.iterations = self.solves = self.most_iterations = 0  # `solves` counts every stage
        # The stages that needed PETSc; None after a checkpoint that did not count them.
        self.petsc_solves: int | None = 0

    @property
    def kind(self) -> Kind | None:
        return self.method.kind if self.method else None

    @property
    def is_costly(self) -> bool:
        """Whether a new step length, and so a new matrix, costs several steps."""
        return self.kind in (Kind.FACTORIZATION, Kind.MULTIGRID)

    def refresh(self) -> None:
        """Take in the transport's present coefficients."""
        if self._discs and not self.transport.matrix_varies:
            return
        self._diagonal, radius = self.transport.linearize()
        own, others = abs(self._diagonal) / self._volumes, radius / self._volumes
        local = [own + others, own, others, others / np.where(own > 0, own, 1)]
        maxima = [np.nan_to_num(part, nan=np.inf, posinf=np.inf).max(initial=0) for part in local]
        fastest, *self._discs = reduce(self._grid.comm, "MAX", maxima).tolist()
        self.fastest = fastest * (1 if self.mass is None else self._grid.dimension + 2)
        self._definite, self._c = self.transport.dissipates(), 0.0

    def prepare(self, c: float) -> None:
        """Set up the matrix and the method for this multiple of the step."""
        if c == self._c:
            return
        if not math.isfinite(self.fastest):
            raise StageFailure("a diffusion coefficient or a boundary flux is not finite")
        kind = self._grid, self.transport.width, self.is_definite(c), self.mass is None, self._user
        method, options = choose(1 + c * self.fastest, *kind)
        operators = [self._operator(matrix_free) for matrix_free in self._storage(method)]
        for operator in operators:
            operator.update(c, self._diagonal)
        spectrum, self._gain = self.spectrum(c) if method.kind is Kind.CHEBYSHEV else ({}, 0.0)
        if method != self.method:
            self._krylov.configure(options | spectrum | self._user, *(o.petsc for o in operators))
        elif spectrum:
            self._krylov.configure(spectrum)
        self.method, self._c = method, c

    def is_definite(self, c: float) -> bool:
        """Whether methods for a symmetric matrix will do. Only Chebyshev's bears a current."""
        if not (currents := self.transport.currents):
            return self._definite
        polynomial = self.mass is None and not self._user and 1 + c * self.fastest <= MILD
        return self._definite and polynomial and c * currents.skew <= _GENTLE

    def _storage(self, method: Method) -> list[bool]:
        """Whether the operator is matrix-free, and then whether the preconditioner's is."""
        if self.mass is not None or self._user or not self.transport.matrix_kernel:
            return [False]
        if method.kind is Kind.MULTIGRID:
            return [True, False]
        return [method.kind is Kind.CHEBYSHEV]

    def _operator(self, matrix_free: bool) -> Assembled | MatrixFree:
        if matrix_free not in self._operators:
            kernel = self.transport.matrix_kernel
            self._operators[matrix_free] = (
                MatrixFree(self.transport, kernel, self._volumes, self._vectors)
                if matrix_free and kernel
                else Assembled(self.transport, self.mass)
            )
        return self._operators[matrix_free]

    def spectrum(self, c: float) -> tuple[dict[str, str], float]:
        """The option for Chebyshev's method, and the logarithm of its gain per iteration. After
        Jacobi's scaling, M/c + K ≥ M/c bounds it from below, and Gershgorin from above."""
        centre, radius, ratio = self._discs
        low = 1 / (1 + c * centre)
        high = 1 + 1e-6 + min(c * radius, ratio * c * centre * low)
        gain = math.acosh((high + low) / (high - low))
        return {"ksp_chebyshev_eigenvalues": f"{low:.17g},{high:.17g}"}, gain

    def unused_options(self) -> list[str]:
        return self._krylov.unused(list(self._user)) if self.method else list(self._user)

    def evaluate(self, t: float, state: Array, rates: Array, fixed: Array | None) -> None:
        """The rates at a known state. `fixed` holds those of the prescribed densities."""
        transport = self.transport
        transport.update(t, state)
        transport.rates(state, rates)
        load = None if self.mass is None else rates * self._volumes
        if transport.free is not None and fixed is not None:
            np.copyto(rates, fixed, where=transport.free[: len(rates)] == 0)
        if self.mass is not None and load is not None:
            self.mass.correct(rates, load)

    def sweep_suffices(self, c: float, tolerance: float) -> bool:
        """Whether one sweep is likely to bring a stage's guess within the tolerance."""
        slight = c * self.fastest <= _SLIGHT and self.is_definite(c) and not self._user
        if not slight or tolerance < _FINEST_SWEPT or self.below_floor:
            return False
        if self.kind is not Kind.CHEBYSHEV:
            self.prepare(c)
        return True

    def solve(
        self, t: float, state: Halo, guess: Array, bounds: Array, tolerance: float, rates: Array
    ) -> None:
        """Improve `state` and its rate `guess`. `bounds` scales the defect, as in fused.c."""
        transport, krylov, c = self.transport, self._krylov, self._c
        tolerance += 4e-15 * c * self.fastest  # rounding in the defect itself
        previous, spent = math.inf, 0
        for attempt in range(_MOST_ROUNDS):
            excess = c * self._defect(t, state, guess, bounds, rates) / tolerance
            if self.below_floor and not attempt:
                excess = max(excess, 100 * (1 + c * self.fastest) ** 2)
            # Only the polynomial method conserves mass without a solve.
            if excess <= 1 and (attempt or self.kind is Kind.CHEBYSHEV):
                break
            if not math.isfinite(excess):
                rates[:] = guess + krylov.load
                raise StageFailure(NOT_FINITE)
            stalls = excess > 0.3 * previous
            if stalls and attempt > 2 and self._small_overall(state.owned, bounds, tolerance):
                break  # rounding, at a vertex whose density happens to cancel
            if stalls and transport.matrix_varies:
                self.refresh()
                self.prepare(c)
            spent += self._correction(excess)
            self._vectors.correct(krylov.solution, 1 / c, state.owned, guess)
            previous = excess
        else:
            if transport.varies:
                raise StageFailure("the nonlinear diffusion or boundary flux did not converge")
            raise RunError(f"an implicit stage did not converge with the method '{self.method}'")
        if self.kind is not Kind.CHEBYSHEV:
            # When stiff, the transport's own rates would magnify what error is left.
            rates[:] = guess
        self.used = self.method
        self.count(spent, attempt > 0)

    def count(self, iterations: int, by_petsc: bool) -> None:
        """Enter one stage."""
        self.solves, self.iterations = self.solves + 1, self.iterations + iterations
        self.most_iterations = max(self.most_iterations, iterations)
        if by_petsc and self.petsc_solves is not None:
            self.petsc_solves += 1

    def diffused(self, change: Array, c: float) -> Array:
        """The linearized stage: Y = change + c G, where M G = -K Y."""
        self.prepare(c)
        load = change * self._volumes if self.mass is None else self.mass.times(change)
        free = 1.0 if self.transport.free is None else self.transport.free[: len(change)]
        self._krylov.load[:] = load * free / c
        self._correction(1e8)
        return self._krylov.solution.copy()

    def _defect(self, t: float, state: Halo, guess: Array, bounds: Array, rates: Array) -> float:
        state.share()
        transport = self.transport
        transport.update(t, state.array)
        if transport.kernel is None:
            transport.rates(state.array, rates)
        weighed = guess if self.mass is None else self.mass.times(guess) / self._volumes
        arrays = rates, weighed, self._volumes, transport.free, bounds, self._krylov.load
        worst = self._vectors.defect(transport.kernel, state.array, *arrays)
        return largest(self._grid.comm, worst)

    def _correction(self, excess: float) -> int:
        krylov = self._krylov
        # A matrix that is out of date limits what one correction can gain.
        excess = min(max(excess, 1.0), 1e4 if self.transport.matrix_varies else 1e11)
        if self.kind is Kind.CHEBYSHEV:
            # The bound is for the worst mode. Checking after one iteration costs no more than
            # a second, and often shows that one was enough.
            needed = math.acosh(excess) / self._gain
            return krylov.solve(iterations=1 if needed < 2 else math.ceil(needed))
        usual = 1e-6 if self.kind is Kind.MULTIGRID else 1e-9
        return krylov.solve(None if "ksp_rtol" in self._user else min(usual, 0.1 / excess))

    def _small_overall(self, state: Array, bounds: Array, tolerance: float) -> bool:
        defect = self._c * abs(self._krylov.load) / self._volumes
        local = [defect.max(axis=0, initial=0), abs(state).max(axis=0, initial=0) + bounds[0]]
        worst, size = reduce(self._grid.comm, "MAX", np.array(local))
        return bool((worst <= tolerance * size).all())

    def close(self) -> None:
        self._krylov.close()
        for operator in self._operators.values():
            operator.petsc.destroy()
        if self.mass is not None:
            self.mass.close()
