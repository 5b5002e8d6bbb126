"""Every demo, small. `make demos` runs them at full size."""

import numpy as np
import pytest
from helpers import ROOT, final, script

from fvepp.case.case import load

expected = script("demos/expected.py")
run_all = script("demos/run_all.py")
RUNS = [demo for demo in expected.DEMOS if demo.command == "run"]
QUICK = (
    "burger/example1",
    "kovacs/cycle",
    "song/cycle",
    "song/decay",
    "song/steady-pattern",
    "waves/c",
)


def test_every_case_file_is_a_demo():
    files = {
        str(path.relative_to(ROOT / "demos").with_suffix(""))
        for path in ROOT.glob("demos/**/*.toml")
    }
    assert files == {demo.case for demo in expected.DEMOS}


@pytest.mark.parametrize(
    "demo", [d for d in RUNS if d.case not in QUICK], ids=lambda demo: demo.name
)
def test_a_short_run(tmp_path, demo):
    case = load(ROOT / "demos" / f"{demo.case}.toml")
    result = run_all.perform(
        demo,
        tmp_path,
        {"time.end": 6, "domain.h": 4 * case.domain.h, "output.picture": False},
        False,
    )
    assert result.summary["status"] == "finished"
    assert np.isfinite(final(result)).all()
    assert final(result).min() >= 0
    assert not case.model.equation.lags or case.model.queries or case.model.zones


@pytest.mark.parametrize(
    "demo",
    [d for d in expected.DEMOS if d.case in QUICK or d.suffix == "-dispersion"],
    ids=lambda demo: demo.name,
)
def test_the_quick_ones_at_full_size(tmp_path, demo):
    found = run_all.perform(demo, tmp_path, {"output.picture": False}, False)
    for expectation in demo.expectations:
        assert expectation.holds(expectation.measure(found)), expectation.what
