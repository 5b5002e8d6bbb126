"""A bifurcation diagram in words."""

import itertools
from collections.abc import Iterator

from fvepp.runtime.types import Json
from fvepp.view.words.phrases import notes

POINTS = {
    "fold": "fold",
    "branch": "branch point",
    "hopf": "Hopf point",
    "cycle-fold": "fold of cycles",
    "cycle-branch": "branch point of cycles",
    "doubling": "period doubling",
    "torus": "torus point",
}


def branch_name(branch: Json, has_habitat: bool) -> str:
    where = "non-uniform " if not branch["uniform"] else "uniform " * has_habitat
    return where + ("cycles" if branch["kind"] == "cycle" else "steady states")


def stretches(table: Json, number: int) -> list[tuple[bool | None, list[Json]]]:
    """A branch's parts of one stability, in order. Each has its points, special ones included, and
    shares its last with the next."""
    branch, path = table["branches"][number], list[Json]()
    special = [own for own in table["special"] if own["branch"] == number]
    for index in range(len(branch["points"]) + 1):
        path += [
            table["special"][own["special"]] for own in branch["passes"] if own["index"] == index
        ]
        path += [own for own in special if own["index"] == index] + branch["points"][index:][:1]
    *before, after = ([] if own is None else [table["special"][own]] for own in branch["joins"])
    path = [*(before[0] if before else []), *path, *after]
    found: list[tuple[bool | None, list[Json]]] = []
    for first, last in itertools.pairwise(path):
        known = [own["stable"] for own in (first, last) if "stable" in own] or [False]
        stable = None if None in known else all(known)
        if found and found[-1][0] is stable:
            found[-1][1].append(last)
        else:
            found.append((stable, [first, last]))
    return found


def diagram(table: Json) -> Iterator[str]:
    name, (low, high) = table["parameter"], table["range"]
    yield f"Along {name} from {low:.7g} to {high:.7g}"
    for number, branch in enumerate(table["branches"]):
        source = ""
        if branch["origin"] is not None:
            own = table["special"][branch["origin"]]
            source = (
                f", from the {POINTS[own['kind']]} of branch {own['branch']} at {own['value']:.7g}"
            )
        kind = branch_name(branch, table["habitat"])
        yield f"\nBranch {number}: {kind}{source} ({len(branch['points'])} points)"
        for stable, points in stretches(table, number):
            word = {True: "stable", False: "unstable", None: "of unknown stability"}[stable]
            values = [point["value"] for point in points]
            yield f"  {word} for {name} from {min(values):.6g} to {max(values):.6g}"
        for own in (own for own in table["special"] if own["branch"] == number):
            facts = [f"mode μ = {own['mu']:.5g}"] if own["mu"] else []
            facts += [f"period {own['period']:.6g}"] if "period" in own else []
            facts += [f"relative error {own['error']:.1g}"] if own.get("error") else []
            facts += ["not followed"] * own["waiting"]
            yield f"  {POINTS[own['kind']]} at {', '.join([format(own['value'], '.7g'), *facts])}"
        path = [point for _, points in stretches(table, number) for point in points]
        for point, reason in zip(
            path[:1] * (len(branch["ends"]) - 1) + path[-1:], branch["ends"], strict=False
        ):
            yield f"  at {name} = {point['value']:.6g} {reason}"
    yield from notes(table)
