"""A slice of the trial passes, its reference is right on known answers, and it can fail."""

import copy
import os
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

from trial import command, compare, product
from trial.cases import draw
from trial.compare.subjects import Analysis
from trial.compare.trajectories import refusal, snapshots
from trial.examine import examine, findings_of
from trial.families import FAMILIES, WITH_TERMS
from trial.findings import Finding, Outcome
from trial.reference import term_hopf
from trial.reference.equilibria import Branch, all_equilibria
from trial.reference.hopf import lyapunov_coefficient
from trial.reference.roots import direct_growth, mode_past
from trial.reference.simulation import Simulation
from trial.reference.system import System
from trial.reference.term_simulation import TermSimulation
from trial.reference.terms import TermSystem, system_of
from trial.tally import Record, passed
from trial.workers import in_parallel

HUTCHINSON = {
    "parameters": {"tau": 2.0, "L": 2.0},
    "species": {
        "u": {"reaction": "u*(1 - u(t - tau))", "diffusion": 1, "initial": "0.5 + 0.1*cos(x)"}
    },
    "domain": {"shape": "interval", "size": "L", "h": 0.5001},
    "analysis": {"vary": "tau"},
    "time": {"end": 100},
    "output": {"picture": False, "probes": {"p": [0.5]}},
}


def faults(comparisons, subject):
    found = [finding for one in comparisons for finding in findings_of(one, subject)]
    return {finding.kind for finding in found if finding.outcome}


def with_reaction(reaction, **parameters):
    case = copy.deepcopy(HUTCHINSON)
    case["species"]["u"]["reaction"] = reaction
    case["parameters"] |= parameters
    return System(case)


@pytest.mark.parametrize("number", [1, 2, 6, 7, 10, 11, 17, 20, 22, 24, 33, 37])
def test_a_slice_agrees(number):
    findings = examine(draw(1, number, ["plain"])[1])
    assert findings
    assert [finding for finding in findings if finding.outcome] == []


def test_every_family_draws_the_same_case_again():
    for family in FAMILIES:
        assert draw(2, 0, [family.__name__]) == draw(2, 0, [family.__name__])


def test_only_one_module_imports_the_product():
    imports = re.compile(r"^\s*(from|import) fvepp", re.MULTILINE)
    users = [p.name for p in ROOT.glob("trial/**/*.py") if imports.search(p.read_text("utf-8"))]
    assert users == ["product.py"]


def test_the_reference_knows_hutchinsons_equation():
    system, one = System(HUTCHINSON), np.ones(1)
    assert np.ravel(all_equilibria(system)) == pytest.approx([0, 1])
    for part, mode in ((0.9999, None), (1.0001, 0.0)):
        assert mode_past(system.linearize(one, {"tau": part * np.pi / 2}), 0.0) == mode
    critical = {"tau": np.pi / 2}
    assert direct_growth(system.linearize(one, critical), 0.0) == pytest.approx(0, abs=1e-10)
    # The cycle's amplitude is √(40 δ/(3π − 2)) at δ past π/2, where Re λ′ = 1/(1 + π²/4).
    l1 = -(3 * np.pi - 2) / 10 / (1 + np.pi**2 / 4)
    assert lyapunov_coefficient(system, one, critical, 1.0, 0.0)[0] == pytest.approx(l1)


def test_the_reference_stops_at_a_fold():
    branch = Branch(with_reaction("u*(1 - u) - E", E=0.16), np.array([0.8]), "E")
    assert branch.state(0.2499) == pytest.approx([0.51])
    assert branch.state(0.2501) is None


def test_the_reference_integrates_delays_and_pulses():
    system = with_reaction("where(mod(t, P) < W, 100, 0) - u(t - tau)", P=1.5, W=0.001)
    system.case["species"]["u"]["initial"] = 1
    fields = Simulation(system, None, 1e-8).fields(np.array([3.0]))
    # Past t = 2 the delay returns the fall 1 − t, and the first pulse.
    assert fields == pytest.approx(1 + 0.2 - 2 - (0.5 + 0.1 * 0.9995), abs=1e-6)


