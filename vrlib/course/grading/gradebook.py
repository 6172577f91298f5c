"""The output folder: what the grader found, merged with what people have entered by hand."""

import hashlib
import json
import secrets
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from vrlib.course.catalogue import exercise_names, load
from vrlib.course.grading import pages
from vrlib.course.grading.results import PartResult, Result
from vrlib.course.grading.sheets import Row, read_sheet, sheet_text

FORMAT = 1  # of the folder as a whole. Every later release must still open this one.
GRADES = ("student", "exercise", "score", "max_score", "status")
MARKS = ("student", "exercise", "question", "mark", "max_mark", "comment")
TOTALS = ("student", "exercise", "checked", "written", "total", "max_total", "unmarked")
MANUAL = "manual"

Key = tuple[str, str]


def _loose(name: str) -> str:
    """Return what is left of a name after a spreadsheet has been at it."""
    return " ".join(name.casefold().split()).lstrip("'0")


def _restore(name: str, known: Iterable[str]) -> str:
    alike = {other for other in known if _loose(other) == _loose(name)}
    return alike.pop() if len(alike) == 1 else name


def _question_points(exercise: str) -> list[float]:
    known = exercise in exercise_names()
    return [question.points for question in load(exercise).questions] if known else []


class Gradebook:
    """Opening one reads and checks everything in the folder. Only `save` writes."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file, not a folder")
        self.folder = folder
        self.seed = 2 + secrets.randbelow(2**31)
        self.results: dict[Key, Result] = {}
        self._digests: dict[str, str] = {}
        self._read_results()
        self._grades: dict[Key, Row] = {}
        self._marks: dict[tuple[str, str, int], Row] = {}
        self._read_sheets()

    def _read_results(self) -> None:
        path = self.folder / "results.json"
        if not path.exists():
            return
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored["format"]) <= FORMAT:
                self.seed, self._digests = int(stored["seed"]), dict(stored["digests"])
                for raw in stored["results"]:
                    result = Result(**{**raw, "parts": [PartResult(**p) for p in raw["parts"]]})
                    self.results[result.student, result.exercise] = result
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged ({error}): move it away and grade again") from None
        if version > FORMAT:
            raise ValueError(f"{path} has format {version}, which needs a newer vrlib")

    def _key(self, row: Row, students: set[str]) -> Key:
        student, exercise = row.cells.get("student", ""), row.cells.get("exercise", "")
        if not student or not exercise:
            raise ValueError(f"{row.place}: the row needs a student and an exercise")
        student = student if student in students else _restore(student, students)
        exercise = _restore(exercise, exercise_names())
        row.cells.update(student=student, exercise=exercise)
        return student, exercise

    def _read_sheets(self) -> None:
        students = {student for student, _ in self.results}
        for row in read_sheet(self.folder / "grades.csv", GRADES, GRADES[:3]):
            key = self._key(row, students)
            if key in self._grades:
                raise ValueError(f"{row.place}: {key[0]} has a second row for {key[1]}")
            row.number("score")
            row.number("max_score")
            self._grades[key] = row
        # A name that lost its accents must not pass for a new student and orphan the old one.
        lost = sorted(key[0] for key in self.results.keys() - self._grades.keys())
        for key, row in self._grades.items():
            if lost and key not in self.results and row.cells.get("status", "") not in ("", MANUAL):
                raise ValueError(
                    f"{row.place}: {key[0]!r} was not graded on {key[1]}, and {lost[0]!r} has no "
                    "row. Restore the name, and save the file as CSV UTF-8"
                )

        graded = self.results.keys() | self._grades.keys()
        for row in read_sheet(self.folder / "marks.csv", MARKS, MARKS[:4]):
            key = self._key(row, students | {student for student, _ in graded})
            if key not in graded:
                raise ValueError(
                    f"{row.place}: {key[0]!r} has no row for {key[1]} in grades.csv. Check the "
                    "name, and save the file as CSV UTF-8"
                )
            points, question, mark = (
                _question_points(key[1]),
                row.number("question"),
                row.number("mark"),
            )
            if question is None or question not in range(1, len(points) + 1):
                raise ValueError(f"{row.place}: {key[1]} has questions 1 to {len(points)} only")
            if mark is not None and not 0 <= mark <= (most := points[int(question) - 1]):
                raise ValueError(f"{row.place}: the mark {mark:g} is not between 0 and {most:g}")
            # An unquoted 1,5 slides its second digit into the next column.
            if row.number("max_mark") not in (None, points[int(question) - 1]):
                raise ValueError(f"{row.place}: max_mark has changed. Write a mark as 1.5, not 1,5")
            if (*key, int(question)) in self._marks:
                raise ValueError(f"{row.place}: {key[0]} has a second row for this question")
            self._marks[*key, int(question)] = row

    def _grade_row(self, key: Key, before: Result | None) -> dict[str, str]:
        old, result = self._grades.get(key, Row({})), self.results.get(key)
        cells, entered = {**old.cells, "student": key[0], "exercise": key[1]}, old.number("score")
        if result is None:
            return {**cells, "score": f"{entered or 0:g}", "status": cells.get("status") or MANUAL}
        # With no record of what the grader wrote, any score it would not write is somebody's own.
        by_hand = entered is not None and (
            cells.get("status", "").lower() == MANUAL
            or abs(entered - (before or result).score) > 1e-6
        )
        cells["max_score"] = f"{result.max_score:g}"
        if by_hand:
            return {**cells, "score": f"{entered:g}", "status": MANUAL}
        return {**cells, "score": f"{result.score:g}", "status": result.status}

    def _mark_rows(self, key: Key) -> list[Row]:
        rows, answered = [], key in self.results and bool(self.results[key].answers)
        for question, points in enumerate(_question_points(key[1]), start=1):
            old = self._marks.get((*key, question))
            if old or answered:
                mark = old.number("mark") if old else None
                ours = (*key, str(question), "" if mark is None else f"{mark:g}", f"{points:g}")
                rows.append(
                    Row({**(old.cells if old else {}), **dict(zip(MARKS, ours, strict=False))})
                )
        return rows

    def save(self, new: Iterable[Result] = ()) -> list[dict[str, str]]:
        """Merge new results in, write every file, and return the rows of totals.csv."""
        before = dict(self.results)
        for result in new:
            key = (result.student, result.exercise)
            # A batch of late work says nothing about what was handed in on time.
            if result.status != "missing" or key not in self.results:
                self.results[key] = result
        keys = sorted(self.results.keys() | self._grades.keys())
        grades = {key: self._grade_row(key, before.get(key)) for key in keys}
        marks = {key: self._mark_rows(key) for key in keys}
        totals = [_total(Row(grades[key]), marks[key]) for key in keys]

        (self.folder / "feedback").mkdir(parents=True, exist_ok=True)
        self._write_sheet("marks.csv", sheet_text(MARKS, (r.cells for k in keys for r in marks[k])))
        self._write_sheet("grades.csv", sheet_text(GRADES, grades.values()))
        self._write_sheet("totals.csv", sheet_text(TOTALS, totals))
        results = [self.results[key] for key in sorted(self.results)]
        stored = {"format": FORMAT, "seed": self.seed, "digests": self._digests}
        self._write(
            "results.json", json.dumps({**stored, "results": [*map(asdict, results)]}, indent=1)
        )
        self._write("summary.html", pages.summary(results, grades))
        for student in {result.student for result in results}:
            own = [result for result in results if result.student == student]
            self._write(pages.feedback_path(student), pages.feedback(own, grades, marks))
        return totals

    def _write_sheet(self, name: str, text: str) -> None:
        """Write a sheet, first keeping a copy of the old one if somebody has edited it."""
        path = self.folder / name
        old = path.read_bytes() if path.exists() else b""
        if old and old != text.encode() and _digest(old) != self._digests.get(name):
            (self.folder / "backups").mkdir(exist_ok=True)
            (self.folder / "backups" / f"{path.stem}-{_digest(old)}.csv").write_bytes(old)
        self._write(name, text)
        self._digests[name] = _digest(text.encode())

    def _write(self, name: str, text: str) -> None:
        # Renaming is atomic, so an interrupted run leaves the old file whole.
        draft = self.folder / ".draft"
        draft.write_bytes(text.encode(errors="replace"))
        draft.replace(self.folder / name)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _total(grade: Row, marks: list[Row]) -> dict[str, str]:
    given = [row.number("mark") for row in marks]
    checked, written = grade.number("score") or 0, sum(mark or 0 for mark in given)
    most = (grade.number("max_score") or 0) + sum(_question_points(grade.cells["exercise"]))
    numbers = (checked, written, checked + written, most, given.count(None))
    cells = (grade.cells["student"], grade.cells["exercise"], *(f"{x:g}" for x in numbers))
    return dict(zip(TOTALS, cells, strict=True))
