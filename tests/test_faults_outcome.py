"""The closing sentence, on cases whose spatial means mislead."""

import pytest
from helpers import ROOT

import fvepp

FAULTS = ROOT / "tests/faults"


def test_chaos_has_no_period():
    observed = fvepp.run(FAULTS / "chaos.toml").summary["observed"]
    assert observed == {"behaviour": "irregular", "period": None, "uniform": True}


def test_a_doubled_cycle_has_the_period_of_both_loops():
    observed = fvepp.run(FAULTS / "chaos.toml", {"parameters.tau": 14}).summary["observed"]
    period = pytest.approx(83.35, rel=5e-4)
    assert observed == {"behaviour": "oscillating", "period": period, "uniform": True}


def test_a_hump_is_not_uniform_however_high_it_began():
    result = fvepp.run(FAULTS / "hump.toml")
    assert result.summary["observed"] == {"behaviour": "steady", "period": None, "uniform": False}
    assert result.field("u").max() == pytest.approx(0.978, abs=5e-4)
    assert result.summary["species"]["u"]["wavenumber"] is None


def test_spreading_is_no_oscillation_and_its_edge_is_the_front():
    summary = fvepp.run(FAULTS / "spreading.toml").summary
    assert summary["observed"] == {"behaviour": "changing", "period": None, "uniform": False}
    barenblatt = 12**0.5 * (8 ** (1 / 3) - 4.5 ** (1 / 3)) / 3.5
    assert summary["species"]["u"]["front"]["speed"] == pytest.approx(barenblatt, rel=0.01)


def test_a_standing_wave_has_twice_the_period_of_its_mean():
    observed = fvepp.run(FAULTS / "standing-wave.toml").summary["observed"]
    period = pytest.approx(4.675, rel=5e-4)
    assert observed == {"behaviour": "oscillating", "period": period, "uniform": False}
