"""Everything that one rank decides before a run, and every refusal that needs no solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.analysis.setting import Setting
from fvepp.analysis.stability import predict
from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.of_case import case_mesh, check_before_meshing, locate_probes
from fvepp.habitat.sides import Patch, patches
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import EQUILIBRIUM, NOISE, PREVIOUS, TIME
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array, Json
from fvepp.simulation.cost import estimate
from fvepp.simulation.jumps import jump_times
from fvepp.stepping.tableaux import TABLEAUX

_POINTS_PER_WAVELENGTH = 6
_ROUNDING = 1e-13
JUST_AFTER = 1e-15  # of time.end; a reaction such as 1/sqrt(t) is undefined at t = 0 itself


@dataclass(frozen=True)
class Plan:
    """Small enough to send to every rank."""

    equilibrium: Array | None
    patches: list[Patch]
    probes: list[tuple[Array, Array]]
    places: Array  # a sample of the habitat, with rows as in model.place
    jumps: Array  # the times at which a formula switches or has a narrow peak
    prediction: Json
    fingerprint: str
    cells: tuple[int, ...]
    notes: list[str]


def check_runnable(case: Case, ranks: int = 1, memory: float | None = None) -> None:
    """The refusals that come within a moment, before anything is meshed."""
    model = case.model
    if all(map(model.is_constant, _present_diffusion(case))):
        _check_diffusion(case, np.zeros((len(model.place), 1)))
    if case.domain is None:
        raise case.place.error('a run needs a [domain], such as shape = "square" with size and h')
    if case.time is None:
        raise case.place.error("a run needs time.end")
    for species in model.species:
        if species.initial is None:
            raise (case.place / "species" / species.name).error(
                "a run needs 'initial', such as \"equilibrium * (1 + 0.01*noise)\""
            )
    columns = series_columns(case)
    for name in {column for column in columns if columns.count(column) > 1}:
        raise case.place.error(
            f"two columns of series.csv would be called '{name}'; rename a probe"
        )
    check_before_meshing(case)
    estimate(case, ranks=ranks, memory=memory)


def series_columns(case: Case) -> list[str]:
    kinds = ["min", "max", "mean", *(f"at_{probe}" for probe in case.output.probes)]
    names = case.model.names
    return [
        "t",
        *(f"{n}_{kind}" for n in names for kind in kinds),
        *(f"{n}_totalvar" for n in names),
    ]


def make_plan(
    case: Case, ranks: int = 1, with_prediction: bool = True, memory: float | None = None
) -> tuple[Plan, Mesh]:
    check_runnable(case, ranks, memory)
    model, setting = case.model, None
    if any(
        species.initial is not None and species.initial.has(EQUILIBRIUM)
        for species in model.species
    ):
        setting = Setting(case)
    equilibrium = setting.well_mixed.state if setting else None
    absence = _absence(setting) if setting else []
    mesh = case_mesh(case)
    estimate(case, mesh, ranks, memory=memory)
    places = _sample(case, mesh)
    _check_diffusion(case, places)
    found, probes = patches(mesh, model), locate_probes(case, mesh)
    notes = [*case.notes, *mesh.notes, *absence]
    notes += [
        f"{name} has no 'diffusion', so it does not move"
        for name, content in case.document["species"].items()
        if "diffusion" not in content
    ]
    jumps = jump_times(case, mesh, notes)
    prediction: Json = predict(case, setting) if with_prediction else {"regime": None}
    if prediction["regime"] in ("pattern", "oscillation"):
        mu = prediction["rightmost"]["mu"]
        wavenumber = np.sqrt(mu) if mu else prediction["highest_unstable_k"] / 2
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
        notes,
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


def _undamped(case: Case, prediction: Json) -> list[str]:
    """A fixed step that follows each cycle well may still outweigh a weak damping."""
    assert case.time is not None
    if not case.time.step or prediction["regime"] != "stable" or not prediction["rightmost"]:
        return []
    root = complex(prediction["rightmost"]["re"], prediction["rightmost"]["im"])
    factor = TABLEAUX[case.time.scheme].amplification(np.array(case.time.step * root))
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


def _present_diffusion(case: Case) -> list[sympy.Expr]:
    """The square matrix that acts on the present densities, row by row."""
    equation = case.model.equation
    return list(equation.diffusion[:, : equation.size])


def _check_diffusion(case: Case, places: Array) -> None:
    """Refuse backward diffusion. What depends on the densities is checked once they are known."""
    model, size = case.model, len(case.model.species)
    entries = [
        sympy.S.Zero if entry.has(*model.equation.symbols) else entry
        for entry in _present_diffusion(case)
    ]
    unknown = any(entry.has(*model.equation.symbols) for entry in _present_diffusion(case))
    varies = case.time and any(entry.has(TIME) for entry in entries)
    function = vectorize(entries, [*model.place, TIME, *model.constants])
    for t in np.linspace(0, case.time.end, 201) if varies and case.time else [0]:
        matrices = function(*places, t, *model.vector(case.values)).T.reshape(-1, size, size)
        check_forward(case, matrices, whole=not unknown)


def check_forward(case: Case, matrices: Array, whole: bool = True) -> None:
    """`whole` says that the matrices are complete, so that their eigenvalues count too."""
    for index, name in enumerate(case.model.names):
        where = case.place / "species" / name / "diffusion"
        if not np.isfinite(matrices[:, index]).all():
            raise where.error("this is not a finite number everywhere in the habitat")
        if (lowest := matrices[:, index, index].min(initial=0)) < -1e-14 * abs(matrices).max(
            initial=0
        ):
            raise where.error(
                f"the diffusion coefficient is negative ({lowest:.6g}), which is ill-posed in "
                "time. Only `fvepp waves` accepts it."
            )
    crossed = whole and (matrices * (1 - np.eye(matrices.shape[1]))).any()
    if crossed and np.linalg.eigvals(matrices).real.min() < -1e-12 * abs(matrices).max():
        raise InputError(
            f"{case.source}: the matrix of diffusion and cross-diffusion has a negative "
            "eigenvalue, which is ill-posed in time. Weaken the cross-diffusion."
        )


def check_densities(case: Case, places: Array, densities: Array) -> None:
    """Refuse diffusion that is negative at the initial densities."""
    model, size = case.model, len(case.model.species)
    if any(entry.has(*model.equation.symbols) for entry in _present_diffusion(case)):
        symbols = [*model.equation.state, *model.place, TIME, *model.constants]
        function = with_limits(
            vectorize(
                [model.equation.at_rest(entry) for entry in _present_diffusion(case)], symbols
            ),
            size,
        )
        values = function(*densities.T, *places, 0.0, *model.vector(case.values))
        check_forward(case, values.T.reshape(-1, size, size))


def check_reactions(case: Case, rates: Array) -> None:
    """`rates` are those at the start, with a last axis of species."""
    for index, name in enumerate(case.model.names):
        if not np.isfinite(rates[..., index]).all():
            raise (case.place / "species" / name / "reaction").error(
                "at the start this is not a finite number everywhere (a division by zero, or the "
                "root or logarithm of a negative number?). To guard a root, write sqrt(max(..., 0))"
            )


def starting_rates(case: Case, places: Array, history: Callable[[int, float], Array]) -> Array:
    """The reactions just after t = 0. `history(species, t)` gives the densities at the places."""
    model = case.model
    assert case.time is not None
    lags, width = model.lag_values(case.values), len(model.species)
    densities = [history(species, 0.0) for species in range(width)]
    densities += [
        history(item.species, -lag) for item, lag in zip(model.equation.past, lags, strict=True)
    ]
    symbols = model.arguments
    function = with_limits(vectorize(model.equation.sources, symbols), len(densities))
    return function(*densities, *places, JUST_AFTER * case.time.end, *model.vector(case.values)).T


def history_values(
    case: Case, species: int, places: Array, t: float, *values: Array | float
) -> Array:
    """`values` are those of `equilibrium`, `noise` and `previous` for this species."""
    model, formula = case.model, case.model.species[species].initial
    symbols = [*model.place, TIME, EQUILIBRIUM, NOISE, PREVIOUS, *model.constants]
    found = vectorize([formula], symbols)(*places, t, *values, *model.vector(case.values))[0]
    # A formula that vanishes on the boundary may round to either side of zero there.
    rounding = _ROUNDING * found.max(initial=0, where=np.isfinite(found))
    return np.where((-rounding < found) & (found < 0), 0.0, found)


def check_history(case: Case, values: Array) -> None:
    """`values` has a last axis of species."""
    for index, species in enumerate(case.model.species):
        where = case.place / "species" / species.name / "initial"
        if not np.isfinite(values[..., index]).all():
            raise where.error(
                "this is not a finite number everywhere (a division by zero, or the root or "
                "logarithm of a negative number?)"
            )
        if species.positive and values[..., index].min(initial=0) < 0:
            raise where.error("the history is negative in places, but positive = true")
