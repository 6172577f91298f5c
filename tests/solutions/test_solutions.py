"""The solution tests: `pytest tests/solutions`, or with `--submission PATH` for students' work."""

import pytest


def test_part(graded, student, exercise, part):
    result = graded(student, exercise)
    verdict = next((found for found in result.parts if found.name == part), None)
    if verdict is None:
        pytest.fail(f"{result.status}: {' '.join(result.notes)}", pytrace=False)
    if verdict.code != "passed":
        pytest.fail(f"{verdict.code}: {verdict.message}", pytrace=False)
