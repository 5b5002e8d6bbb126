"""Where branches start: at the selected state, at special points, and at patterns found apart."""

import functools
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fvepp.analysis.branches.records import Kind, Special, Start
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.linear.modes import distinct, first_modes
from fvepp.results.solution import Solution
from fvepp.runtime.errors import FveppError, RunError
from fvepp.runtime.types import Array

_FIRST_STEP, _AMPLITUDE = 0.01, 0.03  # of the range; and of a new branch, beside the densities
_SEARCHED_MODES, _MOST_HALVINGS = 60, 12


def from_state(scene: Scene, state: Solution) -> Start:
    axis, step = scene.axis, _FIRST_STEP * scene.axis.unit(state.value)
    sides = [side for side, end in ((-1, axis.low), (1, axis.high)) if end != state.value]
    return Start(state, [replace(state, value=state.value + s * step) for s in sides], False)


def from_special(scene: Scene, special: Special, at: Solution, beside: Solution) -> list[Start]:
    """`beside` is a nearby solution on the same branch. Raises RunError if it cannot be left."""
    mode = scene.family(at).disturbance(at, special.mu, special.omega)
    if special.kind is Kind.DOUBLING and at.clock:
        at = replace(at, u=np.vstack([at.u] * 2), period=2 * at.period, clock=at.clock.doubled())
        mode = np.vstack([mode, -mode])
    if not special.mu:
        return [_leaving(scene, special, at, mode, beside)]
    shapes = _shapes(scene, special.mu, special.multiplicity, at.value, special.kind is Kind.HOPF)
    if at.clock:
        clock = replace(scene.mesh_cycles.clock(), edges=at.clock.edges)
        u, units = at.at(clock.nodes), np.where(at.logs, at.u, 1.0)
        mode = at.clock.at(mode / units, clock.nodes) * np.where(at.logs, u, 1.0)
        at = replace(at, u=u, clock=clock)
    return [_leaving(scene, special, _lifted(scene, at), mode * own[:, None]) for own in shapes]


def _lifted(scene: Scene, uniform: Solution) -> Solution:
    return replace(uniform, u=np.repeat(uniform.u, len(scene.mesh.shares), axis=1))


def _nudged(scene: Scene, at: Solution, mode: Array, amplitude: float) -> Solution:
    units = np.where(at.logs, at.u, scene.axis.scales_for([at]))
    change = mode / units * amplitude / abs(mode / units).max()
    return replace(at, u=at.u + units * np.where(at.logs, np.expm1(change), change))


def _leaving(
    scene: Scene, special: Special, at: Solution, mode: Array, beside: Solution | None = None
) -> Start:
    if special.kind is Kind.HOPF:
        clock = (scene.uniform_cycles if at.is_uniform else scene.mesh_cycles).clock()
        at = Solution(at.value, at.at(clock.nodes), 2 * np.pi / special.omega, clock, zoom=at.zoom)
        mode = mode * np.exp(2j * np.pi * clock.nodes)[:, None, None]
    if special.kind in (Kind.HOPF, Kind.DOUBLING):  # the other side is the same, shifted in time
        return _within_reach(scene, at, [_nudged(scene, at, mode.real, _AMPLITUDE)])
    guesses = [_nudged(scene, at, mode.real, side * _AMPLITUDE) for side in (1, -1)]
    if beside is None:
        return _within_reach(scene, at, guesses)
    # A plane across this direction does not meet the branch that is being left.
    curve = scene.family(at).curve(at, beside, *guesses)
    origin = curve.vector(at)
    old, new = curve.vector(beside) - origin, curve.vector(guesses[0]) - origin
    across = new - old * (old * curve.weights**2 @ new) / curve.length(old) ** 2
    across *= curve.length(new) / curve.length(across)
    return _within_reach(scene, at, [curve.solution(origin + side * across) for side in (1, -1)])


def _within_reach(scene: Scene, at: Solution, guesses: list[Solution]) -> Start:
    """With guesses so near that the parameter still moves as a power of the amplitude. No special
    point then lies before the first."""
    curve = (family := scene.family(at)).curve(guesses[0], at, *guesses[1:])
    origin, ends = curve.vector(at), list(map(curve.vector, guesses))
    normal, still = (
        (ends[0] - origin) * curve.weights**2,
        1e-3 * family.precision / curve.weights[-1],
    )

    @functools.cache
    def value(halvings: int) -> float:
        found = curve.solved(origin + (ends[0] - origin) / 2**halvings, normal)
        return np.nan if found is None else float(found[-1])

    def fits(halvings: int, ratio: float) -> bool:
        far, near = (value(halvings + n) - value(halvings + n + 1) for n in (0, 1))
        return abs(far - ratio * near) < 0.1 * abs(far) or abs(far) + abs(near) < still

    for halvings in range(_MOST_HALVINGS):
        # A branch that is about to fold can look straight for one halving.
        if fits(halvings, 4) or (fits(halvings, 2) and fits(halvings + 1, 2)):
            break
    else:
        halvings = 0
    closer = (curve.solution(origin + (end - origin) / 2**halvings) for end in ends)
    zoom = max(at.zoom, 2.0**halvings)
    return Start(replace(at, zoom=zoom), [replace(own, zoom=zoom) for own in closer])


def _shapes(scene: Scene, mu: float, count: int, value: float, oscillates: bool) -> list[Array]:
    """Of a repeated mode: the combinations with the least and the most fourth power, which are
    those that a symmetry keeps, such as stripes and squares; and for a cycle, the rotating one."""
    if not 1 <= count <= 2:
        raise RunError("its mode is not known, or is repeated more than twice")
    basis = scene.mesh.shapes(mu, count, value)
    if count == 1:
        return [basis[0]]
    angles = np.arange(360) * np.pi / 360
    mixed = np.column_stack([np.cos(angles), np.sin(angles)]) @ basis
    fourth = mixed**4 @ scene.mesh.shares
    chosen = [fourth.argmin(), fourth.argmax()][: 1 + (np.ptp(fourth) > 0.02 * fourth.max())]
    return [basis[0] + 1j * basis[1]] * oscillates + list(mixed[chosen])


def patterns(scene: Scene) -> Iterator[Solution]:
    """The steady states to which the growing modes of a uniform start lead. Along a delay, no
    branch connects them with it."""
    if not (setting := scene.setting) or not setting.modes.spatial:
        return
    mu, counts = distinct(first_modes(setting.modes, _SEARCHED_MODES), setting.modes.error)
    roots = np.linalg.eigvals(-setting.system.characteristic(0.0, mu).real) + 0j
    growth = np.where(roots.imag == 0, roots.real, 0).max(axis=1) * (mu > 0)
    order = np.argsort(-growth)[: min((growth > 1e-6 * setting.system.rate).sum(), 3)]
    for number in order[: 1 if len(order) and scene.mesh.ladder.dimension > 1 else None]:
        rates, modes = np.linalg.eig(-setting.system.characteristic(0.0, mu[number]).real)
        mode = modes[:, abs(rates - growth[number]).argmin()].real
        shapes = _shapes(scene, mu[number], min(counts[number], 2), scene.start.value, False)
        for shape, side in itertools.product(shapes, (1, -1)):
            start = _lifted(scene, scene.start)
            guess = _nudged(scene, start, mode * shape[None, :, None], side * _AMPLITUDE)
            with suppress(FveppError):
                if (guess.u[..., scene.axis.populations] > -1e-12).all():
                    found = scene.mesh_states.relaxed(guess)
                    if (np.ptp(found.u, axis=1) > 1e-4 * scene.axis.scales).any():
                        yield found
