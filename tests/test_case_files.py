import codecs
import copy
import json

import pytest
from helpers import LV, SMALL, command, scalar, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import fvepp
from fvepp.case.case import load
from fvepp.cli.main import execute

CLEAN = """# Bürger's model
model = "lotka-volterra"

[parameters]
tau = 2.5
a2 = 0.25

[species.prey]
reaction = "prey * (a1 - b11*prey^2/3 - b12*predator)"

[domain]
shape = "square"
size = 6
h = 0.5

[time]
end = 10
"""
PASTED = CLEAN.replace(
    "prey * (a1 - b11*prey^2/3 - b12*predator)", "prey × (a₁ − b11·prey²/3 – b12·predator)"
)
VARIANTS = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "western code page": CLEAN.replace("*prey^2", "×prey²").encode("cp1252"),
    "greek code page": CLEAN.replace("tau", "τ").replace("ü", "u").encode("cp1253"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "letter case": CLEAN.replace("[time]\nend", "[Time]\nEND")
    .replace("lotka-v", "Lotka_V")
    .replace("square", "SQUARE")
    .encode(),
    "quoted numbers": CLEAN.replace("2.5", '"2.5"').replace("= 6", "= ' 6 '").encode(),
    "pasted": PASTED.encode(),
    "greek key": CLEAN.replace("tau", "τ").encode(),
    "word processor": CLEAN.replace('"square"', "“square”").replace("h = ", "h\u00a0= ").encode(),
}