@pytest.fixture(scope="module")
def analysis():
    return product.analyze(System(HUTCHINSON))


@pytest.fixture(scope="module")
def run():
    return product.run(System(HUTCHINSON))


def test_true_answers_pass(analysis, run):
    assert run.summary["observed"]["behaviour"] == "oscillating"
    assert faults(compare.OF_ANALYSES, analysis) | faults(compare.OF_RUNS, run) == set()


@pytest.mark.parametrize(
    ("kind", "corrupt"),
    [
        ("equilibrium invented", lambda r: r["equilibria"][0].update(values={"u": 1e-14})),
        ("equilibrium lost", lambda r: r["equilibria"].pop(0)),
        ("wrong state", lambda r: r["equilibria"][0].update(selected=True)),
        ("wrong regime", lambda r: r.update(regime="stable")),
        ("wrong regime", lambda r: r.update(regime="pattern")),
        ("wrong rightmost root", lambda r: r["rightmost"].update(re=0.1)),
        ("wrong rightmost root", lambda r: r["rightmost"].update(r["roots"][0]["roots"][3])),
        ("unstable window missed", lambda r: r.update(stable=[[0, 1.572]])),
        ("stable window missed", lambda r: r.update(stable=[[0, 1.569]])),
        ("false claim for every delay", lambda r: r.update(stable_for_every_delay=True)),
        ("misleading headline", lambda r: r.update(range=[0.4, 10])),
        ("misleading headline", lambda r: r.update(critical=r["crossings"][1])),
        ("false crossing", lambda r: r["crossings"][0].update(omega=1.01)),
        ("wrong nearest", lambda r: r.update(nearest=[])),
        ("wrong nearest", lambda r: r.update(nearest=r["crossings"][:2])),
        ("wrong Hopf direction", lambda r: r["crossings"][0].update(direction="subcritical")),
        ("wrong Hopf direction", lambda r: r["crossings"][0].update(l1=-0.22)),
    ],
)
def test_a_corrupted_report_is_caught(analysis, kind, corrupt):
    report = copy.deepcopy(analysis.report)
    corrupt(report)
    assert kind in faults(compare.OF_ANALYSES, Analysis(analysis.system, report))


def test_a_direction_at_a_kink_is_caught(analysis):
    kinked = with_reaction("u*(1 - u(t - tau)) - u*(u - 1)*abs(u - 1)")
    assert faults(compare.OF_ANALYSES, Analysis(kinked, analysis.report)) == {
        "Hopf direction at a kink"
    }


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("false behaviour", {"behaviour": "steady", "period": None}),
        ("false behaviour", {"behaviour": "settling", "period": None}),
        ("false behaviour", {"behaviour": "irregular", "period": None}),
        ("false period", {"period": 8.8055 / 2}),
        ("false period", {"period": 8.8055 * 2}),
        ("false period", {"period": 8.8055 * 1.05}),
        ("false uniformity", {"uniform": False}),
    ],
)
def test_a_false_observation_is_caught(run, kind, claim):
    corrupted = copy.copy(run)
    corrupted.reference = run.reference
    corrupted.summary = run.summary | {"observed": run.summary["observed"] | claim}
    assert faults(compare.OF_RUNS, corrupted) == {kind}


def test_a_wrong_trajectory_and_false_advice_are_caught(run):
    assert "wrong trajectory" in faults(compare.OF_RUNS, replace(run, fields=1.05 * run.fields))
    assert refusal(run.system, "the kinetics are too stiff").outcome is Outcome.DISAGREES


