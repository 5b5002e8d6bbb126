"""A diagram in the form of its JSON. docs/branches.md describes each key."""

import numpy as np

from fvepp.analysis.branches.records import Branch, Node, Special
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.store import Store
from fvepp.results.diagram import point_file
from fvepp.results.solution import Solution
from fvepp.runtime.records import plain
from fvepp.runtime.types import Json

_LISTED, _NEGLIGIBLE = 8, 1e-12  # multipliers


def _figures(scene: Scene, number: int, solution: Solution) -> Json:
    rows = zip(("min", "max", "mean"), scene.figures(solution), strict=True)
    found: Json = {key: dict(zip(scene.case.model.names, row, strict=True)) for key, row in rows}
    period = {"period": solution.period} if solution.clock else {}
    return found | period | {"start_from": point_file(number)}


def _multipliers(scene: Scene, node: Node) -> Json:
    assert node.spectrum is not None
    modes = scene.by_mode if node.solution.is_uniform else None
    shrink, listed = modes.shrink(node.solution.value) if modes else 1.0, []
    for mode, exponents in node.spectrum.exponents.items():
        values = np.exp(exponents)
        values.imag[abs(exponents.imag) == np.pi] = 0
        kept = [own for n, own in enumerate(values) if abs(own) > _NEGLIGIBLE or not n]
        listed += [(own, mode * shrink, not n) for n, own in enumerate(kept)]
    listed.sort(key=lambda entry: (-round(abs(entry[0]), 12), -entry[0].imag))
    found: Json = {
        "multipliers": [
            plain(own) | ({"mu": mu} if modes else {}) for own, mu, _ in listed[:_LISTED]
        ],
        "multiplier_error": node.spectrum.error if listed else None,
    }
    if modes:
        leading = sorted((mu, abs(own)) for own, mu, leads in listed if leads)
        found["modes"] = [{"mu": mu, "largest": size} for mu, size in leading]
    return found


def _point(scene: Scene, node: Node) -> Json:
    assert node.spectrum is not None
    found = {"value": node.solution.value, "stable": node.spectrum.stable}
    multipliers = _multipliers(scene, node) if node.solution.clock else {}
    return found | _figures(scene, node.number, node.solution) | multipliers


def _is_uniform(solution: Solution) -> bool:
    return bool((np.ptp(solution.u, axis=1) <= 1e-6 * solution.sizes).all())


def _index(store: Store, branch: Branch, node: int) -> int:
    """How many of the branch's points come before that node."""
    return sum(bool(store[n].spectrum) for n in branch.nodes[: branch.nodes.index(node)])


def _branch(scene: Scene, store: Store, branch: Branch) -> Json:
    nodes, origin = [store[number] for number in branch.nodes], branch.origin
    return {
        "kind": "cycle" if nodes[0].solution.clock else "steady",
        "uniform": all(_is_uniform(node.solution) for node in nodes),
        "parent": None if origin is None else store.progress.specials[origin].branch,
        "origin": origin,
        "passes": [
            {"special": n, "index": _index(store, branch, node)} for node, n in branch.passes
        ],
        "ends": branch.ends,
        "joins": branch.joins,
        "points": [_point(scene, node) for node in nodes if node.spectrum],
    }


def _special(scene: Scene, store: Store, special: Special) -> Json:
    solution, branch = store[special.node].solution, store.progress.branches[special.branch]
    found: Json = {
        "kind": special.kind,
        "value": special.value,
        "branch": special.branch,
        "index": _index(store, branch, special.node),
        "mu": special.mu if solution.is_uniform else None,
        "omega": special.omega / (solution.period or 1),
    }
    if special.error or not solution.is_uniform:
        found["error"] = special.error
    if not solution.is_uniform:
        found["on_mesh"] = solution.value
    return found | _figures(scene, special.node, solution)


def report(scene: Scene, store: Store, waiting: list[int]) -> Json:
    """`waiting` are the special points whose branches were not tried."""
    progress, axis = store.progress, scene.axis
    branches = [_branch(scene, store, branch) for branch in progress.branches]
    notes, more = [*scene.notes, *progress.notes], {}
    if any(not store[branch.nodes[0]].solution.is_uniform for branch in progress.branches):
        mesh = scene.mesh.problem(scene.start.value).space.mesh
        more["mesh"] = {"vertices": len(mesh.points), "h": mesh.spacing}
        notes += scene.mesh.caveats
    if waiting:
        notes.append(
            f"branches also start at {len(waiting)} more special points. To follow those, give "
            "--branches a larger number, with --resume"
        )
    if unknown := sum(p["stable"] is None for branch in branches for p in branch["points"]):
        notes.append(f"warning: the stability of {unknown} points is not converged, and left empty")
    specials = [
        _special(scene, store, own) | {"waiting": number in waiting}
        for number, own in enumerate(progress.specials)
    ]
    found: Json = {
        "parameter": axis.name,
        "range": [axis.low, axis.high],
        "species": scene.case.model.names,
    }
    found["habitat"] = scene.case.domain is not None
    return plain(found | {"branches": branches, "special": specials, **more, "notes": notes})
