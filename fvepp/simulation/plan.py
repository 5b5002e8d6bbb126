"""Everything that one rank decides before a run."""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.regime import Regime
from fvepp.analysis.prediction import Prediction, predict
from fvepp.analysis.setting import Setting
from fvepp.case.case import Case
from fvepp.case.directions import check_directions
from fvepp.habitat.mesh import Mesh, one_point
from fvepp.habitat.of_case import case_mesh, locate_probes
from fvepp.habitat.sides import Patch, patches
from fvepp.model.model import EQUILIBRIUM
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.simulation.cost import estimate
from fvepp.simulation.coverage import check_places, check_times
from fvepp.simulation.jumps import jump_times
from fvepp.simulation.refusals import check_diffusion, check_runnable
from fvepp.stepping.tableaux import tableau_for

_POINTS_PER_WAVELENGTH = 6


@dataclass(frozen=True)
class Plan:
    """Small enough to send to every rank."""

    equilibrium: Array | None
    patches: list[Patch]
    probes: list[tuple[Array, Array]]
    places: Array  # a sample of the habitat, with rows as in model.place
    jumps: Array  # the times at which a formula switches or has a narrow peak
    prediction: Prediction
    fingerprint: str
    cells: tuple[int, ...]
    spacing: float  # the mesh's typical edge
    notes: list[str]
    periods: tuple[float, ...]  # as in Mesh
    recipe: str | None = ""  # as in Habitat


def make_plan(
    case: Case,
    ranks: int = 1,
    with_prediction: bool = True,
    memory: float | None = None,
    mesh: Mesh | None = None,
) -> tuple[Plan, Mesh]:
    """`ranks` and their `memory`, in bytes, decide whether the run can fit. A resumed run may
    bring its own `mesh`."""
    check_runnable(case, ranks, memory)
    model, setting = case.model, None
    if any(
        species.initial is not None and species.initial.has(EQUILIBRIUM)
        for species in model.species
    ):
        setting = Setting(case)
    equilibrium = setting.well_mixed.state if setting else None
    absence = _absence(setting) if setting else []
    mesh = case_mesh(case, mesh) if case.domain else one_point()
    estimate(case, mesh, ranks, memory=memory)
    places = _sample(case, mesh)
    check_diffusion(case, places)
    found, probes, remarks = [], [], []
    if case.domain:
        check_directions(case, mesh.dimension, places)
        found, probes = patches(mesh, model), locate_probes(case, mesh)
        remarks = check_places(case, mesh, found)
    notes = [*case.notes, *mesh.notes, *check_times(case), *remarks, *absence]
    notes += [
        f"{name} has no 'diffusion', so it does not move"
        for name, content in case.document["species"].items()
        if case.domain and not content.keys() & {"diffusion", "advection"}
    ]
    jumps = jump_times(case, mesh, notes)
    prediction = predict(case, setting) if with_prediction else Prediction()
    if root := prediction.growing_root:
        wavenumber = root.wavenumber or (prediction.highest_unstable_k or 0) / 2
        if wavenumber * mesh.spacing * _POINTS_PER_WAVELENGTH > 2 * np.pi:
            wavelength = 2 * np.pi / wavenumber
            notes.append(
                f"warning: the mesh is too coarse for the predicted wavelength {wavelength:.3g}:"
                f" its edges are about {mesh.spacing:.3g} long. Use h = {wavelength / 10:.2g} or"
                " less"
            )
    notes += _undamped(case, prediction)
    plan = Plan(
        equilibrium,
        found,
        probes,
        places,
        jumps,
        prediction,
        mesh.fingerprint(),
        mesh.cells.shape,
        mesh.spacing,
        notes,
        mesh.periods,
    )
    return plan, mesh


def _absence(setting: Setting) -> list[str]:
    """A history of `equilibrium` is never zero merely because the search found nothing better."""
    case, state, found = setting.case, setting.well_mixed.state, setting.equilibria
    if state.any() or (case.near and not any(case.near.values())):
        return []
    remedy = "give 'initial' as numbers or a formula without `equilibrium`"
    if not found.exhaustive:
        raise InputError(
            f"{case.source}: `equilibrium` in 'initial' would be zero for every species, but the "
            "search for equilibria is not exhaustive for these reactions, and may have missed the "
            f"one you mean. Set analysis.near close to it, or {remedy}. To start from zero, set "
            "analysis.near to zero."
        )
    why = "the only equilibrium" if len(found.found) == 1 else "the one closest to analysis.near"
    return [
        f"warning: `equilibrium` in 'initial' is zero for every species, as that is {why}. To "
        f"start from a population, {remedy}"
    ]


def _undamped(case: Case, prediction: Prediction) -> list[str]:
    """A fixed step that follows each cycle well may still outweigh a weak damping."""
    assert case.time is not None
    if not case.time.step or prediction.regime is not Regime.STABLE or not prediction.rightmost:
        return []
    root = prediction.rightmost.value
    factor = tableau_for(case.time.scheme).amplification(np.array(case.time.step * root))
    if not root.imag or abs(factor) <= 1:
        return []
    return [
        f"warning: time.step is too large to trust: with it, {case.time.scheme} amplifies an "
        "oscillation as weakly damped as the predicted one. Use a smaller step, or none"
    ]


def _sample(case: Case, mesh: Mesh) -> Array:
    """Cell centres, with some from every subdomain."""
    random, zones = np.random.default_rng(0), [mesh.zones[name] for name in case.model.zones or {}]
    groups = [np.arange(len(mesh.cells)), *zones]
    cells = np.concatenate([random.choice(g, min(len(g), 4000), replace=False) for g in groups])
    centres = np.pad(mesh.points[mesh.cells[cells]].mean(axis=1), [(0, 0), (0, 3 - mesh.dimension)])
    return np.vstack([centres.T, *(np.isin(cells, zone) for zone in zones)])
