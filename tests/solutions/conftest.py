"""Turns the notebooks under test into one test for each part of each exercise."""

from functools import cache
from pathlib import Path

import pytest

from vrlib.course.catalogue import exercise_names, load
from vrlib.course.grading.classroom import UNKNOWN, exercises_in, grade_class
from vrlib.course.grading.results import Limits
from vrlib.course.grading.submissions import find_submissions
from vrlib.course.parts import GRADING

SOLUTIONS = Path(__file__).resolve().parents[2] / "solutions"


@cache
def students_in(path):
    return find_submissions(path or SOLUTIONS)


def pytest_generate_tests(metafunc):
    if "part" not in metafunc.fixturenames:
        return
    path = metafunc.config.getoption("submission")
    try:
        students = students_in(path)
    except ValueError as error:
        pytest.fail(f"--submission: {error}", pytrace=False)
    cases = []
    for student, files in students.items():
        # A student answers for what they handed in. The reference solutions answer for everything.
        for exercise in (exercises_in({student: files}) if path else exercise_names()) or [UNKNOWN]:
            parts = [p.name for p in load(exercise).parts] if exercise != UNKNOWN else ["notebook"]
            prefix = f"{student}-" if len(students) > 1 else ""
            cases += [
                pytest.param(student, exercise, part, id=f"{prefix}{exercise}-{part}")
                for part in parts
            ]
    metafunc.parametrize(("student", "exercise", "part"), cases)


@pytest.fixture(scope="session")
def graded(pytestconfig):
    """Grade a notebook as `vrlib grade` does, the first time that one of its parts is asked for."""
    students = students_in(pytestconfig.getoption("submission"))

    @cache
    def result(student, exercise):
        return grade_class({student: students[student]}, [exercise], GRADING, Limits(), jobs=1)[0]

    return result
