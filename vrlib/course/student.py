"""What a student calls from an exercise notebook."""

import contextlib
import os
import textwrap
from collections.abc import Iterator
from typing import Any

from vrlib.course.catalogue import load
from vrlib.course.parts import GRADING, PRACTICE
from vrlib.course.verdict import Verdict

_latest: dict[tuple[str, str], Verdict] = {}


def _seed() -> int:
    if os.environ.get("NBGRADER_EXECUTION") == "autograde":
        return int(os.environ.get("VRLIB_SEED", GRADING))
    return PRACTICE


def check(exercise: str, /, **answers: Any) -> float:
    """Test answers to an exercise, and print what is right or why it is wrong.

    Parameters
    ----------
    exercise : str
        The exercise's identifier, which is the name its notebook was given.
    **answers
        Each part's name, with your number or function.

    Returns
    -------
    float
        The points earned. nbgrader reads this as the cell's score.

    Examples
    --------
    >>> from vrlib.course import check
    >>> check("01_antithetic_x2", vrf=None)
    vrf: still to do (1 point).
    0.0
    """
    parts = [load(exercise).part(name) for name in answers]
    if not parts:
        raise TypeError("check needs an answer, given by name: check(exercise, part=answer)")
    if os.environ.get("VRLIB_GRADING"):
        return 0.0  # the grader makes its own checks, so this one would only cost time
    score = 0.0
    for part in parts:
        verdict = _latest[exercise, part.name] = part.check(answers[part.name], _seed())
        earned = verdict.credit * part.points
        score += earned
        worth = f"{part.points:g} point{'' if part.points == 1 else 's'}"
        if verdict.code == "to-do":
            print(f"{part.name}: still to do ({worth}).")
        else:
            print(
                f"{part.name}: {'passed' if verdict.passed else 'NOT YET'}, {earned:g} of {worth}."
            )
            print(textwrap.fill(verdict.message, 88, initial_indent="  ", subsequent_indent="  "))
    return score


def progress(exercise: str, /) -> None:
    """Print the points earned in the latest checks, and what is still to do.

    Parameters
    ----------
    exercise : str
        The exercise's identifier.

    Examples
    --------
    >>> from vrlib.course import progress
    >>> progress("02_rare_event")  # doctest: +ELLIPSIS
    Checked parts: 0 of 10 points.
    Still to do: crude_n, weight, tail_probability, best_shift.
    ...
    """
    found = load(exercise)
    verdicts = [(p, _latest.get((exercise, p.name), Verdict("to-do", ""))) for p in found.parts]
    score = sum(verdict.credit * part.points for part, verdict in verdicts)
    print(f"Checked parts: {score:g} of {found.points:g} points.")
    if left := [part.name for part, verdict in verdicts if not verdict.passed]:
        print(f"Still to do: {', '.join(left)}.")
    print(f"The {len(found.questions)} written answers are marked by hand: see that each is there.")


@contextlib.contextmanager
def when_ready() -> Iterator[None]:
    """Run a block that uses your functions, or say that one of them is not written yet.

    Examples
    --------
    >>> from vrlib.course import when_ready
    >>> with when_ready():
    ...     raise NotImplementedError
    Still to do: this cell needs a function from above. Write it, then run this again.
    """
    try:
        yield
    except NotImplementedError:
        print("Still to do: this cell needs a function from above. Write it, then run this again.")
