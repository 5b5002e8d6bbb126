import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONUNBUFFERED", None)  # commands must buffer their output, as they do for users

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def two_cases(tmp_path, monkeypatch):
    """Works in a new folder, where a.toml grows to 2 and b.toml to 7."""
    from clusters import growth
    from helpers import write_case

    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, growth(2), "a.toml")
    write_case(tmp_path, growth(7), "b.toml")
