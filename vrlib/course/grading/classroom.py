"""Grade a whole class: one result for each student and exercise, whatever was handed in."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from vrlib.course.catalogue import load
from vrlib.course.grading.marking import mark
from vrlib.course.grading.reading import Notebook, Rejected
from vrlib.course.grading.results import Limits, Result
from vrlib.course.grading.submissions import File

UNKNOWN = "unknown"  # the exercise, when not one file of the class can be identified


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def exercises_in(students: dict[str, list[File]]) -> list[str]:
    """Return the exercises that anybody handed in."""
    return sorted(
        {file.content.exercise or "" for files in students.values() for file in files} - {""}
    )


def attempts(files: list[File], exercise: str) -> list[File]:
    """Return the notebooks among one student's files that answer an exercise."""
    return [f for f in files if isinstance(f.content, Notebook) and f.content.exercise == exercise]


def ungraded(student: str, files: list[File], exercise: str) -> Result:
    """Return the result that says why a student has no notebook for an exercise."""
    points = 0 if exercise == UNKNOWN else load(exercise).points
    causes = []
    for file in files:
        if isinstance(file.content, Notebook) and file.content.exercise is None:
            reason = "The notebook has none of the parts of any exercise."
            causes.append((file, Rejected("unknown-exercise", reason)))
        elif isinstance(file.content, Rejected) and file.content.exercise in (exercise, None):
            causes.append((file, file.content))
    causes = [cause for cause in causes if cause[1].status != "missing"]
    if not causes:
        others = [file.name for file in files if file.path[-1] and file.content.exercise]
        notes = [f"Handed in for other exercises: {', '.join(others)}."] if others else []
        return Result(
            student, exercise, "missing", points, notes=["No notebook was found.", *notes]
        )
    # A broken notebook says more than the picture or the receipt that came with it.
    causes.sort(key=lambda cause: (cause[1].status == "not-a-notebook", not cause[1].exercise))
    notes = [f"{file.name}: {cause}" for file, cause in causes]
    return Result(student, exercise, causes[0][1].status, points, causes[0][0].name, notes=notes)


def best_of(results: list[Result], files: list[File]) -> Result:
    """Return the attempt that counts: the highest score, and then the most written."""
    best = max(
        results, key=lambda r: (r.score, sum(map(len, r.answers)), r.status != "blank", r.file)
    )
    others = [
        f"Another attempt, {other.file}, scored {other.score:g} ({other.status})."
        for other in sorted(results, key=lambda result: result.file)
        if other is not best
    ]
    broken = [
        f"{file.name} was not graded. {file.content}"
        for file in files
        if isinstance(file.content, Rejected)
        and file.content.status not in ("missing", "not-a-notebook")
        and file.content.exercise in (best.exercise, None)
    ]
    return replace(best, notes=[*best.notes, *others, *broken])


def grade_class(
    students: dict[str, list[File]],
    exercises: Sequence[str],
    seed: int,
    limits: Limits,
    jobs: int | None = None,
    report: Callable[[int, int, Result], None] = lambda done, total, result: None,
) -> list[Result]:
    """Grade every attempt, `jobs` at a time, and call `report` as each one ends."""
    cancelled = threading.Event()

    def grade(student: str, exercise: str, file: File) -> Result:
        assert isinstance(file.content, Notebook)
        try:
            result = mark(file.content, exercise, seed, limits, cancelled)
        except Exception as error:  # whatever it is, it must not stop the class
            note = f"The grader failed on this notebook ({type(error).__name__}: {error})."
            result = Result("", exercise, "grader-error", load(exercise).points, notes=[note])
        return replace(result, student=student, file=file.name)

    pairs = [(student, exercise) for student in students for exercise in exercises or [UNKNOWN]]
    graded: dict[tuple[str, str], list[Result]] = {pair: [] for pair in pairs}
    # Threads are enough, because the work is done in the kernels.
    with ThreadPoolExecutor(jobs or usable_cores()) as pool:
        futures = [
            pool.submit(grade, student, exercise, file)
            for student, exercise in pairs
            for file in attempts(students[student], exercise)
        ]
        try:
            for done, future in enumerate(as_completed(futures), start=1):
                result = future.result()
                graded[result.student, result.exercise].append(result)
                report(done, len(futures), result)
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise
    return [
        best_of(results, students[student])
        if results
        else ungraded(student, students[student], exercise)
        for (student, exercise), results in graded.items()
    ]
