"""Write a Gradescope autograder for one exercise, and be that autograder."""

import json
import secrets
import sys
import zipfile
from pathlib import Path
from typing import Any

import vrlib
from vrlib.course.catalogue import load
from vrlib.course.grading.classroom import grade_class
from vrlib.course.grading.results import Limits
from vrlib.course.grading.submissions import find_submissions

_REQUIREMENTS = "numpy>=2.0\nscipy>=1.15\nmatplotlib>=3.9\nipykernel\nnbclient\nnbformat\npsutil\n"
_SETUP = """#!/usr/bin/env bash
set -euo pipefail
root="${AUTOGRADER_ROOT:-/autograder}"
python=python3
if ! python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'; then
    apt-get update
    if python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        apt-get install -y python3-venv
    else
        apt-get install -y python3.11 python3.11-venv
        python=python3.11
    fi
fi
"$python" -m venv "$root/venv"
"$root/venv/bin/pip" install -r "$root/source/requirements.txt"
"""
_RUN = """#!/usr/bin/env bash
set -euo pipefail
root="${AUTOGRADER_ROOT:-/autograder}"
cd "$root/source"
export PYTHONPATH="$root/source"
exec "${AUTOGRADER_PYTHON:-$root/venv/bin/python}" -m vrlib.course.grading.gradescope "$root"
"""


def write_autograder(exercise: str, target: Path, limits: Limits, seed: int | None = None) -> None:
    """Write the zip to upload. It carries this copy of vrlib, and no solutions."""
    load(exercise)
    settings = {"exercise": exercise, "seed": seed or 2 + secrets.randbelow(2**31), **vars(limits)}
    package = Path(vrlib.__file__).parent
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, script in (("setup.sh", _SETUP), ("run_autograder", _RUN)):
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100755 << 16  # Unix, executable
            archive.writestr(entry, script)
        archive.writestr("requirements.txt", _REQUIREMENTS)
        archive.writestr("settings.json", json.dumps(settings))
        for path in sorted(package.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                archive.write(path, path.relative_to(package.parent))


def run_autograder(root: Path) -> None:
    """Grade ``root/submission`` and write ``root/results/results.json``."""
    settings = json.loads((root / "source" / "settings.json").read_bytes())
    exercise, seed = settings.pop("exercise"), settings.pop("seed")
    try:
        files = [file for own in find_submissions(root / "submission").values() for file in own]
    except ValueError:
        files = []
    [result] = grade_class({"student": files}, [exercise], seed, Limits(**settings), jobs=1)
    found = {part.name: part for part in result.parts}
    tests: list[dict[str, Any]] = [
        {
            "name": part.name,
            "score": found[part.name].score if found else 0,
            "max_score": part.points,
            "output": found[part.name].message if found else "Not graded.",
            "output_format": "text",
            "visibility": "visible",
        }
        for part in load(exercise).parts
    ]
    output = "\n".join([f"Status: {result.status}.", *result.notes])
    (root / "results").mkdir(exist_ok=True)
    report = {"output": output, "output_format": "text", "tests": tests}
    (root / "results" / "results.json").write_text(json.dumps(report, indent=1), encoding="utf-8")


if __name__ == "__main__":
    run_autograder(Path(sys.argv[1]))
