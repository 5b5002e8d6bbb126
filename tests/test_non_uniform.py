"""Steady states that vary in space. The expected values are exact, or come from collocation."""

import json

import meshio
import numpy as np
import pytest
from helpers import ROOT, command, write_case
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import mathieu_a

import fvepp
from trial.cases import draw
from trial.compare.on_the_mesh import dense_eigenvalues

ZERO = {"all": {"value": 0}}
DISK = {"shape": "disk", "radius": 1}


def line(size="pi", **keys):
    return {"shape": "interval", "size": size, **keys}


def one(reaction, domain, diffusion=1, parameters=None, **keys):
    return {
        "parameters": parameters or {"tau": 1},
        "species": {"u": {"reaction": reaction, "diffusion": diffusion, **keys}},
        "domain": domain,
        "analysis": {"state": "populated"},
    }


PATCH = one("2*u*(1 - u(t - tau))", line(), boundary=ZERO)
RIVER = one(
    "u*(1 - u(t - tau))", line(5), 0.5, advection=0.4, boundary={"right": {"outflow": True}}
)
ROUND = one("8*u*(1 - u(t - tau))", DISK, boundary=ZERO)
PATTERN = {
    "model": "ratio-dependent",
    "parameters": {"b": 1.1},
    "species": {
        "prey": {"initial": "equilibrium*(1 + 0.1*cos(2*x))"},
        "predator": {"initial": "equilibrium"},
    },
    "domain": line(),
    "analysis": {"state": "populated"},
}
CARRIED = one("2*u*(1 - u(t - tau))", line(), advection=1, boundary=ZERO)
UNEVEN = one("u*(1 + 0.5*cos(x) - u(t - tau))", line(), 0.1)


@pytest.mark.parametrize(
    ("case", "mean", "tau", "omega", "amplitude"),
    [
        (PATCH, 0.381588, 1.582406, 0.9956315, 1.35212),
        (CARRIED, None, 2.137359, 0.7411978, None),
        pytest.param(ROUND, 0.169495, 0.716200, 2.202595, 1.29998, marks=pytest.mark.slow),
        (UNEVEN, 1.011290, 1.190198, 1.362789, 4.4701),
        (RIVER, 0.891550, 2.015679, 0.808324, 2.41986),
        (PATTERN, 0.198203, 1.98763, 0.205009, None),
    ],
    ids=["patch", "carried", "disk", "uneven", "river", "pattern"],
)
def test_known_thresholds(case, mean, tau, omega, amplitude):
    report = fvepp.analyze(case)
    found = report["critical"]
    assert (found["value"], found["omega"]) == pytest.approx((tau, omega), rel=1e-3)
    assert found["error"] <= 1e-3
    assert found["direction"] == ("subcritical" if case is PATTERN else "supercritical")
    assert (found["mu"], report["state"]["uniform"], report["unresolved"]) == (None, False, [])
    if mean:
        assert next(iter(report["state"]["mean"].values())) == pytest.approx(mean, rel=1e-3)
    if amplitude:
        assert found["amplitude"]["u"] == pytest.approx(amplitude, rel=0.02)


@pytest.mark.parametrize(
    ("case", "h", "tau"),
    [(PATCH, 0.05, 1.582406), (CARRIED, 0.05, 2.137359), (ROUND, 0.06, 0.716200)],
    ids=["patch", "carried", "disk"],
)
def test_the_stated_error_bounds_the_true_one_closely(case, h, tau):
    found = fvepp.analyze(case, {"domain.h": h}, range=(0.5 * tau, 1.1 * tau))["critical"]
    assert 1 <= found["error"] / abs(found["value"] / tau - 1) <= 3


def test_the_length_of_river_that_persists_and_the_decay_in_a_short_one():
    case = one("u*(1 - u)", line("L"), 1, {"L": 0.3}, advection=1, boundary={"right": {"value": 0}})
    report = fvepp.analyze(case, vary="L", range=(0.3, 3))
    [found] = report["crossings"]
    assert found["value"] == pytest.approx(4 * np.pi / 27**0.5, rel=1e-4)
    assert (found["species"], found["persist"]) == (["u"], "above")
    k = brentq(lambda k: np.tan(0.3 * k) + 2 * k, np.pi / 0.6 + 1e-9, np.pi / 0.3)
    assert report["invasion"]["u"] == pytest.approx(0.75 - k**2, rel=1e-4)
    assert report["rightmost"]["re"] == pytest.approx(0.75 - k**2, rel=1e-4)


