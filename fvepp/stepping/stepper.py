"""Advances the solution step by step: error control, short delays, positivity and blow-up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fvepp.native.vectors import Node
from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import gather, reduce
from fvepp.runtime.types import Array
from fvepp.stepping.accuracy import LEAST_DENSITY, WORST_VERTEX, Accuracy, Measures, Verdict
from fvepp.stepping.choice import Choice
from fvepp.stepping.control import WORTH_ANCHORING, WORTH_REPEATING, Controller
from fvepp.stepping.guard import StepGuard
from fvepp.stepping.leaps import Leaps
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.scheme import Scheme, Span
from fvepp.stepping.stages import NOT_FINITE, StageFailure

_HUGE, _UNBOUNDED = 1e100, "it grows without bound"
_MISMATCH = 3 * WORST_VERTEX  # tolerances; it too reaches the result only through the rates
_FORESIGHT = 4.5  # how many times its own length a step's cubic is worth extrapolating
_ASTRAY = 1e-6  # a relative mismatch that repeats of a fixed step must be able to lower
_VERY_STIFF = 100  # step × the fastest rate of diffusion
_FIXED_STAGE_TOLERANCE = 1e-11
# The estimates of low order weigh single rates heavily, and would take a defect for an error.
_LOW_ORDER_DEFECT = 0.05
_NEGLIGIBLE_LOSS = 1e-9  # of a species, if it went on for the whole run; rounding stays below


@dataclass
class Tally:
    """What the steps so far add up to."""

    steps: int = 0
    rejected: int = 0
    worst_estimate: float = 0.0  # of one step's error, relative to the species' size
    # Per species: the negative values set to zero, and the amount moved to do so.
    corrections: list[int] = field(default_factory=list)
    moved: list[float] = field(default_factory=list)
    # Per species: the sums of the steps' largest estimated errors, and of their largest changes.
    errors: list[float] = field(default_factory=list)
    changes: list[float] = field(default_factory=list)
    underflowed: list[int] = field(default_factory=list)  # the species that fell too low to follow
    schemes: dict[str, int] = field(default_factory=dict)  # the steps that each has taken

    def add(self, verdict: Verdict, scheme: str) -> None:
        self.schemes[scheme] = self.schemes.get(scheme, 0) + 1
        if not self.errors:
            self.errors, self.changes = ([0.0] * len(verdict.measured) for _ in range(2))
        for species, own in enumerate(verdict.measured):
            if 0 < own.size < LEAST_DENSITY and species not in self.underflowed:
                self.underflowed.append(species)
            if self.steps > 10:  # rough data make the first estimates large, harmlessly
                self.errors[species] += own.error
                self.changes[species] += own.change
        if self.steps > 10:
            self.worst_estimate = max(self.worst_estimate, verdict.overall)
        self.steps += 1


class Stepper:
    """After `advance`, `previous` and `now` are the ends of the step just taken.

    `lowest` is 0 for the species that are kept non-negative and -inf for the others.
    """

    def __init__(
        self,
        method: RungeKutta,
        controller: Controller,
        accuracy: Accuracy,
        names: Sequence[str],
        initial: Array,
        lowest: Array,
    ) -> None:
        self.method, self.controller, self.accuracy = method, controller, accuracy
        self.names, self.lowest, self.history = names, lowest, method.history
        self.grid, self._solver = method.solver.transport.grid, method.solver
        self.now = Node(0.0, initial.copy(), np.zeros_like(initial))
        self.previous = Node(0.0, initial.copy(), np.zeros_like(initial))
        self.tally = Tally(corrections=[0] * len(names), moved=[0.0] * len(names))
        self.at_breakpoint = True  # then the rates to the right of `now` differ from its slopes
        self._rates_known, self._first_slopes = False, self.now.slopes
        self._suspect, self._trouble, self.limiting = 0, "", names[0]
        self._populations = np.flatnonzero(lowest == 0).tolist()
        self.presumed: list[int] = []  # the populations on which a loss at zero was not ruled out
        self.leaps: Leaps | None = None  # if a reaction jumps with a density
        self.remembers = self.echoes = False  # whether a flux has a memory; one that acts on itself
        self.guard = StepGuard(method, names, accuracy) if controller.fixed else None
        self.choice: Choice | None = None  # if there are other schemes than `method`

    @property
    def scheme(self) -> Scheme:
        """For the next step."""
        return self.choice.scheme if self.choice else self.method

    def interpolate(self, t: float, out: Array) -> None:
        """The solution at a time within the last step."""
        if t >= self.now.t:
            out[:] = self.now.values
            return
        floor = self.lowest.min()
        self.method.vectors.blend(self.previous, self.now, t, floor, out)
        if floor < self.lowest.max():
            np.maximum(out, self.lowest, out=out)

    def advance(self) -> None:
        control, t = self.controller, self.now.t
        self.history.forget_before(t)
        kept = len(self.history.nodes)
        if not self._rates_known:
            self.prime()
        if self.choice and not self.tally.steps:
            self.choice.begin(self.now)
        scheme = self.scheme
        anchors, control.order = scheme.anchors and self.history.may_anchor, scheme.order
        control.worth_passing = WORTH_ANCHORING if anchors else WORTH_REPEATING
        limit = min(scheme.ready(self.now), control.following(control.growing, scheme.accuracy))
        if self.choice and scheme.accuracy < 4:
            limit = min(limit, self.choice.longest(scheme.name))
        shortest = 0.0 if control.fixed else 1e-14 * max(t, 1e-6 * control.end)
        while True:
            length, end, to_breakpoint = control.propose(t, limit)
            inset = min(1e-12 * max(end, *self.history.lags[-1:], 0), length / 4)
            span = Span(t, end, length, t + inset * self.at_breakpoint, end - inset * to_breakpoint)
            self.history.anchor_for(t, length * anchors)
            error, verdict = self._attempt(span, kept)
            if verdict is not None and (
                error <= 1
                or (control.fixed and math.isfinite(error))
                or (length < 1e3 * shortest and self.accuracy.negligible(verdict))
            ):
                break
            self.history.table.truncate(kept)
            if control.fixed or length <= shortest:
                raise self._failure(t, length)
            self.tally.rejected += 1
            control.reject(length, error)
            scheme.rejected(self.now, length)
        if max(sizes := [own.size for own in verdict.measured]) > _HUGE:
            self._suspect, self._trouble = sizes.index(max(sizes)), _UNBOUNDED
            raise self._failure(t, length)
        held_back = length < 0.9 * control.step
        if not control.fixed:
            control.accept(length, min(error, 1.0), scheme.is_costly)
        self._commit(span, verdict, kept)
        self.at_breakpoint, self._rates_known = to_breakpoint, not to_breakpoint
        if self.choice and self.choice.after_step(self.now, length, error, held_back):
            self._rates_known = False
        if self.guard and (why := self.guard.after_step(self.previous, self.now, verdict.measured)):
            raise RunError(f"at t = {end:.6g} {why}")

    def prime(self) -> None:
        """Take in the coefficients at the start, and find a first step."""
        method, control = self.method, self.controller
        method.state.owned[:] = self.now.values
        method.state.share()
        self._solver.transport.update(self.now.t * (1 + 1e-12), method.state.array)
        self._solver.refresh()
        least = reduce(self.grid.comm, "MIN", self.now.values.min(axis=0, initial=np.inf))
        self._check_floors(least.tolist())
        if control.step == 0:
            control.step = min(1e-3 * control.end, 0.01 / max(self._solver.fastest, 1))
            control.step = max(control.step, 1e-9 * control.end)

    def _check_floors(self, least: list[float]) -> None:
        floors, sizes = self.accuracy.floors(), self.accuracy.size
        self._solver.below_floor = any(least[s] < floors[s] and sizes[s] for s in self._populations)

    def _attempt(self, span: Span, kept: int) -> tuple[float, Verdict | None]:
        """The error in units of the tolerance, and what lies behind it."""
        method, accuracy, fixed = self.method, self.accuracy, self.controller.fixed
        scheme = self.scheme
        scheme.start(
            span, None if self.at_breakpoint else self.previous, self.now, self._rates_known
        )
        if self.at_breakpoint:
            self._first_slopes = self.now.slopes.copy()
            self.history.push(self.now)
        bounds = accuracy.bounds(scheme.stiffness(span.length))
        # A stage's defect reaches the result only through the rates, so scaled by step × rate.
        # A typical rate is a third of the bound on the fastest, and a stage's weight is up to 1/2.
        reach = max(span.length * self._solver.fastest / 3, 1.0)
        tolerance = accuracy.tolerance * max(1.5 * WORST_VERTEX / reach, 0.5)
        if method.tableau.order < 3:
            tolerance *= _LOW_ORDER_DEFECT
        if fixed:
            bounds[1], tolerance = np.inf, _FIXED_STAGE_TOLERANCE
        # A step longer than a lag reads its own result, so it is repeated until the two agree.
        # Each repeat gains an order.
        overlaps = bool(self.history.lags) and self.history.lags[0] < span.length * (1 - 1e-9)
        tracks, rough = self.history.tracks, 0.0
        if tracks:
            earlier = self.now.t - self.previous.t
            smooth = not self.at_breakpoint and span.length < _FORESIGHT * earlier
            rough = tracks.record(span.times, self.previous if smooth else self.now, self.now)
        mismatches = []
        for repeat in range(method.tableau.order + 1):
            if self.choice:
                self.choice.spend(span.length)
            try:
                scheme.take(span, self.now, bounds, tolerance, again=repeat > 0)
            except StageFailure as failure:
                self._suspect, self._trouble = self._not_finite(), str(failure)
                return math.inf, None
            verdict = accuracy.judge(self._measure(span, bounds), span.length)
            if self.leaps and math.isfinite(max(verdict.errors)):
                leaps = self.leaps.errors(method, span.length, accuracy)
                verdict = verdict._replace(errors=list(map(max, verdict.errors, leaps)))
            error = max(verdict.errors)
            self._suspect = verdict.errors.index(error)
            self._trouble = "" if math.isfinite(error) else NOT_FINITE
            if self._trouble:
                self._suspect = self._not_finite()
            elif not fixed:
                error = max(error, min(rough / accuracy.tolerance, 1e6))
                if accuracy.smooth and (tracks or max([0, *self.history.lags]) > span.length / 4):
                    # It only steers: its measures fade slowly, so a shorter attempt might fail too.
                    error = max(error, min(accuracy.of_the_cubic(verdict), 1.0))
            if self._trouble or not (overlaps or tracks) or method.tableau.order == 1:
                return error, verdict
            allowed = tolerance if fixed else _MISMATCH * accuracy.tolerance
            mismatch = self._mismatch(span, kept, bounds) / allowed if overlaps else 0.0
            if tracks:
                # A kernel has little weight within one step, and need be no better than the step.
                lenient = 0.0 if self.echoes else verdict.overall
                allowed = max(tolerance, lenient) if fixed else allowed / 3
                mismatch = max(
                    mismatch, tracks.mismatch(span.length, method.state.owned, bounds) / allowed
                )
            if mismatch <= 1 or (repeat and error > 2 and not fixed):
                return error, verdict
            mismatches.append(mismatch * allowed)
            if tracks:
                rough = self._extend_tracks(span, kept, self.scheme.end_slopes())
        if fixed and (tracks or self.echoes) and mismatches[-1] > max(mismatches[-2] / 2, _ASTRAY):
            self._trouble = "what it remembers within one step does not converge"
            return math.inf, None
        return max(error, 0 if fixed else mismatch), verdict

    def _measure(self, span: Span, bounds: Array) -> list[Measures]:
        method, comm, start, earlier = self.method, self.grid.comm, self.now, 0.0
        spoilt = self.scheme.magnifies_slopes and self.scheme.is_stiff(span.length)
        if spoilt and not self.at_breakpoint and self.previous.t > 0:
            # Stiff diffusion magnifies a slope's error until it passes for a bend, and a slow drift
            # for a tiny, fast perturbation. The last step's chord has no such error.
            earlier = start.t - self.previous.t
            start = Node(start.t, start.values, (start.values - self.previous.values) / earlier)
        rows = method.vectors.measure(start, span.length, method.state.owned, method.drift, bounds)
        if earlier:
            rows[Measures._fields.index("bend")] *= span.length / (span.length + earlier)
        if comm.size > 1:
            parts = gather(comm, rows)
            np.maximum.reduce(parts, out=rows)
            np.add.reduce(parts[:, -1], out=rows[-1])
        rows[-1] /= self.grid.vertices
        return list(map(Measures._make, rows.T.tolist()))

    def _mismatch(self, span: Span, kept: int, bounds: Array) -> float:
        """Enter the attempt in the history; how far that moves the past that it read."""
        method = self.method
        rows = [reading.row for reading in self.history.readings]
        used = self.history.past(span.latest, method.state.array)[rows]
        self._extend_history(span, kept, self.scheme.end_slopes())
        past = self.history.past(span.latest, method.state.array)[rows]
        floors, caps = bounds[:, [one.species for one in self.history.readings], None]
        gaps = abs(past - used) / np.minimum(abs(used) + floors, caps)
        return float(reduce(self.grid.comm, "MAX", [gaps.max(initial=0)])[0])

    def _extend_history(self, span: Span, kept: int, slopes: Array) -> None:
        self.history.table.truncate(kept)
        values = self.method.state.owned
        if self._feeds_on_slopes(span.length):
            self.method.steady(slopes, self.now.values, span.length)
        if self.at_breakpoint:
            if self.scheme.is_stiff(span.length):
                # Rough data start with slopes that the step does not resolve, and that would
                # make the interpolant overshoot. Smooth data keep within this bound.
                bound = 3 * abs(values - self.now.values) / span.length + abs(slopes)
                np.clip(self._first_slopes, -bound, bound, out=self.now.slopes)
            self.history.push(self.now)
        self.history.push(Node(span.end, values, slopes))

    def _feeds_on_slopes(self, length: float) -> bool:
        """Whether the stiff modes in this step's last slopes would come back through the past."""
        if not (self.scheme.magnifies_slopes and self.method.is_stiff(length)):
            return False
        lagged = bool(self.history.lags) and not self.controller.fixed
        return self.remembers or (lagged and length * self._solver.fastest > _VERY_STIFF)

    def _extend_tracks(self, span: Span, kept: int, slopes: Array) -> float:
        """As `_extend_history`, for the derived inputs too. Returns their pieces' error."""
        self._extend_history(span, kept, slopes)
        if not (tracks := self.history.tracks):
            return 0.0
        return tracks.record(span.times, self.now, Node(span.end, self.method.state.owned, slopes))

    def _commit(self, span: Span, verdict: Verdict, kept: int) -> None:
        method, scheme, node = self.method, self.scheme, self.previous
        least = [-own.deficit for own in verdict.measured]
        corrected = self._keep_positive(least)
        if method.prescribed is not None:
            method.state.owned.flat[method.prescribed.index] = method.prescribed.at(span.latest)
        overlaps = bool(self.history.lags) and self.history.lags[0] < span.length * (1 + 1e-9)
        overlaps = overlaps or bool(self.history.tracks)
        if overlaps and (scheme is method or corrected):
            self._extend_tracks(span, kept, scheme.end_slopes())
        scheme.finish(span, corrected or overlaps, node.slopes)
        if corrected and self.presumed:
            self._check_presumed(span.latest)
        if corrected:  # held at zero, so not falling: the interpolant would overshoot
            node.slopes[(method.state.owned == self.lowest) & (node.slopes < 0)] = 0
        self._extend_tracks(span, kept, node.slopes)
        node.t, node.values[:] = span.end, method.state.owned
        self.previous, self.now = self.now, node
        self.tally.add(verdict, self.scheme.name)
        self.accuracy.accept(verdict)
        if self.leaps:
            self.leaps.accept()
        self._check_floors(least)
        self.limiting = self.names[self._suspect]
        if self.history.tracks and (problem := self.history.tracks.problem()):
            raise RunError(f"at t = {span.end:.6g} {problem}.")
        if (species := self._solver.transport.backward) is not None:
            raise RunError(
                f"at t = {span.end:.6g} the diffusion of {self.names[species]} is negative, at "
                "least in some direction, which is ill-posed. Change its formula, for example with "
                "max(..., 0)."
            )

    def _keep_positive(self, least: list[float]) -> bool:
        """Set negative densities to zero, and scale the species to keep its total amount."""
        negative = [species for species in self._populations if least[species] < 0]
        for species in negative:
            values, volumes = self.method.state.owned[:, species], self.grid.volumes
            below = values < 0
            local = [below.sum(), -values[below] @ volumes[below], values[~below] @ volumes[~below]]
            count, added, total = reduce(self.grid.comm, "SUM", local)
            values[below] = 0
            values *= 1 - added / total if total > added else 0
            self.tally.corrections[species] += int(count)
            self.tally.moved[species] += float(added)
        return len(negative) > 0

    def _check_presumed(self, t: float) -> None:
        """Setting a density to zero may mend the scheme's error, but not overrule the equations."""
        method, gains = self.method, np.empty_like(self.now.values)
        if self.scheme is not method:
            method.total(t, method.state, gains)  # brings the copies and the inflows up to date
        method.reaction(t, method.state.array, self.history.past(t, method.state.array), gains)
        gains += self._solver.transport.inflow()
        losses = np.where(method.state.owned == 0, -gains, 0).max(axis=0, initial=0)
        losses = reduce(self.grid.comm, "MAX", losses) * self.controller.end
        for species in self.presumed:
            if losses[species] > _NEGLIGIBLE_LOSS * self.accuracy.size[species]:
                name = self.names[species]
                raise RunError(
                    f"at t = {t:.6g} the equations remove {name} where none is left, which was not "
                    f"foreseen. Set species.{name}.positive = false to let it go negative, or "
                    "true to hold it at zero."
                )

    def _not_finite(self) -> int:
        """The species that is largest now or, among several that overflowed, was before."""
        sizes = np.nan_to_num(abs(self.method.state.owned), nan=np.inf, posinf=np.inf)
        largest = reduce(self.grid.comm, "MAX", sizes.max(axis=0, initial=0))
        return int(np.lexsort(np.array([self.accuracy.size, largest]))[-1])

    def _failure(self, t: float, length: float) -> RunError:
        name, size = self.names[self._suspect], self.accuracy.size[self._suspect]
        if self.controller.fixed:
            return RunError(
                f"{name} blew up at t = {t:.6g}: {self._trouble}. Use a smaller time.step, or "
                "remove it to let error control choose. If it blows up then too, check the signs "
                "in its reaction."
            )
        cause = self._trouble or f"the step fell to {length:.2g}"
        currents = self._solver.transport.currents
        if currents and reduce(self.grid.comm, "MAX", [not np.isfinite(currents.weights).all()])[0]:
            return RunError(f"at t = {t:.8g} the advection is not a finite number everywhere.")
        if self._solver.mass and self._trouble in ("", NOT_FINITE):
            cause += ". The consistent form can undershoot zero, which spoils a ratio or a root"
        if self._trouble not in ("", NOT_FINITE, _UNBOUNDED):
            return RunError(
                f"at t = {t:.8g} {cause}, however short the step. Check the formulas for diffusion "
                "and boundary fluxes at the densities reached; or set time.end before this time."
            )
        return RunError(
            f"{name} blew up or became singular at t = {t:.8g}, where it reaches {size:.3g}: "
            f"{cause}. Check its reaction for a wrong sign, a missing limit to growth, a division "
            "by zero or the root of a negative number; or set time.end before this time."
        )
