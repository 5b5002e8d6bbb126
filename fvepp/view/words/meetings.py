"""What appears where modes meet, in words."""

import math
from collections.abc import Iterator

from fvepp.runtime.types import Json
from fvepp.view.words.phrases import assignments, intervals

MEETINGS = {
    "turing-hopf": ("Turing-Hopf", "TH"),
    "double-hopf": ("double Hopf", "HH"),
    "turing-turing": ("Turing-Turing", "TT"),
    "zero-hopf": ("zero-Hopf", "ZH"),
    "bautin": ("Bautin", "GH"),
    "bogdanov-takens": ("Bogdanov-Takens", "BT"),
    "cusp": ("cusp", "CP"),
}
_LISTED, _UNFOLDED = 12, 3
_COEFFICIENTS = "theta", "delta", "l2", "a", "b", "c"


def patterns(crossing: Json, name: str) -> Iterator[str]:
    yield f"{crossing['multiplicity']} modes share this eigenvalue, and these branches start here:"
    for own in crossing["patterns"]:
        fate = {True: "stable", False: "unstable", None: "of undecided stability"}[own["stable"]]
        line = f"  {own['name']}: {own['direction']}, {fate}"
        if own["amplitude"]:
            size = f"({assignments(own['amplitude'], 6)}) × sqrt|{name} − {crossing['value']:.6g}|"
            line += f", {own['branch_side']} it, with the half-range {size}"
        yield line + (f"; {own['reason']}" if "reason" in own else "")
    if all(own["stable"] is False for own in crossing["patterns"]):
        yield "none of them is stable, so expect a jump, or a motion that wanders between them"


def planar(report: Json) -> Iterator[str]:
    if not (found := report.get("planar")):
        return
    name, length = report["parameter"], 2 * math.pi / found["k"]
    yield (
        f"\nIn an unbounded plane, a pattern of wavelength {length:.5g} grows {found['side']} "
        f"{name} = {found['value']:.8g}"
    )
    if not found["is_first"]:
        yield "  another mode already grows there, so what follows holds only while that is absent"
    if "reason" in found:
        yield f"  its form is not known: {found['reason']}"
        return
    yield (
        f"  {found['first']} of {next(iter(report['state']['mean']))} come first (cross over self "
        f"{found['cross_over_self']:.5g})"
    )
    for pattern, span in found["stable"].items():
        if span:
            yield f"  {pattern} are stable for {intervals([span], name)}"
    if found["trusted"]:
        span = intervals([found["trusted"]], name)
        yield f"  the pattern is small, and this can be trusted, for {span}"
    else:
        yield "  the pattern is large from the start, so only its first form can be trusted"


def meetings(report: Json) -> Iterator[str]:
    found = report.get("meetings", [])
    for number, own in enumerate(found[:_LISTED], start=1):
        modes = " and ".join(
            f"mode {mode['index']}" + f" (ω = {mode['omega']:.7g})" * bool(mode["omega"])
            for mode in own["modes"]
        )
        title = f"{number}. {MEETINGS[own['kind']][0]} point at {assignments(own['values'], 8)}"
        yield f"\n{title}, in {modes}" + ", where the state is already unstable" * (
            not own["is_first"]
        )
        yield f"  {own['obstacle'] + ': ' if 'obstacle' in own else ''}{own['says']}"
        if coefficients := {key: own[key] for key in _COEFFICIENTS if key in own}:
            yield f"  {assignments(coefficients, 5)}"
        for place, region in enumerate(own.get("regions", []) * (number <= _UNFOLDED), start=1):
            yield f"  region {place}, as at {assignments(region['point'])}: {region['says']}"
    if len(found) > _LISTED:
        yield f"\nand {len(found) - _LISTED} more meetings: --json lists them all"