def test_the_least_reserve():
    case = one("u*(where(abs(x - 5) < R/2, 1, -1) - u)", line(10, h=0.01), 1, {"R": 2})
    found = fvepp.analyze(case, vary="R", range=(1, 2.2))["critical"]
    exact = brentq(lambda size: np.tan(size / 2) - np.tanh(5 - size / 2), 1, 2)
    assert found["value"] == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
def test_the_least_reserve_that_is_a_subdomain():
    domain = line(10, subdomains={"reserve": "abs(x - 5) < R"})
    case = one("u*(1 - u) - H*u", domain, 1, {"R": 2, "H": {"reserve": 0, "default": 2}})
    report = fvepp.analyze(case, vary="R", range=(0.3, 3))
    exact, found = brentq(lambda r: np.tan(r) - np.tanh(5 - r), 0.1, 1.5), report["critical"]
    assert not report["unresolved"]
    assert abs(found["value"] / exact - 1) < found["error"] <= 1e-3


def test_the_error_counts_a_border_that_every_mesh_moves_alike():
    case = one("u*(1 - d*(1 - inside(safe)) - u)", line(10, h=0.025), 1, {"d": 2.5})
    case["domain"]["subdomains"] = {"safe": "abs(x - 5) < 0.91"}
    found = fvepp.analyze(case, vary="d", range=(2.3, 3))["critical"]
    exact = 1 + brentq(lambda k: np.tan(0.91) - k * np.tanh(4.09 * k), 1, 2) ** 2
    assert abs(found["value"] / exact - 1) <= found["error"]


def test_totals_that_cannot_be_followed_are_said():
    def closed(recovered):
        contacts = f"(2 + cos(x))*s*i - {recovered}"
        return {
            "s": {"reaction": f"-({contacts})", "diffusion": 1, "initial": "0.9*N"},
            "i": {"reaction": "(2 + cos(x))*s*i - i", "diffusion": 1, "initial": "0.1*N"},
        }

    case = {"parameters": {"N": 2}, "species": closed("i"), "domain": line()}
    with pytest.raises(fvepp.InputError, match="N sets a conserved total"):
        fvepp.analyze(case, vary="N")
    report = fvepp.analyze(case | {"species": closed("i(t - 0.5)")})
    assert "waiting out a delay" in report["unresolved"][0]


def test_the_fold_of_bratu():
    case = one("lam*exp(u)", line(1), 1, {"lam": 2}, boundary=ZERO, initial=0)
    found = fvepp.analyze(case, vary="lam")["critical"]
    assert (found["value"], found["direction"]) == (pytest.approx(3.513830719, rel=1e-4), "fold")


@pytest.mark.slow
def test_the_least_habitat_under_an_allee_effect():
    energy = np.polynomial.Polynomial.fromroots([0, 1, 0.2]).integ() * -2

    def length(peak):
        def slowness(s):
            return 2 * s / np.sqrt(energy(peak) - energy(peak - s * s))

        return 2 * quad(slowness, 0, peak**0.5)[0]

    case = one("u*(1 - u)*(u - 0.2)", line("L"), 1, {"L": 12}, boundary=ZERO, initial=1)
    least = minimize_scalar(length, bounds=(0.4, 0.95)).fun
    assert fvepp.analyze(case, vary="L")["critical"]["value"] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("start", [0.6, 2])
