"""A new term needs its keys in the case layer, and at most one filter. Only that is added here."""

from dataclasses import dataclass

import numpy as np
import pytest
import random_systems
import sympy
from helpers import interval, scalar, system

import fvepp
from fvepp.case import species as species_keys
from fvepp.case.case import load
from fvepp.model import builder
from fvepp.model.equation import gradient_flux
from fvepp.model.filters import MU, Filter
from fvepp.model.functions import IsZero
from fvepp.view import typeset


@dataclass(frozen=True)
class Mean(Filter):
    @property
    def gain(self):
        return IsZero(MU)

    def on_mesh(self, densities, cells, value):
        return np.full_like(densities, cells.integral(densities) / cells.measure)

    def spell(self, name, spell):
        return f"mean({name})"


@pytest.fixture(autouse=True)
def new_keys(monkeypatch):
    """mean(u) in formulas. In `diffusion`, a key may be any input, or "drift" along x, and
    "tensor" couples x and y."""
    call = builder._Scope.call

    def with_mean(scope, name, arguments, read):
        if name == "mean":
            return scope._names.seen(str(arguments[0].children[0]), Mean())
        return call(scope, name, arguments, read)

    def flux(reader):
        def read(text):
            return reader._read(text, reader._place, builder.REACTION)

        given = reader._content.get("diffusion", 0.0)
        given = dict(given) if isinstance(given, dict) else {reader._name: given}
        drift, shear = read(given.pop("drift", 0)), read(given.pop("tensor", 0))
        by_symbol = {read(key): read(value) for key, value in given.items()}
        inputs = {item.symbol: item for item in reader._names.inputs}
        x, y, z = gradient_flux({inputs[symbol]: c for symbol, c in by_symbol.items()})
        own = inputs[read(reader._name)].gradient
        return x + drift + shear * own[1], y + shear * own[0], z

    monkeypatch.setattr(builder._Scope, "call", with_mean)
    monkeypatch.setattr(species_keys._SpeciesReader, "flux", flux)
    monkeypatch.setattr(builder, "FLUX", builder.REACTION)


MEMORY = system(
    {"d21": 3.6, "tau": 1},
    u=("u*(1 - u) - 0.3*u*v/(1 + u)", 0.6),
    v=("-0.1*v + 0.3*u*v/(1 + u)", {"v": 0.8, "u(t - tau)": "-d21*v"}),
) | interval(2 * np.pi)
AVERAGE = system(
    {"tau": 1},
    u=("u*(1 - mean(u)/2) - u*v/(1 + u)", 0.1),
    v=("0.5*v*(1 - v(t - tau)/u(t - tau))", 0.2),
) | interval(2 * np.pi)


# The values are from computations that use no code of fvepp's.
@pytest.mark.parametrize(
    ("case", "value", "omega", "amplitude"),
    [
        (MEMORY, 5.103283, 0.3275906, [0.220501, 1.28748]),
        (MEMORY | {"parameters": {"d21": 6, "tau": 1}}, 1.839766, 0.865195, [0.31477, 4.0059]),
        (AVERAGE, 1.485288, 0.516882, [9.830, 11.083]),
    ],
)
def test_thresholds_and_normal_forms(case, value, omega, amplitude):
    report = fvepp.analyze(case, range=(0, 6))
    critical = report["critical"]
    assert not report["unresolved"]
    assert [critical["value"], critical["omega"]] == pytest.approx([value, omega], rel=2e-6)
    assert critical["mu"] > 0
    assert critical["direction"] == "supercritical"
    assert list(critical["amplitude"].values()) == pytest.approx(amplitude, rel=1e-4)


def test_a_mode_decays_by_memory_and_by_an_average_as_it_must():
    """With u' = u'' - u''(t - 1)/2 - mean(u), the mean decays at the rate 1 and cos x at a root."""
    from scipy.optimize import brentq

    rate = brentq(lambda r: r + 1 - np.exp(-r) / 2, -1, 0)
    exact = f"3*exp(-t) + exp({rate}*t)*cos(x)"
    domain = {"shape": "interval", "size": np.pi, "h": 0.02}
    result = fvepp.run(scalar("-mean(u)", exact, 2, {"u": 1, "u(t - 1)": -0.5}, domain))
    expected = 3 * np.exp(-2) + np.exp(2 * rate) * np.cos(result.points[:, 0])
    assert result.field("u") == pytest.approx(expected, abs=1e-4)


def test_a_drift_reaches_its_exact_profile_and_has_no_modes():
    sides = {"left": {"value": 0}, "right": {"value": 1}}
    domain = {"shape": "interval", "size": 1, "h": 0.01}
    case = scalar(0, "x", 3, {"u": 1, "drift": "-2*u"}, domain, boundary=sides)
    result = fvepp.run(case)
    exact = np.expm1(2 * result.points[:, 0]) / np.expm1(2)
    assert result.field("u") == pytest.approx(exact, abs=2e-5)
    with pytest.raises(fvepp.InputError, match="modes do not separate"):
        fvepp.analyze(case)


def test_a_tensor_is_felt():
    """u = xy has div(flux) = 2 × the tensor's entry, which the source cancels."""
    domain, sides = {"shape": "square", "size": 1, "h": 0.1}, {"all": {"value": "1 + x*y"}}
    result = fvepp.run(scalar(-0.8, "1 + x*y", 1, {"u": 1, "tensor": 0.4}, domain, boundary=sides))
    assert result.field("u") == pytest.approx(1 + result.points.prod(axis=1), abs=2e-3)


def test_a_delayed_inflow_switches_on_time():
    sides = {"left": {"flux": "u(t - 5)*(t > 0.4137)*(t < 0.4147)*1000"}}
    result = fvepp.run(scalar(0, 2, 1, 1, boundary=sides))
    assert result.series["u_mean"][-1] == pytest.approx(4, rel=1e-6)


def test_the_jacobians_cover_them():
    flux = {"u": "1 + u(t - 1)", "u(t - 2)": "u*mean(u)", "drift": "u^2*u(t - 1)", "tensor": "x*u"}
    case = load(scalar("mean(u)", diffusion=flux, boundary={"line": {"flux": "u*u(t - 2)"}}))
    gaps = random_systems.Sample(1, case).jacobians_against_differences()
    assert len(gaps) == 4
    assert max(gaps) < 1e-5


def test_the_typesetter_and_a_resumed_run_see_them(tmp_path):
    case = scalar("-mean(u)", 1, 1, {"u": 1, "u(t - 7)": 0.25, "drift": "u/3"})
    [line] = typeset.equations(load(case).model)
    assert all(part in line for part in ("<mi>mean</mi>", "<mn>7</mn>", "<mn>0.25</mn>", ">e</mi>"))
    fvepp.run(case | {"output": {"picture": False}}, out=tmp_path)
    with pytest.raises(fvepp.InputError, match=r"diffusion\.u\(t - 7\) was 1/4 and is now 1/2"):
        fvepp.run(case, {"species.u.diffusion": {"u(t - 7)": 0.5}}, out=tmp_path, resume=True)


def test_a_flux_that_is_not_linear_in_the_gradients_is_refused():
    equation = load(scalar(0, diffusion=1)).model.equation
    slope = equation.inputs[0].gradient[0]
    bent = type(equation)(equation.inputs, ((sympy.sin(slope),) * 3,), equation.sources, ({},))
    with pytest.raises(ValueError, match="multiples of gradients"):
        bent.formulas()
