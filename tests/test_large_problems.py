"""Large meshes, large communities, and the cache of modes."""

import json

import h5py
import numpy as np
import pytest
from helpers import command, final, interval, scalar, system, write_case
from scipy.special import lambertw

import fvepp
from fvepp.analysis.habitat import mesh_spectrum
from fvepp.analysis.linear import single_delay
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.roots import roots
from fvepp.case.settings import Domain
from fvepp.habitat import build
from fvepp.habitat.mesh import faces

ELL = ((0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2))
HOLE = ((0.3, 0.3), (0.7, 0.35), (0.4, 0.6))


@pytest.fixture
def filling(monkeypatch):
    """Small meshes are made as large ones are."""
    monkeypatch.setattr(build, "_FILLED_FROM", 0)


@pytest.mark.usefixtures("filling")
@pytest.mark.parametrize(
    ("keys", "area"),
    [
        ({"shape": "disk", "size": (1.0,)}, np.pi),
        ({"shape": "hexagon", "size": (1.0,)}, 1.5 * np.sqrt(3)),
        ({"shape": "polygon", "rings": (ELL, HOLE)}, 3 - 0.0575),
        ({"shape": "square", "size": (2.0, 2.0), "outlines": {"plot": HOLE}}, 4),
    ],
)
def test_a_filled_mesh_is_whole_delaunay_and_mostly_equilateral(keys, area):
    mesh = build.build_mesh(Domain(h=0.02, **keys))
    assert mesh.volumes.sum() == pytest.approx(area, rel=1e-4 if area == np.pi else 1e-12)
    assert np.isclose(mesh.volumes, np.sqrt(3) / 4 * 0.02**2, rtol=1e-9, atol=0).mean() > 0.7
    edges, counts = np.unique(np.sort(faces(mesh.cells, 2)), axis=0, return_counts=True)
    assert counts.max() == 2
    assert np.array_equal(edges[counts == 1], np.unique(mesh.exterior, axis=0))
    corners, cotangents = mesh.points[mesh.cells], {}
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        products = ((corners[:, a] - corners[:, c]) * (corners[:, b] - corners[:, c])).sum(axis=1)
        for edge, value in zip(
            np.sort(mesh.cells[:, [a, b]]), products / mesh.volumes, strict=True
        ):
            cotangents[tuple(edge)] = cotangents.get(tuple(edge), 0) + value
    assert min(cotangents.values()) > -1e-9
    if keys["shape"] == "disk":
        assert np.hypot(*mesh.points[mesh.exterior].T) == pytest.approx(1, abs=1e-9)
    if "outlines" in keys:
        assert mesh.volumes[mesh.zones["plot"]].sum() == pytest.approx(0.0575)