def with_terms(crowding="u(t - tau)", kernel=None, domain=None, **keys):
    """Hutchinson's equation on a longer habitat, for a shorter time."""
    case = copy.deepcopy(HUTCHINSON)
    case["parameters"] |= {"tau": 1.0, "L": 8.0}
    case["species"]["u"] |= {
        "reaction": f"u*(1 - {crowding})",
        "initial": "0.6 + 0.4*cos(x)",
    } | keys
    case["domain"] |= {"h": 0.20001} | (domain or {})
    case["time"] = {"end": 6} | ({"longest_lag": 3} if "t - tau*" in crowding else {})
    return TermSystem(case | ({"kernels": {"G": kernel}} if kernel else {}))


def gamma(shape, **keys):
    return {"delay": "gamma", "mean": "tau", "shape": shape} | keys


def window(weight):
    return {"delay": weight, "from": 0, "to": "2*tau"}


def test_a_quarter_of_the_models_have_further_terms():
    assert sum(WITH_TERMS.values()) / sum(FAMILIES.values()) == pytest.approx(0.25, abs=0.02)
    for family in FAMILIES:
        system = system_of(draw(2, 0, [family.__name__])[1])
        assert isinstance(system, TermSystem) == (family in WITH_TERMS)


@pytest.mark.parametrize(
    ("kernel", "critical"), [(gamma(2), 4.0), (window("uniform"), np.pi**2 / 4)]
)
def test_the_reference_knows_the_thresholds_of_kernels(kernel, critical):
    system, one = with_terms("G(u)", kernel), np.ones(1)
    for part, mode in ((0.9999, None), (1.0001, 0.0)):
        assert mode_past(system.linearize(one, {"tau": part * critical}), 0.0) == mode
    assert direct_growth(system.linearize(one, {"tau": critical}), 0.0) == pytest.approx(
        0, abs=1e-9
    )


def test_the_references_two_lyapunov_coefficients_agree():
    arguments = np.ones(1), {"tau": np.pi / 2}, 1.0, 0.0
    l1 = term_hopf.lyapunov_coefficient(TermSystem(HUTCHINSON), *arguments)[0]
    assert l1 == pytest.approx(lyapunov_coefficient(System(HUTCHINSON), *arguments)[0])


def test_the_references_two_integrators_agree_on_a_linear_chain():
    system, times = with_terms("G(u)", gamma(1)), np.linspace(0, 6, 7)
    chain = with_terms("w").case
    chain["species"]["w"] = {"reaction": "(u - w)/tau", "initial": chain["species"]["u"]["initial"]}
    expected = Simulation(System(chain), None, 1e-8).fields(times)[:, :1]
    assert TermSimulation(system, None).fields(times) == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def kernel_analysis():
    system = with_terms("G(u^2)", gamma(2.5))
    system.case["analysis"]["range"] = [0.1, 2]
    return product.analyze(system)


@pytest.mark.parametrize(
    ("kind", "corrupt"),
    [
        (None, lambda r: None),
        ("wrong regime", lambda r: r.update(regime="oscillation")),
        ("wrong rightmost root", lambda r: r["rightmost"].update(re=-0.5)),
        ("wrong rightmost root", lambda r: r["rightmost"].update(re=-2.5, im=0.0)),
        ("unstable window missed", lambda r: r.update(stable=[[0.1, 1.002 * r["stable"][0][1]]])),
        ("stable window missed", lambda r: r.update(stable=[[0.1, 0.998 * r["stable"][0][1]]])),
        ("misleading headline", lambda r: r.update(critical=None)),
        ("false crossing", lambda r: r["crossings"][0].update(omega=1.0)),
        ("wrong Hopf direction", lambda r: r["crossings"][0].update(l1=1.01 * r["critical"]["l1"])),
    ],
)
def test_a_corrupted_report_with_a_kernel_is_caught(kernel_analysis, kind, corrupt):
    report = copy.deepcopy(kernel_analysis.report)
    corrupt(report)
    found = faults(compare.OF_ANALYSES, Analysis(kernel_analysis.system, report))
    assert kind in found if kind else not found


def near(radius, **keys):
    return {"space": "uniform", "radius": radius} | keys


