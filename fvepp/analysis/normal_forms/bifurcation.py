"""What is born at a crossing: direction, stability, amplitude and period."""

from dataclasses import replace

import numpy as np

from fvepp.analysis.continuation.branch import FOLD, Branch
from fvepp.analysis.linear.modes import UNIFORM, Modes, Square
from fvepp.analysis.normal_forms.centre_manifold import (
    Coefficient,
    Degenerate,
    Point,
    hopf_coefficient,
    steady_coefficient,
)
from fvepp.analysis.thresholds.crossings import Crossing
from fvepp.runtime.types import Json


def classify(crossing: Crossing, others: list[Crossing], branch: Branch, modes: Modes) -> Json:
    """`direction`, `l1` and `amplitude`, with more for each kind; None where they do not apply."""
    try:
        with np.errstate(invalid="ignore"):  # an infinite derivative is reported as degenerate
            coefficient = _coefficient(crossing, others, branch, modes)
    except Degenerate as problem:
        return {"direction": problem.kind, "reason": str(problem), "l1": None, "amplitude": None}
    value, speed = coefficient.value, crossing.speed
    names, shape = branch.kinetics.model.names, coefficient.vector
    # z, or |z|², per unit of the parameter past the crossing
    growth = -speed.real / value.real
    if coefficient.degree == 2:
        return {
            "direction": "transcritical",
            "coefficient": value.real,
            "slope": dict(zip(names, growth * shape.real, strict=True)),
            "l1": None,
            "amplitude": None,
        }
    is_hopf = crossing.kind == "hopf"
    amplitude = (2 if is_hopf else 1) * abs(shape) * np.sqrt(abs(growth))
    result: Json = {
        "direction": "supercritical" if value.real < 0 else "subcritical",
        "branch_side": "above" if growth > 0 else "below",
        "l1": value.real / crossing.omega if is_hopf else None,
        "amplitude": dict(zip(names, amplitude, strict=True)),
    }
    absent = branch.absent(np.asarray(crossing.value)) & (abs(shape) > 1e-9)
    if (is_hopf or crossing.mode > 0) and absent.any():  # the first mode alone has one sign
        result["negative"] = [name for name, is_so in zip(names, absent, strict=True) if is_so]
    if not is_hopf:
        return result | {"coefficient": value.real}
    period, t2 = 2 * np.pi / crossing.omega, -(value.imag + speed.imag / growth) / crossing.omega
    return result | {
        "c1": value,
        "eigenvector": dict(zip(names, shape, strict=True)),
        "nu2": 1 / growth,
        "beta2": 2 * value.real,
        "T2": t2,
        "period": period,
        "period_slope": period * t2 * growth,
    }


def _coefficient(
    crossing: Crossing, others: list[Crossing], branch: Branch, modes: Modes
) -> Coefficient:
    if crossing.is_fold:
        raise Degenerate("fold", FOLD)
    if crossing.kind == "jump":
        raise Degenerate(
            "degenerate", "the model has a kink or a jump there, and roots leap over the axis"
        )
    if np.isinf(crossing.mu):
        raise Degenerate(
            "degenerate", "a species does not diffuse, so infinitely many modes cross together"
        )
    if crossing.sampled:
        raise Degenerate("unresolved", "its mode lies among many close ones that were not computed")
    if crossing.multiplicity > 1:
        raise Degenerate(
            "repeated",
            f"{crossing.multiplicity} modes share μ = {crossing.mu:.6g} and interact, so the "
            "formula for a simple mode does not apply",
        )
    for other in others:
        if other is not crossing and abs(other.value - crossing.value) <= 1e-7 * abs(other.value):
            raise Degenerate(
                "resonant", f"a {other.kind} root of mode μ = {other.mu:.6g} crosses there too"
            )
    value = np.asarray(crossing.value)
    state = branch.states(value)
    if crossing.ends_branch:
        state = branch.on_boundary(value)
    elif crossing.kind == "steady":  # Newton's method is inexact where the Jacobian is singular
        gap = 1e-5 * abs(crossing.value or branch.start)
        state = (branch.states(value - gap) + branch.states(value + gap)) / 2
    shrink, system = float(branch.shrink(value)), branch.at(value, state)
    if abs(crossing.speed.real) < 1e-9 * abs(crossing.speed):
        raise Degenerate("degenerate", "the root touches the axis without crossing it")
    uniform = crossing.mu == 0
    if not uniform and not system.diffusion.any():
        raise Degenerate("repeated", "without diffusion every mode crosses at once")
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
        raise Degenerate("degenerate", obstacle)
    coefficient = None
    try:
        coefficient = (hopf_coefficient if crossing.kind == "hopf" else steady_coefficient)(point)
    finally:  # a kink explains a vanishing coefficient too, so it is the better reason
        order = coefficient.degree if coefficient else 3
        if reason := branch.kinetics.roughness(state, point.constants, order, not uniform):
            raise Degenerate("degenerate", reason)
    if crossing.ends_branch and coefficient.degree == 3:
        raise Degenerate("fold", FOLD)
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
                "degenerate",
                "the quadratic coefficient is zero, as where a whole line of equilibria appears",
            )
