"""Joins the thresholds of the finite modes with those of the limit of ever finer ones."""

from dataclasses import replace

import numpy as np

from fvepp.analysis.thresholds.crossings import EVER_FINER, Kind, Span, Thresholds, Verdict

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
