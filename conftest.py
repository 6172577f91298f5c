"""Settings shared by the unit tests, the doctests and nbval."""

from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib import pyplot

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
pyplot.switch_backend("agg")


def pytest_configure(config):
    # Set here, so that it is found from whatever folder pytest runs in.
    config.option.nbval_sanitize_with = str(Path(__file__).parent / "book/_tools/nbval.cfg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
