"""What is born at a crossing: direction, stability, amplitude and period."""

from dataclasses import dataclass, replace

import numpy as np

from fvepp.analysis.continuation.branch import Branch, End
from fvepp.analysis.linear.modes import UNIFORM, Modes, Square
from fvepp.analysis.normal_forms.centre_manifold import (
    Coefficient,
    Degenerate,
    Direction,
    Expansion,
    Point,
    hopf_coefficient,
    steady_coefficient,
)
from fvepp.analysis.normal_forms.patterns import MOST_REPEATS, Pattern, patterns
from fvepp.analysis.thresholds.crossings import Crossing, Kind, Side
from fvepp.runtime.records import inline, optional
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Cycle:
    """Of the cycle born at a Hopf point. `c1`, `nu2`, `beta2` and `T2` are Hassard's."""

    c1: complex
    eigenvector: dict[str, complex]
    nu2: float
    beta2: float
    T2: float
    period: float
    period_slope: float  # by the parameter


@dataclass(frozen=True)
class NormalForm:
    """What is born at a crossing. Whatever does not apply is None, and dicts are by species."""

    direction: Direction
    l1: float | None = None  # the first Lyapunov coefficient
    amplitude: dict[str, float] | None = None  # per square root of the distance past the crossing
    reason: str | None = optional()  # why there are no coefficients
    coefficient: float | None = optional()  # at a real root
    slope: dict[str, float] | None = optional()  # of the other branch, if transcritical
    branch_side: Side | None = optional()
    negative: list[str] | None = optional()  # the absent species that the branch takes below zero
    patterns: list[Pattern] | None = optional()  # of a repeated mode
    cycle: Cycle | None = inline()


def classify(
    crossing: Crossing, others: list[Crossing], branch: Branch, modes: Modes
) -> NormalForm:
    """`others` are all the crossings along the `branch`, some of which may coincide with it."""
    try:
        with np.errstate(invalid="ignore"):  # an infinite derivative is reported as degenerate
            coefficient = _coefficient(crossing, others, branch, modes)
    except Degenerate as problem:
        return NormalForm(problem.kind, reason=str(problem))
    # The first mode alone has one sign.
    swings = crossing.kind is Kind.HOPF or crossing.mode > 0
    absent = branch.absent(np.asarray(crossing.value)) & swings
    return described(coefficient, crossing, branch.kinetics.model.names, absent)


def with_patterns(
    form: NormalForm,
    crossing: Crossing,
    others: list[Crossing],
    branch: Branch,
    modes: Modes,
    is_calm: bool,
) -> NormalForm:
    """Of a repeated mode. It `is_calm` if the crossing bounds a stable interval."""
    count, value = crossing.multiplicity, np.asarray(crossing.value)
    if form.direction is not Direction.REPEATED or count == 1:
        return form
    state, shrink = branch.states(value), float(branch.shrink(value))
    given = branch.kinetics, state, branch.constants(value), branch.at(value, state)
    point = Point(*given, crossing.mu / shrink, crossing.omega, UNIFORM, shrink, modes.error)
    try:
        _check_alone(crossing, others)
        if count > MOST_REPEATS or point.system.steering:
            reason = f"more than {MOST_REPEATS} modes, a current and a tensor are not supported"
            raise Degenerate(Direction.UNRESOLVED, reason)
        if rough := branch.kinetics.roughness(state, point.constants, 3, True):
            raise Degenerate(Direction.DEGENERATE, rough)
        if (
            branch.absent(value).any()
            and abs(Expansion(point).vector[branch.absent(value)]).max() > 1e-9
        ):
            raise Degenerate(Direction.DEGENERATE, "they would need negative densities")
        products = modes.products(range(crossing.mode, crossing.mode + count))
        with np.errstate(invalid="ignore"):
            return replace(
                form, patterns=patterns(Expansion(point), products, crossing.speed, is_calm)
            )
    except Degenerate as problem:
        return replace(form, reason=f"{form.reason}. Its patterns were not found: {problem}")


def _check_alone(crossing: Crossing, others: list[Crossing]) -> None:
    for other in others:
        if other is not crossing and abs(other.value - crossing.value) <= 1e-7 * abs(other.value):
            raise Degenerate(
                Direction.RESONANT,
                f"a {other.kind} root of mode μ = {other.mu:.6g} crosses there too",
            )


