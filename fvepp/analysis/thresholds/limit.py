"""Joins the thresholds of the finite modes with those of the limit of ever finer ones."""

from dataclasses import replace

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.linear.finest import limit_roots
from fvepp.analysis.thresholds.crossings import (
    EVER_FINER,
    Crossing,
    Kind,
    Span,
    Thresholds,
    Verdict,
)

_SAME = 1e-7  # relative; a finite mode that crosses this close to the limit stands for it


def with_limit(found: Thresholds, limit: Thresholds) -> Thresholds:
    """The thresholds of the finite modes, less the parts on which the limit is unstable."""
    calm = _joined(limit.stable + limit.neutral)
    stable, neutral = _within(found.stable, calm), _within(found.neutral, calm)
    edges = {end for span in stable + neutral for end in span}
    edges -= {end for span in found.stable + found.neutral for end in span}
    crossings = found.crossings + [
        replace(
            crossing,
            kind=Kind.TURING if crossing.kind is Kind.STEADY else crossing.kind,
            mu=np.inf,
            mode=EVER_FINER,
            sampled=True,
        )
        for crossing in limit.crossings
        if crossing.value in edges
    ]
    # A root that no delay moves from the axis leaves the verdict to the finite modes.
    undecided = limit.for_every_delay is None and (limit.crossings or not limit.neutral)
    verdict = (
        None if undecided and found.for_every_delay is Verdict.STABLE else found.for_every_delay
    )
    return replace(
        found,
        crossings=sorted(crossings, key=lambda crossing: crossing.value),
        stable=stable,
        neutral=neutral,
        for_every_delay=Verdict.UNSTABLE if limit.for_every_delay is Verdict.UNSTABLE else verdict,
        unresolved=found.unresolved + limit.unresolved,
    )


def moved_to_the_limit(found: Thresholds, branch: Branch) -> Thresholds:
    """With a filter in a flux, a stable interval ends at the finest wavenumber that was searched,
    where still finer ones cross a little sooner. This takes each such end to their limit."""
    moved, crossings = {}, list(found.crossings)
    for low, high in found.stable:
        for crossing in (c for c in found.crossings if c.sampled and c.value in (low, high)):
            if (limit := _in_the_limit(crossing, branch)) and low < limit.value < high:
                moved[crossing.value] = limit.value
                crossings.append(limit)
    stable = [(moved.get(low, low), moved.get(high, high)) for low, high in found.stable]
    return replace(found, stable=stable, crossings=sorted(crossings, key=lambda c: c.value))


def _in_the_limit(crossing: Crossing, branch: Branch) -> Crossing | None:
    value, root = crossing.value, np.array([1j * crossing.omega])
    for _ in range(6 if crossing.speed.real else 0):
        if not len(root := limit_roots(branch.at(value), root)):
            break
        step = root[0].real / crossing.speed.real
        if not abs(value - step - crossing.value) < 0.1 * abs(crossing.value):
            break
        if abs(step) < 1e-10 * abs(value := value - step):
            return replace(crossing, value=value, omega=root[0].imag, mu=np.inf, mode=EVER_FINER)
    return None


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