def test_a_conserved_total_survives_the_loss_of_a_species(start):
    contacts = "b*(1 + 0.5*cos(x))*s*i - i"
    closed = {
        "s": {"reaction": f"-({contacts})", "diffusion": 1, "initial": 0.7},
        "i": {"reaction": contacts, "diffusion": 0.2, "initial": 0.3},
    }
    case = {"parameters": {"b": start}, "species": closed, "domain": line()}
    [found] = fvepp.analyze(case, vary="b", range=(0.6, 2))["crossings"]

    def growth(b):  # with s = 1 it is Mathieu's equation
        return b - 1 - 0.05 * mathieu_a(0, 5 * b)

    assert found["value"] == pytest.approx(brentq(growth, 0.5, 1), rel=1e-5)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_an_infection_enters_without_changing_the_total(on_mesh):
    """Beyond beta = 1, S = 1/beta and I = 1 - S."""
    species = {
        "S": {"reaction": "I - beta*S*I", "diffusion": 1, "initial": 0.9},
        "I": {"reaction": "beta*S*I - I", "diffusion": 1, "initial": 0.1},
    }
    case = {"parameters": {"beta": 1.5}, "species": species, "domain": line(h=0.3)}
    case["analysis"] = {"state": "populated", "mesh": on_mesh}
    [found] = fvepp.analyze(case, vary="beta", range=(0.8, 1.6))["crossings"]
    assert abs(found["speed"]["re"]) == pytest.approx(1, rel=1e-3)
    assert found["direction"] == ("transcritical" if on_mesh else "unresolved")
    assert not on_mesh or found["slope"] == pytest.approx({"S": -1, "I": 1}, rel=1e-3)


@pytest.mark.slow
def test_the_slower_disperser_wins():
    """Dockery, Hutson, Mischaikow and Pernarowski (1998)."""
    species = {
        name: {"reaction": f"{name}*(1 + 0.8*cos(pi*x) - u - v)", "diffusion": rate}
        for name, rate in (("u", "d"), ("v", 0.1))
    }
    case = {"parameters": {"d": 0.3}, "species": species, "domain": line(1)}
    report = fvepp.analyze(case, vary="d", range=(0.02, 0.5))
    assert np.ravel(report["stable"]) == pytest.approx([0.02, 0.1, 0.1, 0.5])


@pytest.mark.slow
def test_an_invader_that_ousts_the_resident_is_said():
    river = {"initial": 0.5, "boundary": {"right": {"outflow": True}}}
    species = {
        "u": {"reaction": "u*(1 - u - v)", "diffusion": 0.3, "advection": "q", **river},
        "v": {"reaction": "v*(0.9 - u - v)", "diffusion": 1.2, "advection": "q/2", **river},
    }
    case = {"parameters": {"q": 0.3}, "species": species, "domain": line(4)}
    report = fvepp.analyze(case, "analysis.state=populated", vary="q", range=(0.2, 0.5))
    assert any("v replaces u" in note for note in report["notes"])


@pytest.mark.slow
def test_a_fast_river_has_no_false_fold_and_no_trusted_invasion_rate():
    sides = {"left": {"value": 0}, "right": {"outflow": True}}
    case = one("u*(1 - u)", line(10, h=0.025), 0.1, {"q": 0.3}, advection="q", boundary=sides)
    report = fvepp.analyze(case, vary="q", range=(0.1, 1.2))
    assert report["unresolved"] and all(c["direction"] != "fold" for c in report["crossings"])
    empty = fvepp.analyze(case, "parameters.q=0.8")
    assert "Péclet" in empty["unresolved"][0]


def test_a_patch_between_the_vertices_is_not_passed_over():
    case = one("u*(50*exp(-((x - 5.2)/0.03)^2) - 0.1 - u)", line(10, h=0.5), 1, {"a": 1})
    assert "finer than the cells" in fvepp.analyze(case)["unresolved"][0]


def test_neutral_roots_are_named():
    contacts = "2*(1 + 0.5*cos(x))*s*i - i"
    closed = {
        "s": {"reaction": f"-({contacts})", "diffusion": 1, "initial": 0.9},
        "i": {"reaction": contacts, "diffusion": 0.2, "initial": 0.1},
    }
    report = fvepp.analyze({"species": closed, "domain": line(3)})
    assert sum(report["state"]["mean"].values()) == pytest.approx(1)
    assert [root["cause"] for root in report["neutral_roots"]] == ["conservation"]
    ring = {
        "u": {"reaction": "0.1 - u + u^2*v", "diffusion": 1, "initial": "1 + 0.3*cos(pi*x/5)"},
        "v": {"reaction": "0.9 - u^2*v", "diffusion": 40, "initial": 0.9},
    }
    case = {"species": ring, "domain": line(10, periodic=True), "analysis": {"state": "populated"}}
    report = fvepp.analyze(case)
    assert [root["cause"] for root in report["neutral_roots"]] == ["symmetry"]
    assert report["regime"] == "neutral"