def meaning(case):
    return case.model.equation.sources, case.values, case.domain, case.time, case.output


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_saved_another_way_means_the_same(tmp_path, variant):
    (tmp_path / "clean.toml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "other.toml").write_bytes(VARIANTS[variant])
    assert meaning(load(tmp_path / "other.toml")) == meaning(load(tmp_path / "clean.toml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", "line 5, column 8.*tau = 2.5"),
        ("2.5", '"2,5"', "parameters.tau, position 2"),
        ("2.5", "1.2 * critical()", "needs quotes"),
        ("2.5", "nan", "parameters.tau.*not a finite"),
        ("2.5", "true", "parameters.tau.*expected a number"),
        ("2.5", "-1", "lag 'tau' of prey is -1"),
        ("tau", "tua", "parameters.tua.*Did you mean 'tau'"),
        ("tau", "Tau", "parameters.Tau.*Did you mean 'tau'"),
        ("end", "edn", "time.edn.*Did you mean 'end'"),
        ("end = 10", "end = 10\nEnd = 20", "twice"),
        ("end = 10", "end = 10\nseed = 1", "top of the file"),
        ("end = 10", "end = 10\nstep = 1\ntolerance = 1e-3", "not both"),
        ("size", "radius", "domain.radius.*takes 'size'"),
        ("square", "sqare", "Did you mean 'square'"),
        ("model =", "format = 99\nmodel =", "newer fvepp"),
    ],
)
def test_a_typing_error_is_named(tmp_path, old, new, message):
    (tmp_path / "typed.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(fvepp.InputError, match=f"typed.toml.*{message}"):
        load(tmp_path / "typed.toml")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.edn=5", "Did you mean 'end'"),
        ("tau=5", "parameters.tau"),
        ("parameters.tua=5", "Did you mean 'tau'"),
        ("species.pray.initial=1", "Did you mean 'prey'"),
        ("time.end", "section.key=value"),
        ("time.end=inf", "not a finite"),
        ("domain.h=1e-9", "vertices"),
        ("output.every=1e-9", "snapshots"),
        ("time.step=1e-12", "steps"),
        ("parameters.d1=-0.1", "diffusion coefficient is negative"),
        ("species.prey.diffusion=0.1*(3 - x)", "negative"),
        ("species.prey.diffusion=1 - prey", "negative"),
        ("species.prey.boundary.north.value=0", "no such side.*left, right, bottom, top, all"),
        ("parameters.a1={refuge=1, default=2}", "no uniform equilibrium"),
        ("species.prey.diffusion=1 + inside(refuge)", "no subdomain 'refuge'"),
        ("output.probes.far=[7, 1]", "outside the habitat"),
        ("species.prey.initial=sqrt(x - 3)", "not a finite"),
        ("solver.petsc.ksp_type=nonsense", "PETSc refuses"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, setting, message):
    case = write_case(tmp_path, SMALL)
    assert execute(["run", str(case), "--set", setting, "--out", str(tmp_path / "out")]) == 2
    with pytest.raises(fvepp.InputError, match=message):
        raise fvepp.InputError(capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_a_history_too_large_for_memory_is_refused():
    with pytest.raises(fvepp.InputError, match="delay history"):
        fvepp.check(SMALL, {"domain.h": 0.01, "time.step": 1e-7})


def test_overrides_replace_their_alternatives_and_extend_tables():
    case = load(
        SMALL | {"time": {"end": 1, "tolerance": 1e-4}},
        [
            "time.step=0.1",
            "domain.shape=disk",
            "domain.radius=2*a1",
            "species.prey.diffusion.predator=0.05",
        ],
    )
    assert (case.time.step, case.domain.size) == (0.1, (4.0,))
    assert all(case.model.equation.diffusion[0, :])


def _paths(table, prefix=()):
    for key, entry in table.items():
        yield (*prefix, key)
        if isinstance(entry, dict):
            yield from _paths(entry, (*prefix, key))


RICH = scalar("r*u*(1 - u(t - tau))", boundary={"left": {"value": 1}}, positive=True) | {
    "parameters": {"r": 1, "tau": 1},
    "output": {"every": 1, "probes": {"a": [0.5]}},
    "analysis": {"near": {"u": 1}, "vary": "r", "range": [0, 1]},
    "solver": {"form": "lumped", "petsc": {"ksp_type": "cg"}},
    "waves": {"speed": 1},
    "seed": 1,
}
JUNK = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "r", "u", "x", "1,5", "critical()", "disk"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["u", "value", "default", ""]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(_paths(RICH))), JUNK)
def test_any_value_anywhere_gives_a_case_or_a_clean_error(path, junk):
    document = table = copy.deepcopy(RICH)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = junk
    try:
        case = load(document)
    except fvepp.InputError as error:
        assert str(error).startswith("case")
    else:
        assert meaning(load(case.document))[0] == case.model.equation.sources


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=6), st.integers(0, 3))
def test_damaged_bytes_give_a_case_or_a_clean_error(tmp_path_factory, position, junk, dropped):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(CLEAN.encode()[:position] + junk + CLEAN.encode()[position + dropped :])
    try:
        assert load(path).model.names
    except fvepp.InputError as error:
        assert "damaged.toml" in str(error)


@pytest.mark.parametrize(
    "model", ["lotka-volterra", "cavani-farkas", "holling-tanner", "ratio-dependent", "wave-b"]
)
def test_a_new_case_is_valid_and_is_the_built_in_model(tmp_path, capfd, model):
    assert execute(["new", model]) == 0
    (tmp_path / "new.toml").write_text(capfd.readouterr().out, encoding="utf-8")
    assert (
        load(tmp_path / "new.toml").model.equation.sources
        == load({"model": model}).model.equation.sources
    )
    assert bool(fvepp.check(tmp_path / "new.toml")["cost"]) == (model != "wave-b")


WITHOUT_DOLFINX = (
    "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'petsc4py', 'mpi4py', 'gmsh']));"
    "from fvepp.cli.main import main; main()"
)


def test_without_dolfinx_analysis_works_and_run_says_how_to_get_it(tmp_path):
    case, program = write_case(tmp_path, SMALL | LV), ("-c", WITHOUT_DOLFINX)
    out, _ = command("analyze", case, "--json", program=program)
    assert json.loads(out)["critical"]["value"] == pytest.approx(1.8828123)
    assert "fvepp[solver]" in command("run", case, program=program, status=2)[1]
