"""The script that reruns the chapters on other seeds must catch a check that rests on its seed."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
from scipy import stats

import vrlib as vr

SCRIPT = Path(__file__).parents[2] / "benchmarks/other_seeds.py"


def test_checks_that_hold_on_one_seed_only_are_listed(tmp_path):
    uniform = np.random.default_rng(1).random()
    mean = vr.estimate(vr.Problem(np.sin, stats.norm()), n=1_000, rng=1).value
    source = f"""
import numpy as np, vrlib as vr
from scipy import stats
result = vr.estimate(vr.Problem(np.sin, stats.norm()), n=1_000, rng=1)
assert np.random.default_rng(1).random() == {uniform!r}
assert result.value == {float(mean)!r}
assert abs(result.value) < 5 * result.stderr
"""
    exec(source, {})
    path = tmp_path / "lucky.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
    command = [sys.executable, SCRIPT, path, "--runs", "2"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    first, second, total = done.stdout.splitlines()
    assert first.startswith("2 of 2") and "default_rng(1)" in first
    assert second.startswith("2 of 2") and "result.value ==" in second
    assert (total, done.returncode) == ("2 of 2 runs failed a check", 1)
