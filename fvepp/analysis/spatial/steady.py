"""Finds steady states: by Newton's method near a guess, or by steps in pseudo-time from afar."""

from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from fvepp.analysis.spatial.neutral import may_be_neutral, with_totals
from fvepp.analysis.spatial.pencil import Pencil, Resolvent
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.rightmost import rightmost
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Operator, Unsolved
from fvepp.solvers.newton import newton

GONE = 1e-9  # of a species' scale
_FAITHFUL_STEPS, _MOST_STEPS = 150, 500  # then ever longer steps damp any cycle
_STEP_ERROR = 0.02
_LINGERING_STEPS = (80, 250)  # that are kept short, to leave a state that has proved unstable


def shift_for(pencil: Pencil) -> float:
    """Added to a Jacobian, it keeps a step from wandering along a family of steady states."""
    return pencil.rate * (1e-6 if may_be_neutral(pencil) else 1e-13)


def settle(guess: Point) -> Point:
    """The steady state near it. Raises Unsolved."""
    problem, scales, shape = guess.problem, guess.scales, guess.u.shape
    weights = guess.present / guess.space.volumes / scales

    def point(flat: Array) -> Point:
        return replace(guess, u=flat.reshape(shape) * scales)

    def residual(flat: Array) -> Array:
        return np.where(guess.present, -problem.load(point(flat).u) * weights, 0.0).ravel()

    with ExitStack() as stack, np.errstate(all="ignore"):

        def inverse_at(flat: Array) -> Operator:
            stack.close()
            pencil = Pencil(point(flat), guess.present, delayed=False)
            solve = stack.enter_context(closing(Resolvent(pencil, shift_for(pencil))))
            return lambda load: solve(load.reshape(shape) * guess.space.volumes * scales) / scales

        start = (problem.held(guess.u * guess.present) / scales).ravel()
        return _rescaled(point(newton(guess.space.comm, start, residual, inverse_at)))


def _rescaled(point: Point) -> Point:
    """A species that has gone is absent, and keeps its scale."""
    present = point.present & (point.sizes > GONE * point.scales)
    if (present != point.present).any() and not stays_absent(
        replace(point, u=point.u * present), ~present
    ):
        present = point.present
    scales = np.where(
        present & (point.sizes > 0), np.maximum(point.sizes, 1e-3 * point.scales), point.scales
    )
    return Point(point.problem, point.u * present, present, scales)


def stays_absent(point: Point, species: Array) -> bool:
    """Whether nothing brings in those species, which are zero."""
    gains = point.problem.load(point.u)[:, species], point.problem.held(point.u)[:, species]
    return point.space.size(np.hstack(gains)) == 0


def relax(start: Point, populations: Array) -> Point:
    """The steady state to which `start` leads with no delays, or round which it then cycles. The
    `populations` cannot be negative. Raises Unsolved."""
    found = _march(start, populations, np.inf, 0)
    for steps in _LINGERING_STEPS:
        # Long steps also converge on a saddle, which the equations would pass.
        with suppress(Unsolved):
            roots = rightmost(Pencil(found, start.present, delayed=False), enough=4)
            real = roots.values[roots.values.imag == 0].real
            if (rate := real.max(initial=0)) <= 1e-5 * roots.scale:
                break
            found, before = _march(start, populations, 0.4 / rate, steps), found
            if (
                found.space.size((found.u - before.u) / found.scales) < 1e-6
                and steps != _LINGERING_STEPS[0]
            ):
                break
    return found


def _march(start: Point, populations: Array, longest: float, short_steps: int) -> Point:
    """By linearly implicit Euler steps, of which the first `short_steps` are at most `longest`."""
    problem, space, point = (
        start.problem,
        start.space,
        replace(start, u=start.problem.held(start.u)),
    )
    peaks, step, load = point.sizes, 0.0, problem.load(point.u)
    for count in range(short_steps + _MOST_STEPS):
        peaks = np.maximum(peaks, point.sizes)
        scales = np.where(peaks > 0, np.maximum(point.sizes, 1e-3 * peaks), start.scales)
        point = replace(point, scales=scales)
        if not (np.isfinite(space.size(load)) and (peaks < 1e30 * start.scales).all()):
            raise Unsolved("the densities grow without bound, or leave the equations undefined")
        pencil = Pencil(point, start.present, delayed=False)
        step = min(step or 0.1 / pencil.rate, longest if count < short_steps else np.inf)
        allowed = _STEP_ERROR * 1.1 ** max(count - short_steps - _FAITHFUL_STEPS, 0)
        for _ in range(40):
            u, following, error = _euler(pencil, load, step, populations)
            if error <= allowed:
                break
            step *= max(0.1, 0.8 * (allowed / error) ** 0.5)
        else:
            raise Unsolved("the steps in pseudo-time became too short")
        change = space.size((u - point.u) / scales)
        point, load = replace(point, u=u), following
        if change < 1e-3 and step * pencil.rate > 1e3 and count >= short_steps:
            with suppress(Unsolved):
                return settle(with_totals(point, start))
        step = min(step * min(3, 0.9 * (allowed / (error + 1e-300)) ** 0.5), 1e9 / pencil.rate)
    raise Unsolved(f"the densities had not settled after {_MOST_STEPS} steps in pseudo-time")


def _euler(
    pencil: Pencil, load: Array, step: float, populations: Array
) -> tuple[Array, Array, float]:
    """The densities after a step, their load, and the step's relative error."""
    point = pencil.point
    with closing(Resolvent(pencil, float(1 / step))) as solve, np.errstate(all="ignore"):
        try:
            raw = point.u + solve(load)
            u = np.where(populations & pencil.free, np.maximum(raw, 0.01 * point.u), raw)
            if not np.isfinite(point.space.size(following := point.problem.load(u))):
                return u, load, np.inf
            errors = abs(solve(following - load)) / 2 + abs(u - raw)
        except Unsolved:
            return point.u, load, np.inf
    return u, following, point.space.size(errors / (abs(u) + 0.3 * point.scales))
