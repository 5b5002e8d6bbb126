"""Independent checks on an analysis. Each yields a sentence for what it cannot confirm."""

from collections.abc import Iterator

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.linear.census import count_in_modes
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.regime import Regime
from fvepp.analysis.linear.roots import residuals
from fvepp.analysis.thresholds.crossings import Kind, Thresholds
from fvepp.runtime.types import Array

_RESIDUAL = 1e-6
_BESIDE = 1e-5  # so near a threshold, relative to the parameter, either verdict may come out


def check_rightmost(system: Linear, root: complex, mu: float) -> Iterator[str]:
    """Collocation found this root. The winding number must see it, and none further right."""
    if np.isinf(mu):
        return
    margin, simple = 1e-6 * (abs(root) + system.rate), system.simplified()
    if root.real - margin < simple.leftmost:
        return
    right, left = (
        count_in_modes(simple.shifted(root.real + side * margin), np.array([mu]))[:, 0]
        for side in (1, -1)
    )
    if right[0] or not left[1]:
        yield f"the rightmost root of the mode μ = {mu:.6g} is not confirmed by counting the roots"


def check_first_modes(system: Linear, growth: float, roots: list[Array]) -> Iterator[str]:
    """The search over all modes found that `growth` rate, and collocation these modes' `roots`."""
    line = max(growth + 1e-3 * (system.rate + abs(growth)), system.leftmost)
    if (np.concatenate(roots).real > line).any():
        yield "one of the first modes has a root to the right of the rightmost"


def check_crossings(found: Thresholds, branch: Branch) -> Iterator[str]:
    """At each crossing the state must be at rest, with a root on the axis unless it has a kink."""
    crossings = [
        c for c in found.crossings if not (c.ends_branch or c.kind is Kind.JUMP or np.isinf(c.mu))
    ]
    if not crossings:
        return
    values, mu, omega = np.array([(c.value, c.mu, c.omega) for c in crossings]).T
    states, constants = branch.states(values), branch.constants(values)
    systems = branch.at(values, states).paired()
    # Where two equilibria meet, every coefficient may vanish, and so give no scale.
    rate = branch.at(branch.start).rate * (mu + omega == 0)
    wrong = residuals(systems, 1j * omega, mu / branch.shrink(values), rate) > _RESIDUAL
    wrong |= ~branch.kinetics.at_rest(states, constants) & (mu + omega > 0)
    for value in np.unique(values[wrong]):
        point = np.asarray(value)
        if not branch.kinetics.obstacle(branch.states(point), branch.constants(point)):
            yield (
                f"stability changes at {found.parameter} = {value:.7g}, but no root was confirmed "
                "on the imaginary axis there"
            )
            return


def check_regime(found: Thresholds, value: float, regime: Regime) -> Iterator[str]:
    """The rightmost root at the case's own value, against the intervals along the parameter."""
    edges = np.array([*found.range, *(crossing.value for crossing in found.crossings)])
    if not found.range[0] < value < found.range[1] or regime is Regime.NEUTRAL:
        return
    if (abs(edges - value) <= _BESIDE * (abs(value) or np.ptp(found.range))).any():
        return
    calm = any(low < value < high for low, high in found.stable + found.neutral)
    if calm != (regime is Regime.STABLE):
        yield (
            f"the rightmost root at {found.parameter} = {value:.7g} says "
            f"{'unstable' if calm else 'stable'}, and the crossings along {found.parameter} say "
            "the opposite"
        )
