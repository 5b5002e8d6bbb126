"""Error control near a steady state, and undefined reactions."""

import pytest
from helpers import ROOT

import fvepp

FAULTS = ROOT / "tests/faults"


def test_steps_grow_as_a_pattern_settles():
    result = fvepp.run(FAULTS / "stalls-at-a-pattern.toml", {"output.picture": False})
    assert result.field("a").max() == pytest.approx(4.845381, rel=1e-6)
    assert result.summary["steps"] < 2500


@pytest.mark.parametrize("reaction", ["max(0, sqrt(u - 2))", "max(sqrt(u - 2), 0)"])
@pytest.mark.parametrize("command", [fvepp.run, fvepp.check])
def test_max_of_an_undefined_argument_is_refused_in_either_order(command, reaction):
    with pytest.raises(fvepp.InputError, match=r"species\.u\.reaction: at the start .* root"):
        command(FAULTS / "order-of-max.toml", {"species.u.reaction": reaction})
