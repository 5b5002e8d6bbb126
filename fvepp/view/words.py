"""Reports in plain words."""

import math
from collections.abc import Iterator, Mapping

from fvepp.runtime.types import Json

_KINDS = {"hopf": "Hopf", "turing": "Turing", "steady": "steady"}
_LISTED = 8


def _values(values: Mapping[str, float], digits: int = 7) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in values.items())


def _intervals(intervals: list[list[float | None]], name: str) -> str:
    return "; ".join(
        (
            f"{name} > {low:.7g}"
            if high is None
            else f"{name} < {high:.7g}"
            if low is None
            else f"{name} from {low:.7g} to {high:.7g}"
        )
        for low, high in intervals
    )


def regime(prediction: Json) -> str:
    if prediction.get("regime") is None:
        return f"none, because {prediction.get('reason', 'there is no equilibrium to analyse')}"
    root = prediction["rightmost"]
    rate, mu = f"at the rate {abs(root['re']):.4g}", root["mu"]
    shape = (
        "the finest scales"
        if mu is None
        else f"wavelength {2 * math.pi / math.sqrt(mu):.4g}"
        if mu
        else ""
    )
    if prediction["regime"] == "oscillation":
        kind = f"oscillations of {shape} and" if shape else "uniform oscillations of"
        return f"unstable: {kind} period {2 * math.pi / abs(root['im']):.4g} grow {rate}"
    return {
        "stable": f"stable: small disturbances decay {rate}",
        "neutral": (
            "neutral: a root lies on the imaginary axis, so the linearization does not decide"
        ),
        "pattern": f"unstable: a stationary (Turing) pattern of {shape} grows {rate}",
        "departure": f"unstable: the densities leave the equilibrium {rate}, without oscillating",
    }[prediction["regime"]]


def behaviour(observed: Json) -> str:
    if observed["behaviour"] is None:
        return "too short to tell"
    period = f" with period {observed['period']:.4g}" if observed["period"] else ""
    return (
        f"{observed['behaviour']}{period}, {'uniform' if observed['uniform'] else 'patterned'} in"
        " space"
    )


def comparison(prediction: Json, observed: Json) -> list[tuple[str, str, str]]:
    """Rows of label, prediction and observation."""
    rows = [("Behaviour", regime(prediction), behaviour(observed))]
    if observed["behaviour"] and not observed["uniform"] and observed["wavenumber"]:
        mu = prediction.get("rightmost", {}).get("mu")
        rows.append(
            ("Wavenumber", f"{math.sqrt(mu):.4g}" if mu else "", f"{observed['wavenumber']:.4g}")
        )
    for name, late in observed["species"].items():
        rest = prediction.get("equilibrium", {}).get(name)
        seen = f"{late['min']:.4g} to {late['max']:.4g}, mean {late['mean']:.4g}"
        rows.append((name, "" if rest is None else f"equilibrium {rest:.6g}", seen))
    return rows


def analysis(report: Json) -> Iterator[str]:
    yield "Equilibria" + ("" if report["exhaustive"] else " (the search is not exhaustive)")
    for item in report["equilibria"]:
        remark = "  <- selected" * item[
            "selected"
        ] + f"  (cannot be linearized: {item.get('reason')})" * (not item["linearizable"])
        yield f"  {_values(item['values'])}{remark}"
    if report["rightmost"]:
        yield from _at_own_values(report)
    if "parameter" in report:
        yield from _thresholds(report)
    if report["theorems"]:
        yield "\nTheorems"
    for check in report["theorems"]:
        verdict = (
            f"holds: {check['conclusion']}"
            if check["holds"]
            else f"does not apply: it needs {check['condition']}"
        )
        yield f"  {check['name']} ({check['source']})\n    {verdict}"
    if check := report.get("verification"):
        yield (
            "\nSimulation beside the threshold:"
            f" {'agrees within' if check['agrees'] else 'DIFFERS by more than'} 5%"
        )
        yield f"  {report['parameter']:>12}  {'':24}{'predicted':>13}{'observed':>13}{'error':>9}"
        for row in check["rows"]:
            seen = (
                "none"
                if row["observed"] is None
                else f"{row['observed']:13.6g}{100 * row['error']:8.2f}%"
            )
            yield f"  {row['value']:12.7g}  {row['quantity']:24}{row['predicted']:13.6g}{seen}"
        yield from (f"  {text}" for text in check["notes"])
    yield from notes(report)


