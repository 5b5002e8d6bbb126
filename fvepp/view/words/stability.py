"""A stability analysis in words."""

import math
from collections.abc import Iterator

from fvepp.runtime.types import Json
from fvepp.view.words import meetings
from fvepp.view.words.phrases import KINDS, assignments, intervals, notes, regime

_NEUTRAL = {
    "conservation": "a total never changes, and each has its own state",
    "symmetry": "the pattern can be shifted or turned",
}
_LISTED, _EQUILIBRIA_LISTED = 8, 32


def analysis(report: Json) -> Iterator[str]:
    for text in report["unresolved"]:
        yield f"UNRESOLVED: {text}.\n"
    if report["state"] and "parameter" in report:
        yield from _headline(report)
    yield from _on_the_mesh(report) if "mesh" in report else _equilibria(report)
    if report["rightmost"]:
        yield from _at_own_values(report)
    if "parameter" in report:
        yield from _thresholds(report)
    yield from meetings.planar(report)
    yield from meetings.meetings(report)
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


def _headline(report: Json) -> Iterator[str]:
    name, nearest = report["parameter"], report["nearest"]
    own = report["parameters"][name]
    verdict = {"stable": "stable", "neutral": "neutral"}.get(report["regime"], "unstable")
    state = "with the means " * (not report["state"]["uniform"])
    state += assignments(report["state"]["mean"])
    yield f"At {name} = {own:.7g} the state {state} is {verdict}."
    for crossing in nearest:
        gap = crossing["value"] - own
        side = "here" if abs(gap) <= 1e-9 * abs(own) else "above" if gap > 0 else "below"
        beyond = crossing["unstable_side"]
        change = f"unstable {beyond} it"
        if "species" in crossing:
            change = _persistence(crossing)
        elif not beyond or crossing["direction"] == "fold":
            change = "the state ends there"
        elif why := _why_it_ends(report, crossing):
            change = f"the state ends there: {why}"
        yield (
            f"  nearest threshold {side}: {name} = {crossing['value']:.8g}, {_event(crossing)};"
            f" {change}"
        )
        if crossing != report["critical"]:
            yield from (f"    {line}" for line in _birth(crossing, name))
    low, high = report["range"]
    if not low <= own <= high:
        yield f"  that value lies outside the range searched, {intervals([report['range']], name)}"
    elif not nearest:
        if verdict == "neutral" and not any(a <= own <= b for a, b in report["neutral"]):
            yield "  that value is itself a threshold: a root lies on the imaginary axis there"
        else:
            yield f"  no threshold changes that for {intervals([_existence(report)], name)}"
    for end in report["ends"]:
        if not any((c["value"] - own) * (end["value"] - own) > 0 for c in nearest):
            yield f"  the state ends at {name} = {end['value']:.8g}: {end['reason']}"
    yield ""


def _why_it_ends(report: Json, crossing: Json) -> str | None:
    return next((e["reason"] for e in report["ends"] if e["value"] == crossing["value"]), None)


def _existence(report: Json) -> list[float | None]:
    """The part of the range on which the state exists."""
    (low, high), own = report["range"], report["parameters"][report["parameter"]]
    ends = [end["value"] for end in report["ends"]]
    return [
        max([low, *(end for end in ends if end < own)]),
        min([high, *(end for end in ends if end >= own)]),
    ]


def _event(crossing: Json) -> str:
    if crossing["kind"] == "jump":
        return "a jump of the roots"
    if "error" in crossing:
        return f"a {KINDS[crossing['kind']]} bifurcation ({_error(crossing['error'])})"
    mu = crossing["mu"]
    mode = "ever finer modes" if mu is None else f"mode μ = {mu:.6g}" if mu else "the uniform mode"
    mode += _direction(crossing)
    return f"a {KINDS[crossing['kind']]} bifurcation of {mode}"


def _error(error: float | None) -> str:
    return "of unknown error" if error is None else f"relative error {error:.1g}"


def _persistence(crossing: Json) -> str:
    names = ", ".join(crossing["species"])
    return f"{names} can invade {crossing['persist']} it, and not on the other side"


def _on_the_mesh(report: Json) -> Iterator[str]:
    state, mesh = report["state"], report["mesh"]
    yield (
        f"The steady state, on {mesh['vertices']:,} vertices with edges of {mesh['h']:.3g} "
        f"({_error(state['error'])} in the means)"
    )
    for name, mean in state["mean"].items():
        low, high = state["min"][name], state["max"][name]
        yield f"  {name}: " + (
            f"from {low:.6g} to {high:.6g}, mean {mean:.6g}" if low or high else "absent"
        )


def _equilibria(report: Json) -> Iterator[str]:
    yield "Equilibria" + ("" if report["exhaustive"] else " (the search is not exhaustive)")
    items = report["equilibria"]
    shown = [item for n, item in enumerate(items) if n < _EQUILIBRIA_LISTED or item["selected"]]
    for item in shown:
        remark = "  <- selected" if item["selected"] else ""
        if not item["linearizable"]:
            remark += f"  (cannot be linearized: {item['reason']})"
        yield f"  {assignments(item['values'])}{remark}"
    if len(shown) < len(items):
        yield f"  and {len(items) - len(shown)} more: --json lists them all"


