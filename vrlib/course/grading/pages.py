"""The feedback pages and the class summary. They load nothing and run no script."""

import hashlib
import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from urllib.parse import quote

from vrlib.course.catalogue import exercise_names, load
from vrlib.course.grading.results import Result
from vrlib.course.grading.sheets import Row

Grades = Mapping[tuple[str, str], Mapping[str, str]]

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; margin: 1rem 0 }
th, td { text-align: left; vertical-align: top; padding: .4rem .6rem; border-top: 1px solid #ddd }
td:not(:last-child) { white-space: nowrap }
pre, blockquote { white-space: pre-wrap; overflow-wrap: anywhere; background: #f5f5f5;
  margin: .5rem 0; padding: .75rem }
h2 { margin-top: 2.5rem } h3 { margin-bottom: 0; font-size: 1rem }
</style>
"""


class _Html(str):
    """Markup. Any other string is text, and is escaped when it enters a tag."""


def _tag(name: str, *children: object, href: str = "") -> _Html:
    inside = "".join(c if isinstance(c, _Html) else html.escape(str(c)) for c in children)
    link = f' href="{quote(href)}"' if href else ""
    return _Html(f"<{name}{link}>{inside}</{name}>\n")


def _table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> _Html:
    body = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows)
    return _tag("table", _tag("tr", *(_tag("th", cell) for cell in header)), *body)


def _page(title: str, blocks: list[_Html]) -> str:
    return _HEAD + _tag("title", title) + _tag("body", _tag("h1", title), *blocks) + "</html>\n"


def feedback_path(student: str) -> str:
    """Return where a student's page goes: a name that is safe and distinct on any file system."""
    plain = unicodedata.normalize("NFKD", student).encode("ascii", "ignore").decode()
    slug = re.sub(r"[^\w-]+", "_", plain.lower())[:50] or "student"
    if slug != student or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", slug):
        slug += "-" + hashlib.sha256(student.encode()).hexdigest()[:8]
    return f"feedback/{slug}.html"


def _written(result: Result, marks: list[Row]) -> list[_Html]:
    blocks = []
    questions = load(result.exercise).questions if result.exercise in exercise_names() else ()
    for number, (question, answer, row) in enumerate(
        zip(questions, result.answers, marks, strict=False), 1
    ):
        mark, comment = row.cells["mark"], row.cells.get("comment", "")
        score = (
            f"{mark} of {question.points:g}."
            if mark
            else f"Not yet marked, out of {question.points:g}."
        )
        blocks += [
            _tag("h3", f"Question {number}. {question.topic}"),
            _tag("blockquote", answer or "(no answer)"),
            _tag("p", _tag("strong", score), comment),
        ]
    return blocks


def feedback(
    results: list[Result], grades: Grades, marks: Mapping[tuple[str, str], list[Row]]
) -> str:
    """Return the page of one student."""
    blocks = []
    for result in results:
        key = (result.student, result.exercise)
        score = f"Checked parts: {grades[key]['score']} of {result.max_score:g}."
        source = f" File: {result.file}." if result.file else ""
        blocks.append(_tag("h2", result.exercise))
        blocks.append(_tag("p", _tag("strong", score), f"Status: {grades[key]['status']}.{source}"))
        if result.notes:
            blocks.append(_tag("ul", *(_tag("li", note) for note in result.notes)))
        if result.parts:
            rows = [
                (p.name, f"{p.score:g} of {p.points:g}", p.code, p.message) for p in result.parts
            ]
            blocks.append(_table(("Part", "Points", "Verdict", "Why"), rows))
        if result.code:
            blocks.append(_tag("details", _tag("summary", "The code"), _tag("pre", result.code)))
        blocks += _written(result, marks[key])
    return _page(f"Feedback for {results[0].student}", blocks)


def summary(results: list[Result], grades: Grades) -> str:
    """Return the page that shows the class's commonest mistakes and links to every student."""
    blocks = []
    for exercise in sorted({result.exercise for result in results}):
        group = [result for result in results if result.exercise == exercise]
        rows = [grades[result.student, exercise] for result in group]
        mean = sum(float(row["score"]) for row in rows) / len(rows)
        statuses = ", ".join(
            f"{n} {s}" for s, n in Counter(r["status"] for r in rows).most_common()
        )
        mistakes = defaultdict(list)
        for part in (part for result in group for part in result.parts):
            if part.code not in ("passed", "to-do"):
                mistakes[part.name, part.code].append(part.message)
        ranked = sorted(mistakes.items(), key=lambda item: -len(item[1]))
        commonest = [(len(messages), *mistake, messages[0]) for mistake, messages in ranked]
        students = [
            (
                _tag("a", row["student"], href=feedback_path(row["student"])),
                row["score"],
                row["status"],
            )
            for row in rows
        ]
        blocks += [
            _tag("h2", exercise),
            _tag("p", f"Mean score {mean:.1f} of {group[0].max_score:g}. Students: {statuses}."),
            _tag("h3", "Commonest mistakes"),
            _table(("Students", "Part", "Mistake", "Example"), commonest)
            if commonest
            else _tag("p", "None."),
            _tag("h3", "Scores"),
            _table(("Student", "Score", "Status"), students),
        ]
    return _page("Class summary", blocks)
