"""The command line's grammar."""

import argparse
import re
from typing import Any, NoReturn

from fvepp.runtime.errors import InputError
from fvepp.runtime.version import VERSION


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that -1e-3 is a number and not an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="fvepp", description="Analyse and simulate reaction-diffusion systems with time delay."
    )
    top.add_argument("--version", action="version", version=f"fvepp {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        if "case" in shared:
            sub.add_argument("case", metavar="CASE", help="the case file")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key, as in parameters.tau=2",
            )
        if "folder" in shared:
            sub.add_argument("folder", metavar="DIR", help="a result folder")
        if "out" in shared:
            sub.add_argument(
                "--out",
                metavar="DIR",
                help="where to write (default: results/ and the case's name)",
            )
            again = sub.add_mutually_exclusive_group()
            again.add_argument("--resume", action="store_true", help="continue from what DIR holds")
            again.add_argument("--overwrite", action="store_true", help="replace what DIR holds")
        if "json" in shared:
            sub.add_argument("--json", action="store_true", help="print only JSON")
        if "plot" in shared:
            sub.add_argument("--plot", metavar="DIR", help="save diagrams there")
        return sub

    command("new", "Print a commented case file for a built-in model.").add_argument(
        "model",
        metavar="MODEL",
        help="lotka-volterra, cavani-farkas, holling-tanner, ratio-dependent, or wave-a to wave-e",
    )
    command("check", "Validate a case and estimate its cost.", "case", "json", "plot")
    analyze = command(
        "analyze", "Find equilibria, stability and thresholds.", "case", "json", "plot"
    )
    analyze.add_argument(
        "--chart",
        nargs=3,
        metavar=("NAME", "LO", "HI"),
        help="a stability chart across a second parameter",
    )
    analyze.add_argument("--verify", action="store_true", help="check the threshold by simulation")
    branches = command("branches", "Draw the bifurcation diagram.", "case", "out", "json")
    for sub in (analyze, branches):
        sub.add_argument(
            "--vary", metavar="NAME", help="the parameter to vary (default: the delay)"
        )
        sub.add_argument("--range", nargs=2, type=float, metavar=("LO", "HI"), help="its range")
    branches.add_argument(
        "--at",
        action="extend",
        nargs="+",
        type=float,
        metavar="V",
        help="put points at these values",
    )
    branches.add_argument("--branches", type=int, metavar="N", help="follow up to so many")
    branches.add_argument("--sweep", metavar="DIR", help="draw that sweep's runs over the diagram")
    command("run", "Simulate; the same under mpirun.", "case", "out", "json")
    command("plot", "Make pictures, a movie and report.html from a result.", "folder")
    export = command("export", "Write a snapshot as a GeoTIFF file, for a GIS.", "folder")
    export.add_argument("file", metavar="FILE.tif", help="where to write")
    export.add_argument("--species", metavar="NAME", help="only this one (default: a band each)")
    export.add_argument(
        "--time", type=float, metavar="T", help="a snapshot's time (default: the last)"
    )
    export.add_argument(
        "--pixel",
        type=float,
        metavar="SIZE",
        help="in the habitat's lengths (default: half an edge)",
    )
    sweep = command("sweep", "Run or analyse many parameter values.", "case", "out", "json")
    sweep.add_argument(
        "--vary",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=VALUES",
        help="a list 1,2,5 or LO:HI:COUNT; several make a grid",
    )
    sweep.add_argument(
        "--analyze", action="store_true", help="analyse each member instead of running it"
    )
    waves = command(
        "waves", "Analyse the travelling waves of an undelayed model.", "case", "json", "plot"
    )
    waves.add_argument(
        "--speed", type=float, metavar="V", help="also integrate an orbit at this speed"
    )
    waves.add_argument(
        "--start",
        nargs="+",
        type=float,
        metavar="X",
        help="its start: each density, then its slope",
    )
    waves.add_argument("--length", type=float, metavar="ZETA", help="how far to integrate")
    diagnose = command(
        "diagnose",
        "Spectrum, autocorrelation and dimension of a result's series.",
        "folder",
        "json",
        "plot",
    )
    diagnose.add_argument(
        "column", metavar="COLUMN", help="a column of series.csv, such as prey_mean"
    )
    diagnose.add_argument(
        "--after", type=float, metavar="T", help="skip earlier times (default: the first half)"
    )
    return top


def number(text: str, option: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number") from None


def sweep_values(assignments: list[str]) -> dict[str, list[Any]]:
    from fvepp.runtime.limits import SWEEP_MEMBERS

    vary: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        option, ends = f"--vary {assignment}", text.split(":")
        if not text or name in vary:
            raise InputError(f"{option}: write NAME=1,2,5 or NAME=LO:HI:COUNT, once for each name")
        if len(ends) == 1:
            words = [word.strip() for word in re.split(r",(?![^()]*\))", text.strip("[]"))]
            vary[name] = [
                number(w, option) if re.fullmatch(r"[-+−]?[\d.]+([eE][-+]?\d+)?", w) else w
                for w in words
            ]
            continue
        if len(ends) != 3 or not ends[2].isdecimal() or not 2 <= int(ends[2][:9]) <= SWEEP_MEMBERS:
            raise InputError(
                f"{option}: in LO:HI:COUNT, COUNT is the number of values, from 2 to"
                f" {SWEEP_MEMBERS:,}"
            )
        low, high, count = number(ends[0], option), number(ends[1], option), int(ends[2])
        vary[name] = [float(f"{low + (high - low) * k / (count - 1):.14g}") for k in range(count)]
    return vary
