"""Counts the roots in the right half-plane by the argument principle, without finding them."""

import numpy as np

from fvepp.analysis.linear.bounds import frequency_bound
from fvepp.analysis.linear.linearization import Linear
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

_ENTRIES_AT_ONCE = 2_000_000
_MOST_SEGMENTS = 1_000_000  # for one system


def count_right_of_axis(systems: Linear) -> Array:
    """For mode 0 of each system in a stack with one leading axis."""
    if not (systems.delayed.any(axis=(-2, -1)) & (systems.lags > 0)).any():
        return (np.linalg.eigvals(systems.undelayed).real > 0).sum(axis=-1)
    tops = frequency_bound(systems)
    turns = systems.turns(tops)
    if turns.max() > _MOST_SEGMENTS:
        worst = systems[int(np.argmax(turns))]
        raise RunError(
            f"the characteristic roots are not converged: a delay of {worst.lags.max():g} is too "
            f"long beside rates of {worst.rate:.3g}"
        )
    counts, doubtful = np.zeros(len(tops), int), np.flatnonzero(tops > 0)
    pieces = 4 + turns[doubtful].astype(int)
    batches = np.cumsum(pieces + 20) * systems.size**2 // _ENTRIES_AT_ONCE
    for batch in np.unique(batches):
        chosen = doubtful[batches == batch]
        some, top = systems[chosen], tops[chosen]
        angle = _angle_up_to(some, top, pieces[batches == batch]) + _angle_beyond(some, top)
        counts[chosen] = np.round(systems.size / 2 - angle / np.pi)
    return counts


def _angle_up_to(systems: Linear, top: Array, pieces: Array) -> Array:
    """How far det Δ(iω) turns as ω goes from 0 to `top`."""

    def sample(owner: Array, omega: Array) -> Array:
        """Rows: ω, the determinant's direction, and the derivative of its logarithm."""
        some = systems[owner]
        matrices = some.characteristic(1j * omega, 0.0)
        direction = np.linalg.slogdet(matrices)[0]
        matrices[direction == 0] = np.eye(systems.size)
        ratio = np.linalg.solve(matrices, some.slope(1j * omega, 0.0))
        return np.array([omega, direction, np.trace(ratio, axis1=-2, axis2=-1)])

    owner = np.repeat(np.arange(len(top)), pieces + 1)
    place = np.arange(len(owner)) - (np.cumsum(pieces + 1) - pieces - 1)[owner]
    nodes = sample(owner, top[owner] * place / pieces[owner])
    starts = np.flatnonzero(place < pieces[owner])
    owner, left, right, total = owner[starts], nodes[:, starts], nodes[:, starts + 1], 0.0 * top
    while len(owner):
        low, high = left[0].real, right[0].real
        width, turn = high - low, np.angle(right[1] * left[1].conj())
        # The logarithm's slope is large beside a root, so this closes in on those near the axis.
        smooth = width * np.maximum(abs(left[2]), abs(right[2])) < 1.5
        smooth &= abs(turn - width * (left[2] + right[2]).real / 2) < 0.4
        done = smooth | (width < 1e-14 * high) | (high < 1e-30 * top[owner])
        total += np.bincount(owner[done], turn[done], len(top))
        owner, left, right = owner[~done], left[:, ~done], right[:, ~done]
        middle = sample(owner, np.where(low == 0, high / 8, low + width / 2)[~done])
        owner, left, right = (
            np.tile(owner, 2),
            np.hstack([left, middle]),
            np.hstack([middle, right]),
        )
    return total


def _angle_beyond(systems: Linear, top: Array) -> Array:
    """The rest of the turn. There Δ = (iω - instant)(1 - loop), and the loop's gain is below 1."""
    poles = np.linalg.eigvals(systems.instant)
    undelayed = 1j * top[:, None, None] * np.eye(systems.size) - systems.instant
    factors = np.linalg.eigvals(np.linalg.solve(undelayed, systems.characteristic(1j * top, 0.0)))
    return (np.arctan2(-poles.real, top[:, None] - poles.imag) - np.angle(factors)).sum(axis=-1)
