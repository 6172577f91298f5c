"""The ``vrlib`` command: hand out exercises and grade them."""

import argparse
import io
import math
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from vrlib.course.catalogue import exercise_names
from vrlib.course.grading.results import MEGABYTE, Limits, Result
from vrlib.course.handout import hand_out
from vrlib.course.release import release

_GRADING_EXTRA = ("ipykernel", "jupyter_client", "nbclient", "nbformat", "psutil")


def _positive(kind: type) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if 0 < (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive {noun}")

    return convert


def _exercise(text: str) -> str:
    """Accept an exercise's identifier, its file or its number."""
    for name in exercise_names():
        if Path(text).stem == name or text.zfill(2) == name.split("_")[0]:
            return name
    raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(exercise_names())}")


def _limits(options: argparse.Namespace) -> Limits:
    return Limits(seconds=options.timeout, memory=options.memory * MEGABYTE)


def _exercises(options: argparse.Namespace) -> int:
    for path, copied in hand_out(options.folder).items():
        print(f"{'copied' if copied else 'kept yours'}: {path}")
    return 0


def _release(options: argparse.Namespace) -> int:
    stale = release(options.solutions, options.out, write=not options.check, force=options.force)
    for path in stale:
        print(f"{'out of date' if options.check else 'wrote'}: {path}")
    if not stale:
        print(f"{options.out} is up to date.")
    return int(options.check and bool(stale))


def _grade(options: argparse.Namespace) -> int:
    # Imported here, so that the other commands work without the grading extra.
    from vrlib.course.grading.classroom import exercises_in, grade_class
    from vrlib.course.grading.gradebook import Gradebook
    from vrlib.course.grading.submissions import find_submissions

    def report(done: int, total: int, result: Result) -> None:
        outcome = f"{result.score:g}/{result.max_score:g} {result.status}"
        print(f"[{done}/{total}] {result.student}  {result.exercise}  {outcome}", flush=True)

    if options.out.resolve() == options.path.resolve():
        raise ValueError("--out must not be the folder of submissions")
    # Opened first, so that a fault in a sheet is found before the wait and not after it.
    earlier = Gradebook(options.out)
    seed = options.seed or earlier.seed
    students = find_submissions(options.path, skip=options.out)
    options.out.mkdir(parents=True, exist_ok=True)
    exercises = sorted(set(options.exercise or exercises_in(students)))
    results = grade_class(students, exercises, seed, _limits(options), options.jobs, report)

    gradebook = Gradebook(options.out)  # again, for marks entered in the meantime
    gradebook.seed = seed
    gradebook.save(results)
    statuses = Counter(result.status for result in results)
    print("Graded:", ", ".join(f"{count} {status}" for status, count in statuses.most_common()))
    print(f"Scores are in {options.out / 'grades.csv'}. Start at {options.out / 'summary.html'}.")
    return int("grader-error" in statuses)


def _tally(options: argparse.Namespace) -> int:
    from vrlib.course.grading.gradebook import Gradebook

    if not (options.folder / "results.json").exists():
        raise ValueError(f"{options.folder} has no results.json: give the --out of `vrlib grade`")
    totals = Gradebook(options.folder).save()
    unmarked = sum(int(row["unmarked"]) for row in totals)
    print(f"Wrote {options.folder / 'totals.csv'}. Written answers still to mark: {unmarked}.")
    return 0


def _gradescope(options: argparse.Namespace) -> int:
    from vrlib.course.grading.gradescope import write_autograder

    write_autograder(options.exercise, options.out, _limits(options), options.seed)
    print(f"Wrote {options.out}. Upload it as the autograder of a programming assignment.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="vrlib", description="Hand out and grade the exercises.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, run: Callable[[argparse.Namespace], int], summary: str
    ) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(run=run)
        return subparser

    add = command("exercises", _exercises, "copy the exercises into a folder").add_argument
    add("folder", type=Path, metavar="FOLDER", help="a notebook already there is never replaced")

    add = command(
        "release", _release, "make the students' notebooks from the solutions"
    ).add_argument
    add(
        "--solutions",
        type=Path,
        default=Path("solutions"),
        metavar="DIR",
        help="default: solutions",
    )
    add("--out", type=Path, default=Path("exercises"), metavar="DIR", help="default: exercises")
    add("--check", action="store_true", help="write nothing, and fail if anything is out of date")
    add("--force", action="store_true", help="overwrite notebooks that have been worked in")

    grade = command("grade", _grade, "grade submissions; their code runs with your rights")
    add = grade.add_argument
    add("path", type=Path, metavar="PATH", help="a notebook, a folder or a zip")
    add("--out", type=Path, required=True, metavar="DIR", help="where grades and feedback go")
    add("--exercise", type=_exercise, action="append", help="grade only this one; may be repeated")
    add("--jobs", type=_positive(int), metavar="N", help="notebooks at a time (default: all cores)")

    add = command(
        "tally", _tally, "add marks entered by hand to the totals and feedback"
    ).add_argument
    add("folder", type=Path, metavar="DIR", help="the --out of an earlier `vrlib grade`")

    gradescope = command("gradescope", _gradescope, "write a Gradescope autograder")
    add = gradescope.add_argument
    add("exercise", type=_exercise, metavar="EXERCISE", help="its name or its number")
    add(
        "--out",
        type=Path,
        default=Path("autograder.zip"),
        metavar="ZIP",
        help="default: autograder.zip",
    )

    for add in (grade.add_argument, gradescope.add_argument):
        each = "for each notebook (default: %(default)s)"
        add(
            "--timeout", type=_positive(float), default=Limits.seconds, metavar="SECONDS", help=each
        )
        add(
            "--memory",
            type=_positive(int),
            default=Limits.memory // MEGABYTE,
            metavar="MB",
            help=each,
        )
        add("--seed", type=_positive(int), help="of the checks (default: drawn once and kept)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console may lack the letters of a name
    try:
        return options.run(options)
    except ModuleNotFoundError as error:
        if error.name not in _GRADING_EXTRA:
            raise
        message = f'grading needs {error.name}. In the checkout, run: pip install ".[grading]"'
    except (ValueError, OSError) as error:
        message = str(error)
    except KeyboardInterrupt:
        print("vrlib: interrupted", file=sys.stderr)
        return 130
    print(f"vrlib: {message}", file=sys.stderr)
    return 2