def test_a_pattern_from_a_result_and_critical_in_a_case(tmp_path):
    run = {"parameters.tau": 0, "time.end": 300, "output.picture": False, "domain.h": 0.03}
    fvepp.run(PATTERN, run, out=tmp_path / "r")
    again = {"analysis.state": str(tmp_path / "r"), "parameters.tau": "critical()"}
    report = fvepp.analyze(PATTERN, again | {"species.prey.initial": "equilibrium"})
    assert report["parameters"]["tau"] == pytest.approx(1.98763, rel=1e-3)


@pytest.mark.parametrize(
    "demo",
    [
        pytest.param("kovacs/hexagon-above", marks=pytest.mark.slow),
        pytest.param("burger/example2-patterns", marks=pytest.mark.slow),
        None,
    ],
)
def test_forced_onto_the_mesh_a_uniform_state_has_its_separated_threshold(demo):
    case = ROOT / f"demos/{demo}.toml" if demo else {"model": "lotka-volterra", "domain": line(4)}
    keys = {"parameters.tau": 1.8}
    modes, mesh = (
        fvepp.analyze(case, keys | {"analysis.mesh": forced}, range=(1, 2))["critical"]
        for forced in (False, True)
    )
    assert "error" in mesh
    assert (mesh["value"], mesh["omega"]) == pytest.approx((modes["value"], modes["omega"]), 1e-6)
    assert mesh["amplitude"] == pytest.approx(modes["amplitude"], rel=1e-3)


def test_two_ranks_analyse_the_river_and_write_its_shapes(tmp_path):
    case = write_case(tmp_path, RIVER)
    words = "--json", "--range", 1.5, 2.1, "--plot", tmp_path / "p"
    report = json.loads(command("analyze", case, *words, ranks=2)[0])
    alone = fvepp.analyze(case, range=(1.5, 2.1))
    assert report["critical"]["value"] == pytest.approx(alone["critical"]["value"], rel=1e-7)
    state = meshio.read(tmp_path / "p/state.xdmf")
    assert state.point_data["u"].max() == pytest.approx(alone["state"]["max"]["u"])
    assert (tmp_path / "p/mode.xdmf").is_file()


def test_verify_on_the_river():
    report = fvepp.analyze(RIVER, {"domain.h": 0.1}, range=(1.5, 2.1), verify=True)
    assert report["verification"]["agrees"]


@pytest.mark.slow
def test_verify_on_the_disk():
    assert fvepp.analyze(ROUND, {"domain.h": 0.05}, verify=True)["verification"]["agrees"]


@pytest.mark.slow
def test_a_chart():
    case = one("r*u*(1 - u(t - tau))", line(), 1, {"tau": 1, "r": 2}, boundary=ZERO)
    chart = fvepp.analyze(case, chart=("r", 2, 4))["chart"]
    assert chart["columns"][0]["stable"][0][1] == pytest.approx(1.582406, rel=1e-3)


@pytest.mark.slow
def test_dense_eigenvalues_confirm_a_drawn_line_and_notice_a_wrong_threshold():
    case = draw(5, 3, ["heterogeneous"])[1]
    report = json.loads(json.dumps(fvepp.analyze(case)))
    assert not any(finding.outcome for finding in dense_eigenvalues((case, report)))
    report["stable"][0][1] = report["crossings"][0]["value"] = 1.001 * report["stable"][0][1]
    assert any(finding.outcome for finding in dense_eigenvalues((case, report)))


def test_a_state_that_is_not_found_is_said_with_a_remedy():
    case = one("4*exp(u)", line(1), boundary=ZERO, initial=0)
    with pytest.raises(fvepp.FveppError, match=r"no steady state was found.*initial"):
        fvepp.analyze(case)
