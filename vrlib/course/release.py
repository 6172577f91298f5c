"""Make the students' notebooks from the solutions.

An author writes plain cells. Code between nbgrader's two solution markers is an answer, so is a
Markdown cell that starts with ``**Answer 1.**``, and a cell that calls `check` is graded. All the
metadata follows from that.
"""

import ast
import copy
import hashlib
import json
import re
import textwrap
from pathlib import Path
from typing import Any

from vrlib.course.catalogue import NOTEBOOK_FORMAT, Exercise, load

Json = dict[str, Any]
SOLUTION = re.compile(r"^( *)### BEGIN SOLUTION\n(.*?)^ *### END SOLUTION$", re.M | re.S)
ANSWER = re.compile(r"\*\*Answer (\d+)\.\*\*")
BLANK_ANSWER = "YOUR ANSWER HERE"


def source_of(cell: Json) -> str:
    """Return a cell's text, which a file may hold as one string or as a list of lines."""
    return "".join(cell["source"])


def _checked_parts(source: str, name: str) -> list[str]:
    if not source.startswith("check("):
        return []
    body = ast.parse(source).body
    call = body[0].value if len(body) == 1 and isinstance(body[0], ast.Expr) else None
    if not isinstance(call, ast.Call) or [ast.unparse(arg) for arg in call.args] != [repr(name)]:
        raise ValueError(f'a check cell must hold only check("{name}", part=answer)')
    return [str(keyword.arg) for keyword in call.keywords]


def _role(cell: Json, index: int, name: str, exercise: Exercise) -> Json:
    """Return the nbgrader fields that say what a cell is for."""
    source = source_of(cell)
    if cell["cell_type"] == "markdown" and (answer := ANSWER.match(source)):
        if not 1 <= int(answer[1]) <= len(exercise.questions):
            raise ValueError(f"answer {answer[1]} has no Question in the exercise's checks")
        points = exercise.questions[int(answer[1]) - 1].points
        return {
            "grade_id": f"answer-{answer[1]}",
            "grade": True,
            "solution": True,
            "points": points,
        }
    if re.search("(BEGIN|END) SOLUTION", SOLUTION.sub("", source)) or (
        cell["cell_type"] != "code" and SOLUTION.search(source)
    ):
        raise ValueError(f"cell {index + 1} has a misplaced or unpaired solution marker")
    if SOLUTION.search(source):
        return {"grade_id": f"work-{index:02}", "solution": True}
    if cell["cell_type"] == "code" and (parts := _checked_parts(source, name)):
        points = sum(exercise.part(part).points for part in parts)
        return {"grade_id": f"check-{parts[0]}", "grade": True, "locked": True, "points": points}
    return {"grade_id": f"given-{index:02}", "locked": True}


def labelled(solution: Json, name: str) -> Json:
    """Return a solution with its identifier, its cell ids and nbgrader's metadata."""
    exercise, notebook = load(name), copy.deepcopy(solution)
    notebook["metadata"]["vrlib"] = {"exercise": name, "format": NOTEBOOK_FORMAT}
    notebook["nbformat_minor"] = 5
    defaults = {"schema_version": 3, "grade": False, "solution": False, "locked": False}
    for index, cell in enumerate(notebook["cells"]):
        role = _role(cell, index, name, exercise)
        cell["id"] = role["grade_id"]
        cell["metadata"]["nbgrader"] = {**defaults, "task": False, **role}

    code = [source_of(cell) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    checked = [part for source in code for part in _checked_parts(source, name)]
    if sorted(checked) != sorted(part.name for part in exercise.parts):
        raise ValueError(f"each part must be checked once, but the check cells name {checked}")
    answers = [cell["id"] for cell in notebook["cells"] if cell["id"].startswith("answer-")]
    if answers != [f"answer-{k + 1}" for k in range(len(exercise.questions))]:
        raise ValueError(f"there must be {len(exercise.questions)} written answers, in order")
    return notebook


def blanked(solution: Json) -> Json:
    """Return the students' version of a labelled solution."""
    notebook = copy.deepcopy(solution)
    parts = [part.name for part in load(notebook["metadata"]["vrlib"]["exercise"]).parts]

    def stub(region: re.Match[str]) -> str:
        if indent := region[1]:
            return textwrap.indent("# YOUR CODE HERE\nraise NotImplementedError", indent)
        names = [name for name in parts if re.search(rf"^{name} =", region[2], re.M)]
        return "\n".join(f"{name} = None  # {BLANK_ANSWER}" for name in names) or "# YOUR CODE HERE"

    for cell in notebook["cells"]:
        source = source_of(cell)
        if cell["cell_type"] == "code":
            source = SOLUTION.sub(stub, source)
            cell.update(outputs=[], execution_count=None)
        elif answer := ANSWER.match(source):
            source = f"{answer[0]} {BLANK_ANSWER}"
            cell.pop("attachments", None)
        cell["source"] = source.splitlines(keepends=True)
        cell["metadata"] = {"nbgrader": cell["metadata"]["nbgrader"]}
    kept = ("kernelspec", "language_info", "vrlib")
    notebook["metadata"] = {
        key: value for key, value in notebook["metadata"].items() if key in kept
    }
    notebook["metadata"]["vrlib"]["digest"] = _digest(notebook)
    return notebook


def _digest(notebook: Json) -> str:
    text = json.dumps([source_of(cell) for cell in notebook["cells"]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _read(path: Path) -> Json:
    try:
        notebook = json.loads(path.read_bytes())
        _digest(notebook)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a readable notebook: {error}") from None
    return notebook


def release(source: Path, out: Path, *, write: bool = True, force: bool = False) -> list[Path]:
    """Bring `out`, and the metadata in `source`, up to date. Return the files that were not."""
    solutions = sorted(source.glob("*.ipynb"))
    if not solutions:
        raise ValueError(f"there are no notebooks in {source}")
    if out.resolve() == source.resolve():
        raise ValueError("the exercises would overwrite the solutions: choose another --out")
    stale: dict[Path, Json] = {}
    for path in solutions:
        original = _read(path)
        try:
            solution = labelled(original, path.stem)
        except (ValueError, SyntaxError) as error:
            raise ValueError(f"{path}: {error}") from None
        if solution != original:
            stale[path] = solution
        target, blank = out / path.name, blanked(solution)
        present = _read(target) if target.exists() else None
        if present != blank:
            stale[target] = blank
        worked = present and present["metadata"].get("vrlib", {}).get("digest") != _digest(present)
        if worked and write and not force:
            raise ValueError(f"{target} has been worked in: move it, or overwrite it with --force")
    if write:
        out.mkdir(parents=True, exist_ok=True)
        for path, notebook in stale.items():
            text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False)
            path.write_text(text + "\n", encoding="utf-8", newline="\n")
    return list(stale)
