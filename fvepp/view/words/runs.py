"""Checks, runs and sweeps in words."""

import math
from collections.abc import Iterator

from fvepp.runtime.types import Json
from fvepp.view.words.phrases import duration, note, notes, regime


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
        yield f"  time   {duration(cost['seconds'])}, or usually from half to twice that"
    yield from notes(report)


def behaviour(summary: Json) -> str:
    if not (observed := summary.get("observed")):
        if summary["status"] == "finished":
            return "not judged by the release that made this run"
        return "not judged, since the run has not finished"
    period = f" with period {observed['period']:.5g}" if observed["period"] else ""
    shape = f", {'uniform' if observed['uniform'] else 'patterned'} in space"
    return f"{observed['behaviour']}{period}{shape * bool(summary['dimension'])}"


def comparison(summary: Json, densities: Json) -> list[tuple[str, str, str]]:
    """Rows of label, prediction and observation."""
    prediction = summary["prediction"]
    rows = [("Behaviour", regime(prediction), behaviour(summary))]
    found = [k for entry in summary["species"].values() if (k := entry.get("wavenumber"))]
    if found and "observed" in summary:
        mu = prediction.get("rightmost", {}).get("mu")
        rows.append(("Wavenumber", f"{math.sqrt(mu):.4g}" if mu else "", f"{found[0]:.4g}"))
    for name, late in densities.items():
        rest = prediction.get("equilibrium", {}).get(name)
        seen = f"{late['min']:.4g} to {late['max']:.4g}, mean {late['mean']:.4g}"
        rows.append((name, "" if rest is None else f"equilibrium {rest:.6g}", seen))
    return rows


def outcome(summary: Json, said: list[str]) -> Iterator[str]:
    yield (
        f"Finished: {summary['steps']:,} steps in {summary['timings']['total']:.1f} s. At the end:"
        f" {behaviour(summary)}"
    )
    for name, entry in summary["species"].items():
        facts = [f"from {entry['lowest']:.4g} to {entry['highest']:.4g} over the run"]
        if "front" in entry:
            front = entry["front"]
            facts.append(
                f"front speed {front['speed']:.5g} over t = {front['from']:g} to {front['to']:g}"
            )
        elif entry["wavenumber"]:
            facts.append(f"dominant wavenumber {entry['wavenumber']:.3g}")
        if entry["positivity_corrections"]:
            count, amount = entry["positivity_corrections"], entry["amount_corrected"]
            facts.append(f"{count:,} values raised to zero, by {amount:.1g} in all")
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
        else ["behaviour", "period", f"{first}_min", f"{first}_max"]
    )
    columns = [*table["vary"], "status", "regime", "growth_rate", *shown]
    for cells in (columns, *([row.get(key) for key in columns] for row in table["rows"][:60])):
        yield " ".join(
            f"{cell:>14.6g}" if isinstance(cell, float) else f"{cell or '-'!s:>14}"
            for cell in cells
        )
    if len(table["rows"]) > 60:
        yield f"and {len(table['rows']) - 60} more rows"
    yield from map(note, table.get("notes", []))
