import csv
import json

import pytest
from helpers import LV, command, scalar, write_case

import fvepp

MIXED = LV | {
    "species": {"prey": {"initial": "equilibrium + 1"}, "predator": {"initial": "equilibrium"}},
    "domain": {"shape": "interval", "size": 4, "h": 1},
    "time": {"end": 200},
}


def test_a_sweep_on_two_ranks_survives_a_failed_member_and_resumes(tmp_path):
    words = (
        "sweep",
        write_case(tmp_path, MIXED),
        "--vary",
        "tau=-1,0.5,5",
        "--out",
        tmp_path / "out",
    )
    command(*words, ranks=2, status=1)
    with (tmp_path / "out/sweep.csv").open() as file:
        failed, steady, cycling = csv.DictReader(file)
    assert (failed["status"], "negative" in failed["message"]) == ("failed", True)
    table = json.loads((tmp_path / "out/sweep.json").read_text())
    assert table["thresholds"][0]["value"] == pytest.approx(1.8828123)
    assert float(steady["prey_max"]) == pytest.approx(25 / 7, rel=1e-6)
    assert float(cycling["prey_max"]) == pytest.approx(9.70197, rel=1e-3)
    assert (tmp_path / "out/diagram.png").exists()
    assert "--resume" in command(*words, status=2)[1]
    (tmp_path / "out/members/0002.json").unlink()
    _, err = command(*words, "--resume", status=1)
    assert ("member 1 " in err, "member 2 " in err) == (False, True)


def test_a_members_warning_reaches_the_table(tmp_path):
    case = scalar("-30*u", time={"scheme": "imex-euler"})
    table = fvepp.sweep(case, {"time.step": [0.05, 0.001]}, out=tmp_path)  # stable, but overshoots
    assert ["large corrections" in row.get("message", "") for row in table["rows"]] == [True, False]


def test_a_grid_of_analyses_has_the_predicted_thresholds(tmp_path):
    table = fvepp.sweep(LV, {"tau": [1, 2, 3], "a1": [2, 3]}, out=tmp_path, analyze=True)
    assert len(table["rows"]) == 6
    assert table["thresholds"][0] == {
        "value": pytest.approx(1.8828123),
        "kind": "hopf",
        "mu": 0,
        "fixed": {"a1": 2},
    }
    for row in table["rows"]:
        assert (row["growth_rate"] > 0) == (row["tau"] > row["critical_value"])
    with pytest.raises(fvepp.InputError, match="differs"):
        fvepp.sweep(LV, {"tau": [1]}, out=tmp_path, analyze=True, resume=True)


@pytest.mark.parametrize("vary", ["tua=1,2", "tau=1:2:0.5", "tau", "time.edn=1,2"])
def test_a_bad_vary_is_bad_input(tmp_path, vary):
    command(
        "sweep", write_case(tmp_path, MIXED), "--vary", vary, "--out", tmp_path / "out", status=2
    )
    assert not (tmp_path / "out").exists()
