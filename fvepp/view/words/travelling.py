"""Travelling waves, and the diagnostics of a series, in words."""

from collections.abc import Iterator

from fvepp.runtime.types import Json
from fvepp.view.words.phrases import assignments, intervals, notes


def waves(report: Json) -> Iterator[str]:
    yield "Wave equations in ζ = x − vt"
    yield from (
        f"  {left} = {right}" for left, right in report["equations"].items() if left != right
    )
    yield "\nFixed points (all slopes zero)"
    yield from (
        f"  {assignments(p['values'])}" + "  <- selected" * p["selected"]
        for p in report["fixed_points"]
    )
    if "characteristic" in report:
        yield "\nAt the selected point, λⁿ + b1 λⁿ⁻¹ + ... = 0 with"
        yield from (f"  b{k} = {b}" for k, b in enumerate(report["characteristic"], start=1))
        yield f"  volumes change at the rate {report['divergence']}"
        yield (
            f"  it attracts for {intervals(report['stable'], 'v')}"
            if report["stable"]
            else "  it never attracts"
        )
        for point in report["hopf"]:
            form = point["reason"] if point["l1"] is None else f"l1 = {point['l1']:.7g}"
            yield (
                f"  Hopf point at v = {point['speed']:.7g}, ω = {point['omega']:.7g}:"
                f" {point['direction']}, {form}"
            )
        yield from (
            f"  neutral saddle at v = {v:.7g}: no Hopf point, as the roots ±λ are real"
            for v in report["neutral_saddles"]
        )
    for train in report.get("wave_trains", []):
        yield f"\nWave train from v = {train['from_speed']:.7g} (it ends because {train['end']})"
        for point in train["points"][:: max(1, len(train["points"]) // 6)]:
            yield (
                f"  v = {point['speed']:<9.6g} wavelength {point['wavelength']:<9.6g} amplitude"
                f" {assignments(point['amplitude'], 4)}"
            )
    for number, front in enumerate(report["fronts"]):
        yield (
            "\nInvasion fronts, by linear theory (a pushed front is faster)\n" * (number == 0)
            + f"  into {assignments(front['into'])}: minimal speed {front['minimal_speed']:.7g}"
        )
    if at := report.get("at_speed"):
        yield (
            f"\nAt v = {at['speed']:g} the fixed point"
            f" {'attracts' if at['attracts'] else 'does not attract'}"
        )
        yield (
            "  Routh-Hurwitz determinants (it attracts if all are positive):"
            f" {', '.join(f'{h:.5g}' for h in at['hurwitz'])}"
        )
    if orbit := report.get("orbit"):
        yield from _orbit(orbit, report["variables"][0])
    yield from notes(report)


def _orbit(orbit: Json, first: str) -> Iterator[str]:
    yield (
        f"\nThe orbit from ({', '.join(f'{value:.6g}' for value in orbit['start'])}):"
        f" {orbit['kind']}"
    )
    if "reason" in orbit:
        yield f"  {orbit['reason']}"
    if "point" in orbit:
        yield f"  it converges to {assignments(orbit['point'])}"
    if "at" in orbit:
        finite = orbit["in_finite_distance"]
        how = "becomes infinite" if finite else "grows exponentially, passing 1e14 times its start"
        yield f"  it {how} at ζ = {orbit['at']:.5g}"
    if "period" in orbit:
        yield (
            f"  period {orbit['period']:.7g}; {first} from {orbit['lowest'][first]:.7g} to"
            f" {orbit['highest'][first]:.7g}"
        )
    if "lyapunov" in orbit:
        dimension = (
            ""
            if orbit["kaplan_yorke"] is None
            else f"; Kaplan-Yorke dimension {orbit['kaplan_yorke']:.3g}"
        )
        yield (
            "  Lyapunov exponents"
            f" {', '.join(f'{round(value, 6) + 0:.5g}' for value in orbit['lyapunov'])}{dimension}"
        )
    if "diagnostics" in orbit:
        yield from (f"  {line}" for line in diagnostics(orbit["diagnostics"]))


def diagnostics(found: Json) -> Iterator[str]:
    if found["spectrum"] is None:
        yield "the series is constant"
        return
    yield (
        f"strongest period in the spectrum: {found['period']:.4g}"
        if found["period"]
        else "no period: the series is too short, or drifts"
    )
    dimension = found["cluster"]["dimension"]
    yield (
        f"cluster dimension {dimension:.2f} (no proof of chaos by itself)"
        if dimension
        else "cluster dimension: not converged, there is no plateau"
    )
