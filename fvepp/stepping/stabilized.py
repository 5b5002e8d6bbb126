"""Steps that are explicit throughout, with as many stages as the fastest decay needs."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvepp.native.exchange import can_exchange
from fvepp.native.lattice import reaches
from fvepp.native.stabilized import Kernels, Recurrence, StabilizedStep
from fvepp.native.vectors import Node
from fvepp.runtime.types import Array
from fvepp.stepping import chebyshev, rock
from fvepp.stepping.fastest import Fastest
from fvepp.stepping.fused import neighbours
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.scheme import Scheme, Span
from fvepp.system.grid import Halo

_WEIGHT = 0.025  # over the root of the tolerance; it gives about the errors of imex4


class Family(NamedTuple):
    """Schemes that differ only in their number of stages."""

    name: str
    order: int  # of the error estimate
    accuracy: int  # the order of the schemes
    scheme: Callable[[int], Recurrence]
    stages_for: Callable[[float], int]
    reach: float  # of step × the fastest rate, with the most stages

    @staticmethod
    def rock(has_past: bool) -> "Family":
        most = rock.MOST_WITH_A_PAST if has_past else rock.MOST_STAGES
        return Family("rock4", 4, 4, rock.scheme, rock.stages_for, rock.reach(most))

    @staticmethod
    def chebyshev(tolerance: float) -> "Family":
        """Its estimate is of its own error, and not that of a lower order. So it is weighted, to
        keep a run's error in proportion to the tolerance."""

        @functools.cache
        def scheme(stages: int) -> Recurrence:
            plain = chebyshev.scheme(stages)
            return plain._replace(error=plain.error * _WEIGHT / math.sqrt(tolerance))

        reach = chebyshev.reach(chebyshev.MOST_STAGES)
        return Family("rkc2", 3, 2, scheme, chebyshev.stages_for, reach)


class Stabilized(Scheme):
    """On the equations of `method`, whose prescribed densities must be constant."""

    anchors = True

    def __init__(self, family: Family, method: RungeKutta, fastest: Fastest) -> None:
        self._family, self.name, self.order = family, family.name, family.order
        self.accuracy = family.accuracy
        self._method, self._fastest, self._transport = method, fastest, method.solver.transport
        transport, grid, source = self._transport, self._transport.grid, method.source
        self._states = [method.state, Halo(grid, transport.width), Halo(grid, transport.width)]
        kernels = None
        if source.kernel and transport.kernel and can_exchange(grid.comm):
            blocks = reaches(grid.edge_rows, grid.neighbours, grid.owned)
            exchange = neighbours(grid, transport.width)
            kernels = Kernels(transport.kernel, source.kernel, exchange, blocks)
        steady = not (transport.varies or transport.aside)  # memory is in the one or the other
        self._fuses = bool(kernels) and steady and not method.history.derived
        arrays = [state.array for state in self._states]
        self._step = StabilizedStep(
            method.vectors, kernels, method.history.table, arrays, method.drift, transport.free
        )
        self._earlier: Node | None = None  # from which the last slope is found
        self._rates = np.empty_like(method.drift)

    def ready(self, now: Node) -> float:
        self._transport.split(False)
        return self._family.reach / max(self._fastest.total, 1e-300)

    def rejected(self, now: Node, length: float) -> None:
        self._fastest.doubt(now, length)

    def is_stiff(self, length: float) -> bool:
        return length * self._fastest.total > 2

    def start(self, span: Span, previous: Node | None, now: Node, known: bool) -> None:
        # The stiff modes differ less from step to step than from stage to stage.
        usable = previous is not None and now.t - previous.t > span.length / 5
        self._earlier = previous if usable else None
        if previous is None:
            self._method.state.owned[:] = now.values
            self._method.total(span.earliest, self._method.state, now.slopes)

    def take(self, span: Span, start: Node, bounds: Array, tolerance: float, again: bool) -> None:
        family, step = self._family, self._step
        scheme = family.scheme(
            family.stages_for(min(span.length * self._fastest.total, family.reach))
        )
        times = span.start, span.length, span.earliest, span.latest
        step.begin(scheme, self._earlier, start.values, times)
        if self._fuses and self._method.history.in_table(span.earliest):
            step.take()
            return
        self._states[step.state_of(0)].owned[:] = start.values
        for stage, node in enumerate(scheme.nodes.tolist()):
            self._method.total(span.at(node), self._states[step.state_of(stage)], self._rates)
            step.advance(stage, self._rates)

    def end_slopes(self) -> Array:
        return self._step.slopes

    def finish(self, span: Span, disturbed: bool, slopes: Array) -> None:
        slopes[:] = self._step.slopes
        if self._transport.backward is not None:  # a stage may stray where the result does not
            self._method.total(span.latest, self._method.state, self._rates)