def described(
    coefficient: Coefficient, crossing: Crossing, names: list[str], absent: Array
) -> NormalForm:
    """The `absent` populations would be negative somewhere if the critical mode moved them."""
    value, speed, shape = coefficient.value, crossing.speed, coefficient.vector
    # z, or |z|², per unit of the parameter past the crossing
    growth = -speed.real / value.real
    if coefficient.degree == 2:
        slope = dict(zip(names, growth * shape.real, strict=True))
        return NormalForm(Direction.TRANSCRITICAL, coefficient=value.real, slope=slope)
    is_hopf = crossing.kind is Kind.HOPF
    amplitude = (2 if is_hopf else 1) * abs(shape) * np.sqrt(abs(growth))
    absent = absent & (abs(shape) > 1e-9)
    form = NormalForm(
        Direction.SUPERCRITICAL if value.real < 0 else Direction.SUBCRITICAL,
        amplitude=dict(zip(names, amplitude, strict=True)),
        branch_side=Side.ABOVE if growth > 0 else Side.BELOW,
        negative=[name for name, is_so in zip(names, absent, strict=True) if is_so] or None,
    )
    if not is_hopf:
        return replace(form, coefficient=value.real)
    period, t2 = 2 * np.pi / crossing.omega, -(value.imag + speed.imag / growth) / crossing.omega
    vector = dict(zip(names, shape, strict=True))
    cycle = Cycle(value, vector, 1 / growth, 2 * value.real, t2, period, period * t2 * growth)
    return replace(form, l1=value.real / crossing.omega, cycle=cycle)


def _coefficient(
    crossing: Crossing, others: list[Crossing], branch: Branch, modes: Modes
) -> Coefficient:
    if crossing.is_fold:
        raise Degenerate(Direction.FOLD, End.FOLD)
    if crossing.kind is Kind.JUMP:
        raise Degenerate(
            Direction.DEGENERATE,
            "the model has a kink or a jump there, and roots leap over the axis",
        )
    if np.isinf(crossing.mu):
        raise Degenerate(
            Direction.DEGENERATE,
            "diffusion does not damp the shortest waves, so infinitely many modes cross together",
        )
    if crossing.sampled:
        raise Degenerate(
            Direction.UNRESOLVED, "its mode lies among many close ones that were not computed"
        )
    if crossing.multiplicity > 1:
        raise Degenerate(
            Direction.REPEATED,
            f"{crossing.multiplicity} modes share μ = {crossing.mu:.6g} and interact, so the "
            "formula for a simple mode does not apply",
        )
    _check_alone(crossing, others)
    value = np.asarray(crossing.value)
    state = branch.states(value)
    if crossing.kind is Kind.STEADY and len(branch.kinetics.conserved(branch.constants(value))):
        raise Degenerate(
            Direction.UNRESOLVED,
            "a conserved total keeps a second root at zero. With analysis.mesh = true it is found",
        )
    if crossing.ends_branch:
        state = branch.on_boundary(value)
    elif crossing.kind is Kind.STEADY:  # Newton's method is inexact where the Jacobian is singular
        gap = 1e-5 * abs(crossing.value or branch.start)
        state = (branch.states(value - gap) + branch.states(value + gap)) / 2
    shrink, system = float(branch.shrink(value)), branch.at(value, state)
    if abs(crossing.speed.real) < 1e-9 * abs(crossing.speed):
        raise Degenerate(Direction.DEGENERATE, "the root touches the axis without crossing it")
    uniform = crossing.mu == 0
    if not uniform and not system.is_spatial:
        raise Degenerate(Direction.REPEATED, "without diffusion every mode crosses at once")
    square: Square = UNIFORM if uniform else modes.square(crossing.mode)
    point = Point(
        branch.kinetics,
        state,
        branch.constants(value),
        system,
        crossing.mu / shrink,
        crossing.omega,
        square,
        shrink,
        0.0 if uniform else modes.error,
    )
    if obstacle := branch.kinetics.obstacle(point.state, point.constants):
        raise Degenerate(Direction.DEGENERATE, obstacle)
    coefficient = None
    try:
        coefficient = (hopf_coefficient if crossing.kind is Kind.HOPF else steady_coefficient)(
            point
        )
    finally:  # a kink explains a vanishing coefficient too, so it is the better reason
        order = coefficient.degree if coefficient else 3
        if reason := branch.kinetics.roughness(state, point.constants, order, not uniform):
            raise Degenerate(Direction.DEGENERATE, reason)
    if crossing.ends_branch and coefficient.degree == 3:
        raise Degenerate(Direction.FOLD, End.FOLD)
    if coefficient.degree == 2 and uniform and not crossing.ends_branch:
        _check_firm(coefficient, point, branch, crossing.value)
    return coefficient


def _check_firm(coefficient: Coefficient, point: Point, branch: Branch, value: float) -> None:
    """A coefficient that is only the error of the state does not keep its value nearby."""
    for beside in value + 1e-7 * abs(value or branch.start) * np.array([-1, 1]):
        state = branch.states(beside)
        system, constants = branch.at(beside, state), branch.constants(beside)
        other = steady_coefficient(replace(point, state=state, constants=constants, system=system))
        ratio = other.vector @ coefficient.vector * other.value / coefficient.value
        if other.degree != 2 or abs(ratio - 1) > 0.1:
            raise Degenerate(
                Direction.DEGENERATE,
                "the quadratic coefficient is zero, as where a whole line of equilibria appears",
            )
