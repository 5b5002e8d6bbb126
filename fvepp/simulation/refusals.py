"""What makes a case impossible to run, each with a message that names the cause."""

from collections.abc import Callable

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.case.history import history_values
from fvepp.habitat.of_case import check_before_meshing
from fvepp.model.equation import Input, Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.filters import Lag
from fvepp.model.functions import without_underflow
from fvepp.model.model import TIME
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.simulation.cost import estimate
from fvepp.simulation.coverage import check_times

JUST_AFTER = 1e-15  # of time.end; a reaction such as 1/sqrt(t) is undefined at t = 0 itself


def check_runnable(case: Case, ranks: int = 1, memory: float | None = None) -> None:
    """The refusals that come within a moment, before anything is meshed."""
    model = case.model
    if all(map(model.is_constant, _present_diffusion(case))):
        check_diffusion(case, np.zeros((len(model.place), 1)))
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
    if case.domain is None:
        _check_well_mixed(case)
    else:
        check_before_meshing(case)
    _check_lags(case)
    check_times(case)
    estimate(case, ranks=ranks, memory=memory)


def _check_well_mixed(case: Case) -> None:
    model = case.model
    used = [(model.key(term), term.formula) for term in model.equation.terms]
    used += [(f"species.{species.name}.initial", species.initial) for species in model.species]
    for key, formula in used:
        if formula.has(*model.place):
            raise (case.place / key).error(
                'this varies in space, so a run needs a [domain], such as shape = "square" with '
                "size and h"
            )


def _check_lags(case: Case) -> None:
    """Those that vary. One that depends on the densities is checked as the run goes."""
    assert case.time is not None
    model = case.model
    for item in model.equation.past:
        if not (isinstance(item.filter, Lag) and item.filter.varies):
            continue
        if not case.longest_lag:
            raise case.place.error(
                f"the lag '{model.spell(item.filter.length)}' varies, so a run needs "
                "time.longest_lag: a bound on it, which says how much of the past to keep"
            )
        if item.filter.length.free_symbols <= {TIME, *model.constants}:
            times = np.linspace(0, case.time.end, 20_001)
            function = vectorize([item.filter.length], [TIME, *model.constants])
            lags = function(times, *model.vector(case.values))[0]
            if problem := lag_problem(case, item, lags.min(), lags.max()):
                raise case.place.error(f"before t = {case.time.end:g} {problem}")


def lag_problem(case: Case, item: Input, least: float, most: float) -> str | None:
    """What is wrong with an input's lag that takes these values, if anything."""
    model, longest = case.model, case.longest_lag
    subject = f"the lag '{model.spell(item.filter.lags[0])}' of {model.names[item.species or 0]}"
    if not np.isfinite(most):
        return f"{subject} is not a finite number"
    if least < -1e-9 * longest:
        return f"{subject} is negative ({least:.4g}), so the model would depend on the future"
    if most > longest * (1 + 1e-9):
        return (
            f"{subject} reaches {most:.6g}, past time.longest_lag = {longest:g}. Raise that bound"
        )
    return None


def series_columns(case: Case) -> list[str]:
    kinds = ["min", "max", "mean", *(f"at_{probe}" for probe in case.output.probes)]
    names = case.model.names
    return [
        "t",
        *(f"{n}_{kind}" for n in names for kind in kinds),
        *(f"{n}_totalvar" for n in names),
    ]


def _present_diffusion(case: Case) -> list[sympy.Expr]:
    """The square matrix that acts on the present densities, row by row."""
    equation = case.model.equation
    return list(equation.diffusion[:, : equation.size])


def check_diffusion(case: Case, places: Array) -> None:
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
        _check_forward(case, matrices, whole=not unknown)


def _check_forward(case: Case, matrices: Array, whole: bool = True) -> None:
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
    whole = whole and not any(t.axes for t in case.model.equation.terms_of(Part.FLUX))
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
                [
                    without_underflow(model.equation.at_rest(entry), model.equation.state)
                    for entry in _present_diffusion(case)
                ],
                symbols,
            ),
            size,
        )
        values = function(*densities.T, *places, 0.0, *model.vector(case.values))
        _check_forward(case, values.T.reshape(-1, size, size))


def check_reactions(case: Case, rates: Array) -> None:
    """`rates` are those at the start, with a last axis of species."""
    for index, name in enumerate(case.model.names):
        if not np.isfinite(rates[..., index]).all():
            raise (case.place / "species" / name / "reaction").error(
                "at the start this is not a finite number everywhere (a division by zero, or the "
                "root or logarithm of a negative number?). To guard a root, write sqrt(max(..., 0))"
            )


def _starting_rates(case: Case, places: Array, history: Callable[[int, float], Array]) -> Array:
    """The reactions just after t = 0. `history(species, t)` gives the densities at the places."""
    model = case.model
    assert case.time is not None
    densities = [history(species, 0.0) for species in range(len(model.species))]
    densities += [
        history(item.species or 0, -model.reach(item, case.values, 0.0))
        for item in model.equation.past
    ]
    symbols = model.arguments
    function = with_limits(vectorize(model.equation.sources, symbols), len(densities))
    return function(*densities, *places, JUST_AFTER * case.time.end, *model.vector(case.values)).T


def check_history(case: Case, values: Array) -> None:
    """`values` has a last axis of species."""
    for index, (species, reach) in enumerate(zip(case.model.species, case.reaches, strict=True)):
        where = case.place / "species" / species.name / "initial"
        if not np.isfinite(values[..., index]).all():
            raise where.error(
                "this is not a finite number everywhere (a division by zero, or the root or "
                "logarithm of a negative number?)"
                + f". The delays look back to t = {-reach:.4g}"
                * bool(reach)
            )
        if species.positive and values[..., index].min(initial=0) < 0:
            raise where.error("the history is negative in places, but positive = true")


def check_start(case: Case, places: Array, equilibrium: Array | None) -> None:
    """The checks on a run's start, at a sample of `places` and without a solver."""
    rests = np.zeros(len(case.model.species)) if equilibrium is None else equilibrium
    noise = np.random.default_rng(0).uniform(-1, 1, places.shape[1])

    def history(species: int, t: float) -> Array:
        return history_values(case, species, places, t, rests[species], noise, 0)

    start = np.column_stack([history(species, 0) for species in range(len(rests))])
    check_history(case, start)
    check_history(case, np.column_stack([history(s, -t) for s, t in enumerate(case.reaches)]))
    check_densities(case, places, start)
    if case.model.equation.is_plain:
        check_reactions(case, _starting_rates(case, places, history))