# Each term, and the same with a mistake that an implementation might make.
MISTAKES = {
    "memory": [with_terms(diffusion={"u": 1, k: "0.5*u"}) for k in ("u(t - tau)", "u(t - L)")],
    "gamma": [with_terms("G(u^2)", gamma(shape)) for shape in (1.5, 2)],
    "product": [with_terms(crowding, gamma(1)) for crowding in ("G(u^2)", "G(u)^2")],
    "weight": [with_terms("G(u)", window(weight)) for weight in ("s/2", "uniform")],
    "wandering": [with_terms("G(u)", gamma(2, diffusion=rate)) for rate in (1, 0)],
    "mean": [with_terms(crowding) for crowding in ("mean(u)", "u")],
    "walls": [with_terms("G(u)", near(3, walls=walls)) for walls in ("reflect", "rescale")],
    "ring": [with_terms(domain={"periodic": joined}) for joined in (True, False)],
    "outflow": [with_terms(advection=0.5, boundary=b) for b in ({"right": {"outflow": True}}, {})],
    "lag": [with_terms(f"u(t - tau*{part})") for part in ("(0.5 + u/2)", "1")],
    "shore": [with_terms(boundary={"left": {"flux": f"1 - {u}"}}) for u in ("u(t - tau)", "u")],
}


@pytest.mark.parametrize("term", MISTAKES)
def test_a_mistaken_term_is_caught_in_a_run(term):
    right, mistaken = MISTAKES[term]
    run = product.run(right)
    assert faults([snapshots], run) == set()
    assert faults([snapshots], replace(run, system=mistaken)) == {"wrong trajectory"}


def test_a_wrong_well_mixed_run_is_caught():
    run = product.run(system_of(draw(1, 0, ["well_mixed"])[1]))
    assert faults(compare.OF_RUNS, run) == set()
    assert faults([snapshots], replace(run, fields=1.02 * run.fields))


def test_a_current_between_walls_must_go_to_the_mesh(monkeypatch, analysis):
    def refuse(_):
        raise product.Refusal("out of luck")

    case = with_terms(advection=0.5).case
    del case["time"]
    assert [f.kind for f in examine(case)] == ["analyses rightly moved to the mesh"]
    for answer, outcome in ((refuse, Outcome.UNRESOLVED), (lambda _: analysis, Outcome.DISAGREES)):
        monkeypatch.setattr(product, "analyze", answer)
        assert [f.outcome for f in examine(case)] == [outcome]


def test_a_traceback_is_a_failure_and_not_a_refusal(monkeypatch):
    def refuse(_):
        raise product.Refusal("not supported")

    monkeypatch.setattr(product, "analyze", lambda _: 1 / 0)
    monkeypatch.setattr(product, "run", refuse)
    assert [f.outcome for f in examine(HUTCHINSON)] == [Outcome.FAILS, Outcome.UNRESOLVED]


def test_two_percent_may_be_unresolved():
    good = Record("good", {}, [], 0.0)
    refused = Record("refused", {}, [Finding("refused", "", Outcome.UNRESOLVED)], 0.0)
    assert passed([refused] + [good] * 49)
    assert not passed([refused] + [good] * 48)


def test_a_failing_case_is_written_and_printed(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(command, "examine", lambda _: [Finding("a kind", "a detail")])
    monkeypatch.setattr(command, "in_parallel", lambda f, tasks, _: [(t, f(t)) for t in tasks])
    assert command.main(["--seed", "3", "--models", "1", "--out", str(tmp_path)]) == 1
    (path,) = tmp_path.iterdir()
    text = path.read_text("utf-8")
    assert text.startswith(f"# fvepp analyze {path}\n#   silent disagreement: a kind: a detail")
    assert tomllib.loads(text) == draw(3, 0)[1]
    assert text in capsys.readouterr().out


def test_a_dead_worker_is_reported_and_replaced():
    assert dict(in_parallel(abs, [-1, -2, -3], 2)) == {-1: 1, -2: 2, -3: 3}
    assert dict(in_parallel(os._exit, [1, 2], 1)) == {1: None, 2: None}