def test_a_run_resumes_on_the_mesh_that_gmsh_alone_made(tmp_path, monkeypatch):
    case = scalar("u*(1 - u)", "1 + cos(x)/2", 1, 1, {"shape": "square", "size": 3, "h": 0.15})
    whole = fvepp.run(case)
    with pytest.raises(fvepp.RunError, match="max_steps"):
        fvepp.run(case, {"time.max_steps": 10}, out=tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        state = json.loads(file["state"][()].tobytes())
        del state["may_fill"], file["state"]
        file["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
    monkeypatch.setattr(build, "_FILLED_FROM", 0)
    assert len(fvepp.run(case).points) != len(whole.points)
    assert final(fvepp.run(case, out=tmp_path, resume=True)) == pytest.approx(final(whole))


@pytest.mark.parametrize("seed", range(6))
def test_both_eigenproblems_give_the_same_first_delays(seed, monkeypatch):
    random = np.random.default_rng(seed)
    instant, delayed = random.normal(size=(2, 6, 6))
    delayed[: seed % 3 * 2] = 0
    linear = Linear(instant - np.eye(6), delayed[None], np.ones(1), np.diag(random.random(6)))
    halved = single_delay.first_delays(linear, mu := np.array([0, 0.5, 2]))
    monkeypatch.setattr(single_delay, "_FEW_SPECIES", 6)
    plain = single_delay.first_delays(linear, mu)
    assert len(plain) > 0
    assert np.array([halved.value, halved.omega]) == pytest.approx(
        np.array([plain.value, plain.omega]), rel=1e-8
    )


@pytest.mark.parametrize("behind", [0, 0.3])
def test_a_ring_of_twelve_competitors(behind):
    ring = {
        f"u{k}": f"u{k}*(1 - u{k}(t - tau) - 0.3*u{(k + 1) % 12} - {behind}*u{(k - 1) % 12})"
        for k in range(12)
    }
    report = fvepp.analyze(system({"tau": 1}, **ring), range=(0, 5))
    # Each wave around the ring obeys λ = -a - u exp(-λτ).
    u, turns = 1 / (1.3 + behind), np.exp(2j * np.pi * np.arange(12) / 12)
    a = u * (0.3 * turns + behind / turns)
    omega = np.sqrt(u**2 - a.real**2) - a.imag
    delays = np.unique((-np.angle(-(1j * omega + a)) % (2 * np.pi) / omega).round(9))
    assert [c["value"] for c in report["crossings"]] == pytest.approx(delays[delays < 5], rel=1e-7)
    rightmost = (lambertw(-u * np.exp(a)[:, None], [-1, 0, 1]) - a[:, None]).real.max()
    assert report["rightmost"]["re"] == pytest.approx(rightmost, rel=1e-9)
    assert not report["unresolved"]


def test_modes_are_solved_once_and_again_if_the_cache_is_damaged(tmp_path, monkeypatch):
    solved, solve = [], mesh_spectrum._solve
    monkeypatch.setattr(mesh_spectrum, "cache_folder", lambda _: tmp_path)
    monkeypatch.setattr(mesh_spectrum, "_solve", lambda *given: solved.append(1) or solve(*given))
    triangle = {"shape": "polygon", "points": [[0, 0], [1, 0], [0, 1]]}
    case = system(u=("u*(1 - u)", 1)) | {"domain": triangle}
    first, count = fvepp.analyze(case)["modes"], len(solved)
    assert first[:3] == pytest.approx(np.pi**2 * np.arange(3), rel=1e-5)
    assert (fvepp.analyze(case)["modes"], len(solved)) == (first, count)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert fvepp.analyze(case)["modes"] == pytest.approx(first)
    assert len(solved) == 2 * count > 0


@pytest.mark.parametrize("count", [2, 3, 10])
def test_a_chain_of_like_species_has_repeated_roots(count):
    chain = {f"u{k}": f"u{k}*({f'u{k - 1}' if k else 1} - u{k}(t - tau))" for k in range(count)}
    case = system({"tau": 1.7}, **chain) | {"analysis": {"near": dict.fromkeys(chain, 1)}}
    report = fvepp.analyze(case)
    root, critical = report["rightmost"], report["critical"]
    assert complex(root["re"], root["im"]) == pytest.approx(lambertw(-1.7) / 1.7, rel=1e-7)
    assert critical["value"] == pytest.approx(np.pi / 2, rel=1e-9)
    assert (critical["destabilizing"], critical["direction"]) == (True, "degenerate")
    assert not report["unresolved"]


def test_a_repeated_root_is_found_where_all_species_act_on_each_other():
    mixing = np.random.default_rng(0).normal(size=(4, 4))
    instant = mixing @ np.eye(4, k=-1) @ np.linalg.inv(mixing)
    linear = Linear(instant, -np.eye(4)[None], np.ones(1), np.zeros((4, 4)))
    assert roots(linear, 0.0)[0] == pytest.approx(lambertw(-1), abs=1e-3)


def test_a_damaged_form_in_the_cache_is_compiled_again(tmp_path):
    case, cache = write_case(tmp_path, scalar("-u")), {"FVEPP_CACHE": str(tmp_path / "cache")}
    command("run", case, "--out", tmp_path / "a", "--set", "output.picture=false", env=cache)
    (form,) = tmp_path.glob("cache/forms/*.so")
    form.write_bytes(b"")
    command("run", case, "--out", tmp_path / "b", "--set", "output.picture=false", env=cache)
    assert form.stat().st_size > 0


@pytest.mark.parametrize("step", [1e-3, -1e-3])
def test_the_fastest_of_a_chain_of_nearly_like_species_oscillates_as_if_alone(step):
    chain = {
        f"u{k}": f"{1 + step * k}*u{k}*({f'u{k - 1}' if k else 1} - u{k}(t - tau))"
        for k in range(7)
    }
    case = system({"tau": 1}, **chain) | {"analysis": {"near": dict.fromkeys(chain, 1)}}
    critical, (name, rate) = (
        fvepp.analyze(case)["critical"],
        max(("u0", 1), ("u6", 1 + 6 * step), key=lambda pair: pair[1]),
    )
    # Hutchinson's equation, for which the amplitude is known in closed form.
    assert critical["amplitude"][name] == pytest.approx(np.sqrt(40 * rate / (3 * np.pi - 2)), 1e-7)


def test_a_long_delay_that_closes_no_loop_moves_no_root():
    case = system({"tau": 50}, u=("u*(1 - u)", 1), v=("2*v*(u(t - tau) - v)", 1)) | interval(3)
    assert fvepp.analyze(case)["rightmost"]["re"] == pytest.approx(-1)
