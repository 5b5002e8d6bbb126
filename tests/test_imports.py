"""What importing the package does."""

import pytest
from helpers import command

pytestmark = pytest.mark.usefixtures("two_cases")


def test_importing_starts_nothing_and_dolfinx_can_follow():
    script = (
        "import sys, importlib.util, fvepp; importlib.util.find_spec('dolfinx');"
        "assert not {'mpi4py', 'numpy'} & set(sys.modules); import dolfinx;"
        "print(fvepp.run('a.toml').summary['status'])"
    )
    assert command(program=("-c", script))[0] == "finished\n"
