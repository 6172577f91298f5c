"""The ``--submission`` option of ``pytest tests/solutions``.

It is a plugin, not part of a conftest.py, because pytest must know the option before it looks for
conftest files. Otherwise it takes the path for a test folder and runs any conftest.py in it.
"""

from pathlib import Path
from typing import Any


def pytest_addoption(parser: Any) -> None:
    """Register the option."""
    parser.addoption(
        "--submission",
        type=Path,
        metavar="PATH",
        help="run the solution tests on this notebook, folder or zip instead of solutions/",
    )
