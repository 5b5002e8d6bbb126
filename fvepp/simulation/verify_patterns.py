"""Checks which pattern a repeated mode settles on, and its size, by a run on the whole habitat."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from fvepp.analysis.linear.linearization import null_vectors
from fvepp.analysis.linear.roots import roots
from fvepp.analysis.normal_forms.patterns import Pattern
from fvepp.analysis.setting import Setting
from fvepp.analysis.spatial.space import Space
from fvepp.analysis.stability import Bifurcation
from fvepp.habitat.build import build_mesh, extent
from fvepp.habitat.of_case import case_mesh
from fvepp.runtime.types import Array
from fvepp.simulation.comparison import Comparison, Verification, offset_for
from fvepp.simulation.disturbed import sampled_run
from fvepp.system.compat import MPI
from fvepp.system.laplacian import modes_near

AGREEMENT = 0.1
_FURTHER = 2.5  # from the threshold than for a simple mode, since this run is long
_RESOLUTION = 0.2  # h times the wavenumber
_VERTICES = 300, 6000  # at least and at most, beyond a line
_E_FOLDS, _LONGEST = 4.5, 50.0  # of the slowest shape to fade; and at most of the mode's growth
_SAMPLES = 48


def with_pattern(found: Verification, setting: Setting, critical: Bifurcation) -> Verification:
    """With the outcome of a run from a mixture of all the shapes, if some pattern is stable."""
    assert critical.form is not None and critical.speed is not None
    patterns = [own for own in critical.form.patterns or [] if own.amplitude]
    if not (stable := [own for own in patterns if own.stable is not False]):
        return found
    branch, at = setting.branch(critical.parameter), np.asarray(critical.value)
    like = replace(critical, form=replace(critical.form, amplitude=stable[0].amplitude))
    offset = _FURTHER * offset_for(like, branch.at(at).rate, branch.states(at))
    value = critical.value + np.copysign(offset, critical.speed.real)
    z, shapes, shares, root, name = _settled(setting, critical, value, stable)
    field = z @ shapes
    kurtosis = abs(field) ** 4 @ shares / np.linalg.norm(z) ** 4
    standing = abs(z @ z) / np.linalg.norm(z) ** 2

    def distance(own: Pattern) -> float:
        return float(abs(own.kurtosis / kurtosis - 1) + abs(own.standing - standing))

    seen, expected = min(patterns, key=distance), min(stable, key=distance)
    assert expected.amplitude is not None
    # The mesh has its own threshold, a little beside the true one.
    size = expected.amplitude[name] * np.sqrt(max(root.real, 0) / abs(critical.speed.real))
    pairs = [
        (f"amplitude of {name}", size, abs(field).max()),
        (f"kurtosis of {expected.name}", expected.kurtosis, kurtosis),
    ]
    rows = [Comparison(value, what, a, float(b), float(abs(b / a - 1))) for what, a, b in pairs]
    agrees = seen is expected and all(row.error <= AGREEMENT for row in rows)
    outcome = f"on {len(shares):,} vertices, a mixture of all its shapes became: {seen.name}"
    notes = [note for note in found.notes if not note.startswith("no amplitude")]
    notes.append(f"{outcome}. A pattern must agree within {AGREEMENT:.0%}")
    return Verification([*found.rows, *rows], found.agrees and agrees, notes)


def _settled(
    setting: Setting, critical: Bifurcation, value: float, stable: list[Pattern]
) -> tuple[Array, Array, Array, complex, str]:
    """The half-range of each of the mesh's shapes at the end, as a complex number; those shapes,
    and the vertices' shares; their root; and the species that was observed."""
    case, count = setting.case.with_parameters({critical.parameter: value}), critical.multiplicity
    assert case.domain is not None
    (measure, dimension), h = extent(case.domain)[:2], _RESOLUTION / np.sqrt(critical.mu)
    if dimension > 1:
        h = np.clip(h, *(measure / np.array(_VERTICES[::-1])) ** (1 / dimension))
    mesh = case_mesh(
        case, build_mesh(replace(case.domain, h=float(h) / (3 if dimension == 1 else 1)))
    )
    constants, state = (
        case.model.vector(case.values),
        setting.branch(critical.parameter).states(np.asarray(value)),
    )
    with closing(space := Space(MPI.COMM_SELF, case.model, mesh, constants)):
        mu, shapes = modes_near(space.grid, space.free.all(axis=1), critical.mu, count)
    system = setting.kinetics.linearize(state, constants)
    found = roots(system, float(mu.mean()))
    root = complex(found[abs(found - 1j * critical.omega).argmin()])
    vector = null_vectors(system.characteristic(root, float(mu.mean())))[1]
    species = int(abs(vector / np.where(state, state, np.inf)).argmax())
    name, dice = case.model.names[species], np.random.default_rng(1)
    size = (
        min(own.amplitude[name] for own in stable if own.amplitude)
        * abs(value - critical.value) ** 0.5
    )
    start = (dice.normal(size=count) + 1j * bool(root.imag) * dice.normal(size=count)) @ shapes
    mode = np.outer(start * 0.5 * size / abs(start).max(), vector / vector[species])
    slowest = min((own.attraction for own in stable if own.stable), default=1.0)
    end = min(3 + _E_FOLDS / slowest, _LONGEST) / max(root.real, 1e-6 * system.rate)
    times = end - 2 * np.pi / (root.imag or system.rate) * np.arange(_SAMPLES)[::-1] / _SAMPLES
    rest, lag = (
        np.tile(state, (len(mesh.points), 1)),
        2 * system.lags.max(initial=0) + 1 / system.rate,
    )
    fields = sampled_run(case, space, rest, space.whole(mode), root.imag, times, 1e-5, lag)
    shares = space.grid.volumes / space.grid.measure
    parts = (
        np.array([(own[space.grid.numbers, species] - state[species]) * shares for own in fields])
        @ shapes.T
    )
    z = 2 * np.exp(-1j * root.imag * times) @ parts / _SAMPLES if root.imag else parts[-1] + 0j
    return z, shapes, shares, root, name