def notes(report: Json) -> Iterator[str]:
    for number, text in enumerate(report["notes"]):
        yield "\n" * (number == 0) + note(text)


def _at_own_values(report: Json) -> Iterator[str]:
    root, name = report["rightmost"], report.get("parameter")
    where = f"{name} = {report['parameters'][name]:.7g}" if name else "the case's own parameters"
    mode = "ever finer modes" if root["mu"] is None else f"mode μ = {root['mu']:.6g}"
    yield f"\nAt {where}\n  {regime(report)}"
    yield (
        f"  rightmost root {root['re']:.7g}"
        + f" ± {root['im']:.7g}i" * bool(root["im"])
        + f", in {mode}"
    )
    if len(report["modes"]) == 1:
        yield "  there is no [domain], so this is the well-mixed system"
    if (curve := report["dispersion"]) and curve["unstable_k"]:
        fastest = curve["fastest"]
        yield (
            f"  in a large habitat, unstable for {_intervals(curve['unstable_k'], 'k')}; fastest at"
            f" k = {fastest['k']:.6g} (rate {fastest['growth']:.6g})"
        )
    if (small := report.get("small_delay")) and small["tau_c"]:
        limit = (
            f", and is valid only for delays below {small['limit']:.7g}" if small["limit"] else ""
        )
        yield f"  the small-delay approximation gives τ_c = {small['tau_c']:.7g}{limit}"
    if report["modes_error"]:
        yield (
            "  the habitat's modes were computed on a mesh, to a relative error of"
            f" {report['modes_error']:.1g}"
        )


def _thresholds(report: Json) -> Iterator[str]:
    name, crossings = report["parameter"], report["crossings"]
    yield f"\nAlong {_intervals([report['range']], name)}"
    if report["stable_for_every_delay"]:
        yield "  stable for every delay"
    elif report["stable"]:
        yield f"  stable for {_intervals(report['stable'], name)}" + "  (stability switches)" * (
            len(report["stable"]) > 1
        )
    else:
        yield (
            "  unstable for every delay"
            if report["unstable_for_every_delay"]
            else "  never stable in this range"
        )
    if report["unstable_without_delay"]:
        yield "  unstable without delay"
    if critical := report["critical"]:
        mode = f"mode μ = {critical['mu']:.6g}" if critical["mu"] else "the uniform mode"
        yield (
            f"  loses stability {critical['unstable_side']} {name} = {critical['value']:.8g}: a"
            f" {_KINDS[critical['kind']]} bifurcation of {mode}"
        )
        yield from (f"    {line}" for line in _birth(critical, name))
    if crossings:
        yield f"\n  {name:>12}  {'kind':8}{'μ':>11}{'ω':>11}  as {name} rises"
    first = [c for c in crossings[_LISTED:] if c["mode"] == 0][:4]
    for c in crossings[:_LISTED] + first:
        turn = {True: "destabilizes", False: "stabilizes", None: "ends"}[c["destabilizing"]]
        yield (
            f"  {c['value']:12.8g}  {_KINDS[c['kind']]:8}{c['mu']:11.6g}{c['omega']:11.7g}  {turn}"
            + f", {c.get('direction')}" * ("direction" in c)
        )
    if (hidden := len(crossings) - _LISTED - len(first)) > 0:
        yield f"  and {hidden} more in non-uniform modes or later: --json lists them all"


def _birth(critical: Json, name: str) -> Iterator[str]:
    direction = critical["direction"]
    if "reason" in critical:
        yield f"{direction}: {critical['reason']}"
    elif direction == "transcritical":
        yield (
            f"transcritical (quadratic coefficient {critical['coefficient']:.6g}): another steady"
            " state crosses this one"
        )
    else:
        thing = (
            "cycle"
            if critical["kind"] == "hopf"
            else "pattern"
            if critical["mu"]
            else "pair of states"
        )
        fate = (
            "a small stable"
            if direction == "supercritical"
            else "expect a sudden jump; an unstable"
        )
        yield f"{direction}: {fate} {thing} exists {critical['branch_side']} this value"
        yield (
            f"its half-range is ({_values(critical['amplitude'], 6)}) × sqrt|{name} −"
            f" {critical['value']:.6g}|"
        )
        if critical["kind"] == "hopf":
            yield (
                f"its period starts at {critical['period']:.6g} and changes by"
                f" {critical['period_slope']:+.4g} per unit of {name}"
            )
            yield (
                f"l1 = {critical['l1']:.6g}, ν2 = {critical['nu2']:.6g}, β2 ="
                f" {critical['beta2']:.6g}, T2 = {critical['T2']:.6g}"
            )