def _at_own_values(report: Json) -> Iterator[str]:
    root, name = report["rightmost"], report.get("parameter")
    where = f"{name} = {report['parameters'][name]:.7g}" if name else "the case's own parameters"
    mode = "ever finer modes" if root["mu"] is None else f"mode μ = {root['mu']:.6g}"
    mode += _direction(root)
    yield f"\nAt {where}\n  {regime(report)}"
    if root["re"] is not None:
        yield (
            f"  rightmost root {root['re']:.7g}"
            + f" ± {root['im']:.7g}i" * bool(root["im"])
            + f", in {mode}" * ("mesh" not in report)
        )
    for cause, reason in _NEUTRAL.items():
        if count := sum(one["cause"] == cause for one in report.get("neutral_roots", [])):
            yield f"  {count} root(s) stay at zero by {cause}: {reason}"
    for species, rate in report["invasion"].items():
        fate = "can invade" if rate > 0 else "cannot invade"
        yield f"  {species} is absent and {fate}: when rare it grows at the rate {rate:.6g}"
    if len(report["modes"]) == 1:
        yield "  there is no [domain], so this is the well-mixed system"
    if (curve := report["dispersion"]) and curve["unstable_k"]:
        fastest = curve["fastest"]
        where = "in ever finer modes" if fastest["k"] is None else f"at k = {fastest['k']:.6g}"
        setting = "from the first mode's wavenumber up" if curve["k"][0] else "in a large habitat"
        yield (
            f"  {setting}, unstable for {intervals(curve['unstable_k'], 'k')}; fastest"
            f" {where} (rate {fastest['growth']:.6g})"
        )
    if (small := report.get("small_delay")) and small["tau_c"]:
        limit = (
            f", and is valid only for delays below {small['limit']:.7g}"
            + ", so that is no threshold" * (small["tau_c"] > small["limit"])
            if small["limit"]
            else ""
        )
        which = " for the longest lag, with all scaled alike" * (len(small["lags"]) > 1)
        yield f"  the small-delay approximation gives τ_c = {small['tau_c']:.7g}{which}{limit}"
    if report["modes_error"]:
        yield (
            "  the habitat's modes were computed on a mesh, to a relative error of"
            f" {report['modes_error']:.1g}"
        )


def _thresholds(report: Json) -> Iterator[str]:
    name, crossings = report["parameter"], report["crossings"]
    part = ", where the state exists" * (_existence(report) != report["range"])
    yield f"\nAlong {intervals([_existence(report)], name)}{part}"
    if report["stable_for_every_delay"]:
        yield "  stable for every delay"
    elif report["stable"]:
        yield f"  stable for {intervals(report['stable'], name)}" + "  (stability switches)" * (
            len(report["stable"]) > 1 + sum("species" in c for c in crossings)
        )
    elif not report["neutral"]:
        yield (
            "  unstable for every delay"
            if report["unstable_for_every_delay"]
            else "  never stable in this range"
        )
    if report["neutral"]:
        where = intervals(report["neutral"], name)
        yield f"  no root grows, and one stays on the axis, for {where}"
    if report["unstable_without_delay"]:
        yield "  unstable without delay"
    if critical := report["critical"]:
        fate = "ceases to exist" if _why_it_ends(report, critical) else "loses stability"
        fate = "its species change" if "species" in critical else fate
        yield (
            f"  {fate} {critical['unstable_side']} {name} = {critical['value']:.8g}:"
            f" {_event(critical)}"
        )
        if "species" in critical:
            yield f"    {_persistence(critical)}"
        yield from (f"    {line}" for line in _birth(critical, name))
    if crossings:
        third = "error" if "mesh" in report else "μ"
        yield f"\n  {name:>12}  {'kind':8}{third:>11} {'ω':>12}  as {name} rises"
    first = [c for c in crossings[_LISTED:] if c["mode"] == 0][:4]
    for c in crossings[:_LISTED] + first:
        turn = {True: "destabilizes", False: "stabilizes", None: "ends"}[c["destabilizing"]]
        mu = math.inf if c["mu"] is None else c["mu"]
        if "error" in c:
            mu = float(f"{c['error'] or math.nan:.1g}")
        if "species" in c:
            turn = f"{', '.join(c['species'])} {'enters' if c['destabilizing'] else 'dies out'}"
        yield (
            f"  {c['value']:12.8g}  {KINDS[c['kind']]:8}{mu:11.6g} {c['omega']:12.7g}"
            + f"  {turn}"
            + f", {c.get('direction')}" * ("direction" in c)
            + ", with negative densities" * ("negative" in c)
        )
    if (hidden := len(crossings) - _LISTED - len(first)) > 0:
        yield f"  and {hidden} more in non-uniform modes or later: --json lists them all"


def _birth(critical: Json, name: str) -> Iterator[str]:
    direction = critical["direction"]
    if "patterns" in critical:
        yield from meetings.patterns(critical, name)
    elif "reason" in critical:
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
            if critical["mu"] or critical["kind"] == "turing"
            else "pair of states"
        )
        fate = (
            "a small stable"
            if direction == "supercritical"
            else "expect a sudden jump; an unstable"
        )
        yield f"{direction}: {fate} {thing} exists {critical['branch_side']} this value"
        if names := critical.get("negative"):
            yield f"it needs negative densities of {', '.join(names)}, so no population shows it"
        yield (
            f"its half-range is ({assignments(critical['amplitude'], 6)}) × sqrt|{name} −"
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


def _direction(entry: Json) -> str:
    if not any(vector := entry.get("wavevector", [])):
        return ""
    shown = vector[: 1 + max(axis for axis, part in enumerate(vector) if part)]
    return f" (wavevector {', '.join(f'{part:.4g}' for part in [*shown, 0][: max(len(shown), 2)])})"
