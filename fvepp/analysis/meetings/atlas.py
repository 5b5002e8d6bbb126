"""Adds to a chart its curves, its stable regions, and the points where modes meet."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.chart import Chart, Column, column
from fvepp.analysis.linear.modes import distinct
from fvepp.analysis.meetings.curves import Curve, curves
from fvepp.analysis.meetings.describing import Meeting, described
from fvepp.analysis.meetings.locating import places
from fvepp.analysis.meetings.plane import VALUES, Critical, Plane
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Kind
from fvepp.runtime.errors import FveppError
from fvepp.runtime.types import Array

_ROWS = 9  # searches along the second parameter, which meet the curves that no column does
_MOST_MEETINGS = 60


@dataclass(frozen=True)
class Line:
    """`points` has rows of the first parameter and the second."""

    kind: Kind
    mode: int
    points: Array
    omega: Array


@dataclass(frozen=True)
class Atlas:
    """Each of the stable `regions` is an outline and then its holes. There are none if the curves
    do not enclose exactly what the chart's columns found."""

    curves: list[Line]
    regions: list[list[Array]] | None
    meetings: list[Meeting]
    notes: list[str]


def atlas(setting: Setting, chart: Chart) -> Atlas:
    if setting.system.steering:
        return Atlas(
            [], None, [], ["with a current or a tensor, a chart has no curves or meetings"]
        )
    span = chart.columns[0].value, chart.columns[-1].value
    plane, rows = Plane(setting, (chart.parameter, chart.across), (chart.range, span)), []
    for value in np.linspace(*chart.range, 2 * _ROWS + 1)[1::2].tolist():
        with suppress(FveppError):
            case = setting.case.with_parameters({chart.parameter: value})
            rows.append(column(case, chart.across, span, value))
    seeds = [*_seeds(plane, chart.columns, 1), *_seeds(plane, rows, -1)]
    found, left = curves(plane, (own for _, own in sorted(seeds, key=lambda own: own[0])))
    located, failed = places(plane, found)
    notes = [
        f"{left} of the chart's thresholds were not followed as curves, so it may lack meetings"
    ] * bool(left)
    notes += [f"warning: {failed} meetings of the chart's curves did not converge"] * bool(failed)
    if len(located) > _MOST_MEETINGS:
        notes.append(f"of {len(located)} meetings, only the first {_MOST_MEETINGS} are listed")
    if any(not (curve.root.mu or curve.root.oscillates) for curve in found):
        notes.append(
            "each column of the chart follows one equilibrium, until it folds or is invaded. Where "
            "the chart is not shaded, another may be stable"
        )
    meetings = [described(plane, own) for own in located[:_MOST_MEETINGS]]
    meetings.sort(key=lambda own: (not own.is_first, *own.values.values()))
    return Atlas(
        list(map(_line, found)), _regions(plane, found, chart.columns, rows), meetings, notes
    )


def _seeds(
    plane: Plane, columns: list[Column], order: int
) -> Iterator[tuple[tuple[bool, int], tuple[Critical, Array]]]:
    """Each with its rank: those that bound a stable interval first, and then by mode."""
    for own in columns:
        for mark in own.crossings:
            if mark.root and np.isfinite(mark.root.mu):
                values, modes = [mark.value, own.value][::order], plane.setting.modes
                x = np.array([mark.root.omega, 0, *values, *mark.root.state])
                mu = mark.root.mu / float(plane.shrink(x))
                listed, counts = distinct(modes.up_to(mu), modes.error)
                number = int(abs(listed - mu).argmin())
                facts = int(counts[:number].sum()), float(listed[number]), int(counts[number])
                bounds = any(mark.value in span for span in own.stable)
                yield (not bounds, number), (Critical(*facts, mark.kind is Kind.HOPF), x)


def _line(curve: Curve) -> Line:
    root = curve.root
    kind = Kind.HOPF if root.oscillates else Kind.TURING if root.number else Kind.STEADY
    return Line(kind, root.number, curve.places[:, VALUES], curve.places[:, 0])


def _regions(
    plane: Plane, found: list[Curve], columns: list[Column], rows: list[Column]
) -> list[list[Array]] | None:
    """The faces between the curves in which the searches found the state stable."""
    import shapely

    low, units = plane.spans[:, 0], plane.units[VALUES]
    lines = [shapely.box(0, 0, 1, 1).exterior]
    for curve in found:
        path = (curve.places[:, VALUES] - low) / units
        # A curve that ends on another must cross it, to close a face.
        ends = [path[end] + 0.5 * (path[end] - path[next_]) for end, next_ in ((0, 1), (-1, -2))]
        lines.append(shapely.LineString([ends[0], *path, ends[1]]))
    samples, verdicts = [], []
    for order, searches in ((1, columns), (-1, rows)):
        first, last = plane.spans[::order][0]
        values = np.linspace(first, last, 201)
        for own in (own for own in searches if not own.reason):
            samples.append(np.column_stack([values, 0 * values + own.value][::order]))
            verdicts.append(
                np.any([0 * values, *((a <= values) & (values <= b) for a, b in own.stable)], 0)
            )
    points, stable = shapely.points((np.vstack(samples) - low) / units), np.concatenate(verdicts)
    clear = ~shapely.dwithin(network := shapely.union_all(lines), points, 2e-3)
    regions = []
    for face in shapely.polygonize(shapely.get_parts(network)).geoms:
        if (inside := stable[clear & shapely.contains(face, points)]).any():
            if not inside.all():
                return None
            rings = face.exterior, *face.interiors
            regions.append([np.array(ring.coords) * units + low for ring in rings])
    return regions