def waves(report: Json) -> Iterator[str]:
    yield "Wave equations in ζ = x − vt"
    yield from (
        f"  {left} = {right}" for left, right in report["equations"].items() if left != right
    )
    yield "\nFixed points (all slopes zero)"
    yield from (
        f"  {_values(p['values'])}" + "  <- selected" * p["selected"]
        for p in report["fixed_points"]
    )
    if "characteristic" in report:
        yield "\nAt the selected point, λⁿ + b1 λⁿ⁻¹ + ... = 0 with"
        yield from (f"  b{k} = {b}" for k, b in enumerate(report["characteristic"], start=1))
        yield f"  volumes change at the rate {report['divergence']}"
        yield (
            f"  it attracts for {_intervals(report['stable'], 'v')}"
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
                f" {_values(point['amplitude'], 4)}"
            )
    for number, front in enumerate(report["fronts"]):
        yield (
            "\nInvasion fronts, by linear theory (a pushed front is faster)\n" * (number == 0)
            + f"  into {_values(front['into'])}: minimal speed {front['minimal_speed']:.7g}"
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
        yield f"  it converges to {_values(orbit['point'])}"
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


def note(text: str) -> str:
    return text[0].upper() + text[1:] if text.startswith("warning") else f"Note: {text}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def check(report: Json) -> Iterator[str]:
    yield (
        f"The case is valid: {', '.join(report['species'])}; {len(report['parameters'])} constant"
        " parameter(s)"
    )
    if cost := report["cost"]:
        yield f"Prediction: {regime(report['prediction'])}"
        yield (
            f"Estimates for one rank: {cost['vertices']:,.0f} vertices and about"
            f" {cost['steps']:,.0f} steps"
        )
        yield f"  memory {cost['memory_bytes'] / 1e6:,.0f} MB"
        yield f"  disk   {cost['disk_bytes'] / 1e6:,.0f} MB"
        yield f"  time   {duration(cost['seconds'])}, within a factor of a few"
    yield from notes(report)


def outcome(summary: Json, observed: Json, said: list[str]) -> Iterator[str]:
    yield (
        f"Finished: {summary['steps']:,} steps in {summary['timings']['total']:.1f} s. At the end:"
        f" {behaviour(observed)}"
    )
    for name, entry in summary["species"].items():
        facts = [f"from {entry['lowest']:.4g} to {entry['highest']:.4g} over the run"]
        if "front" in entry:
            front = entry["front"]
            facts.append(
                f"front speed {front['speed']:.5g} over t = {front['from']:g} to {front['to']:g}"
            )
        elif entry["wavenumber"] and not observed.get("uniform", True):
            facts.append(f"dominant wavenumber {entry['wavenumber']:.4g}")
        if entry["positivity_corrections"]:
            facts.append(
                f"{entry['positivity_corrections']:,} values raised to zero, by {entry['amount_corrected']:.1g} in all"
            )
        yield f"  {name}: {'; '.join(facts)}"
    if record := summary.get("lyapunov"):
        yield (
            "  the Lyapunov functional"
            f" {'decreased throughout' if record['decreasing'] else 'ROSE, against the theorem'}"
        )
    yield from (note(text) for text in summary["notes"] if text not in said)


def member(row: Json, keys: list[str]) -> str:
    where = ", ".join(f"{key} = {row[key]}" for key in keys)
    return f"member {row['member']} ({where}): {row['status']}" + f": {row.get('message')}" * (
        "message" in row
    )


def sweep(table: Json) -> Iterator[str]:
    first = table["species"][0]
    shown = (
        ["critical_value", "critical_kind"]
        if table["analyze"]
        else [f"{first}_min", f"{first}_max"]
    )
    columns = [*table["vary"], "status", "regime", "growth_rate", *shown]
    for cells in (columns, *([row.get(key) for key in columns] for row in table["rows"][:60])):
        yield " ".join(
            f"{cell:>14.6g}" if isinstance(cell, float) else f"{cell or '-'!s:>14}"
            for cell in cells
        )
    if len(table["rows"]) > 60:
        yield f"and {len(table['rows']) - 60} more rows"
