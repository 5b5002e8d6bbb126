"""The limit of ever finer modes, where some species do not diffuse.

There diffusion smooths the other species away, and these are left with a well-mixed system of their
own. If that is unstable, so are all fine enough modes, however far off they begin.
"""

from dataclasses import replace

import numpy as np

from fvepp.analysis.crossings import EVER_FINER, Span, Thresholds
from fvepp.analysis.linear import Linear
from fvepp.runtime.types import Array

_SAME = 1e-7  # relative; a finite mode that crosses this close to the limit stands for it


def still_species(systems: Linear) -> Array | None:
    """Which species diffuse in none of the systems; None if there is no such limit."""
    diffusion = systems.diffusion.reshape(-1, systems.size, systems.size)
    still = ~diffusion.any(axis=(0, 2))
    if still.all() or not still.any() or not systems.is_finite:
        return None
    return still if np.linalg.det(diffusion[:, ~still][..., ~still]).all() else None


def limit_of(systems: Linear, still: Array) -> Linear:
    """The others have no flux in the limit, which ties them to the still species."""
    rows = systems.diffusion[..., ~still, :]
    ties = np.zeros((*rows.shape[:-2], systems.size, still.sum()))
    ties[..., still, :] = np.eye(still.sum())
    if rows[..., still].any():
        ties[..., ~still, :] = -np.linalg.pinv(rows[..., ~still]) @ rows[..., still]
    instant = systems.instant[..., still, :] @ ties
    delayed = systems.delayed[..., still, :] @ ties[..., None, :, :]
    return Linear(instant, delayed, systems.lags, 0 * instant)


def with_limit(found: Thresholds, limit: Thresholds) -> Thresholds:
    """The thresholds of the finite modes, less the parts on which the limit is unstable."""
    calm = _joined(limit.stable + limit.neutral)
    stable, neutral = _within(found.stable, calm), _within(found.neutral, calm)
    edges = {end for span in stable + neutral for end in span}
    edges -= {end for span in found.stable + found.neutral for end in span}
    crossings = found.crossings + [
        replace(
            crossing,
            kind="turing" if crossing.kind == "steady" else crossing.kind,
            mu=np.inf,
            mode=EVER_FINER,
            sampled=True,
        )
        for crossing in limit.crossings
        if crossing.value in edges
    ]
    # A root that no delay moves from the axis leaves the verdict to the finite modes.
    undecided = limit.for_every_delay is None and (limit.crossings or not limit.neutral)
    verdict = None if undecided and found.for_every_delay == "stable" else found.for_every_delay
    return replace(
        found,
        crossings=sorted(crossings, key=lambda crossing: crossing.value),
        stable=stable,
        neutral=neutral,
        for_every_delay="unstable" if limit.for_every_delay == "unstable" else verdict,
        unresolved=found.unresolved + limit.unresolved,
    )


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for low, high in sorted(spans):
        if joined and joined[-1][1] == low:
            low = joined.pop()[0]
        joined.append((low, high))
    return joined


def _within(spans: list[Span], allowed: list[Span]) -> list[Span]:
    parts = [
        (
            first if first > low + _SAME * abs(low) else low,
            last if last < high - _SAME * abs(high) else high,
        )
        for low, high in spans
        for first, last in allowed
    ]
    return [(low, high) for low, high in parts if high - low > _SAME * abs(high)]
