"""The second Lyapunov coefficient, from how far small cycles lie from a Bautin point."""

from dataclasses import replace

import numpy as np

from fvepp.analysis.branches.bodies import Mixed
from fvepp.analysis.branches.curve import Axis
from fvepp.analysis.branches.cycles import Cycles
from fvepp.analysis.meetings.locating import Place
from fvepp.analysis.meetings.plane import STATE, Plane
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction, Expansion
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.results.solution import Solution
from fvepp.runtime.types import Array

_SIZES = np.linspace(0.02, 0.12, 6)  # of the cycles, beside the densities


def quintic(plane: Plane, place: Place, speeds: Array) -> float:
    """The real part of c₂ in dz/dt = λz + c₂ z|z|⁴, for the uniform mode. `speeds` are the growth
    rate's, by each parameter. Raises Degenerate."""
    number, x = int(abs(speeds * plane.units[2:4]).argmax()), place.x
    name, value, other = (
        plane.names[number],
        x[2 + number],
        {plane.names[1 - number]: x[3 - number]},
    )
    terms, scales = (
        Expansion(plane.point(x, place.roots[0])),
        np.maximum(abs(x[STATE]), 0.3 * plane.units[STATE]),
    )
    width = plane.units[2 + number]
    axis = Axis(name, value - width, value + width, scales, np.zeros(len(scales), bool))
    cycles = Cycles(axis, Mixed(Kinetics(plane.setting.case.with_parameters(other).model), name))
    clock = replace(cycles.clock(), edges=np.linspace(0, 1, 25), tolerance=1e-9)
    turns = np.exp(2j * np.pi * clock.nodes)[:, None, None]
    rest = Solution(value, x[STATE] + 0 * turns.real, 2 * np.pi / x[0], clock)
    wave = (terms.vector * turns).real / abs(terms.vector / scales).max()
    curve = cycles.curve(replace(rest, u=rest.u + _SIZES[-1] * wave))

    def cycle(size: float) -> tuple[float, float]:
        """Its |z|², and how far it lies from the point."""
        guess = curve.vector(replace(rest, u=rest.u + size * wave))
        if (found := curve.solved(guess, (guess - curve.vector(rest)) * curve.weights**2)) is None:
            return np.nan, np.nan
        u = curve.solution(found).at(clock.nodes)
        return abs(terms.vector.conj() @ (clock.shares @ (u / turns)[:, 0])) ** 2, found[-1] - value

    for share in (1, 0.3, 0.1, 0.03):  # beside a resonance, only tiny cycles follow the series
        squares, shifts = np.transpose([cycle(share * size) for size in _SIZES])
        if np.isfinite(shifts).all():
            rough, fine = (np.polyfit(squares, shifts, degree)[-3] for degree in (3, 4))
            if abs(rough - fine) < 0.01 * abs(fine):
                return float(-fine * speeds[number])
    raise Degenerate(
        Direction.UNRESOLVED, "its fifth-order coefficient did not converge, and may be zero"
    )
