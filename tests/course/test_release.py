import html
import json
import re
import shutil
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import pytest

from vrlib.course import student
from vrlib.course.catalogue import exercise_names, load
from vrlib.course.release import ANSWER, SOLUTION, release, source_of

ROOT = Path(__file__).parents[2]
FIRST = "01_antithetic_x2.ipynb"
every_exercise = pytest.mark.parametrize("name", exercise_names())


def cells(folder, name):
    return json.loads((ROOT / folder / f"{name}.ipynb").read_bytes())["cells"]


def letters(text):
    """Drop all that rendering can change: case, spacing, punctuation."""
    return re.sub(r"[^a-z0-9]", "", text.lower())


def fingerprints():
    """Return stretches of the solutions' own text, long enough not to recur by chance.

    The chapters teach the same methods, so one line of code proves nothing. Three in a row, or a
    sentence of a written answer, do.
    """
    found = {}
    for name in exercise_names():
        for source in map(source_of, cells("solutions", name)):
            pieces = []
            if answer := ANSWER.match(source):
                pieces = re.split(r"\$+[^$]*\$+|\. ", source[answer.end() :])
            for region in SOLUTION.finditer(source):
                lines = region[2].strip().splitlines()
                pieces += ["".join(lines[k : k + 3]) for k in range(max(1, len(lines) - 2))]
            found |= {letters(piece): name for piece in pieces if len(letters(piece)) >= 70}
    return found


def leaks(paths):
    marks, found = {**fingerprints(), "beginsolution": "a marker"}, set()
    for path in paths:
        text = path.read_text(encoding="utf-8", errors="replace")
        if path.suffix == ".ipynb":
            text = "\n".join(map(source_of, json.loads(text)["cells"]))
        elif path.suffix == ".html":
            text = html.unescape(re.sub(r"<[^>]*>", "", text))
        text = letters(text)
        found |= {(path.name, name) for mark, name in marks.items() if mark in text}
    return found


def test_exercises_have_not_drifted_from_the_solutions():
    assert release(ROOT / "solutions", ROOT / "exercises", write=False) == [], "run `vrlib release`"
    for folder in ("solutions", "exercises"):
        assert sorted(p.stem for p in (ROOT / folder).glob("*.ipynb")) == list(exercise_names())


def test_the_leak_detector_sees_every_solution(tmp_path):
    solutions = sorted((ROOT / "solutions").glob("*.ipynb"))
    assert leaks(solutions) >= {(path.name, path.stem) for path in solutions}
    code = SOLUTION.findall("\n".join(map(source_of, cells("solutions", FIRST[:-6]))))[-1][1]
    page = tmp_path / "page.html"
    page.write_text("".join(f"<span>{html.escape(word)}</span> " for word in code.split()))
    assert leaks([page]) == {("page.html", FIRST[:-6])}


def test_no_solution_leaks_into_the_exercises_or_the_package():
    assert leaks((ROOT / "exercises").glob("*.ipynb")) == set()
    found = leaks((ROOT / "vrlib").rglob("*.py"))
    assert found <= {("release.py", "a marker")}


def test_no_solution_leaks_into_the_book(built_book):
    pages = [p for p in built_book.rglob("*") if p.suffix in (".html", ".ipynb", ".md", ".txt")]
    assert {f"{name}.html" for name in exercise_names()} <= {page.name for page in pages}
    assert leaks(pages) == set()
    assert "solutions/" not in (built_book / "searchindex.js").read_text(encoding="utf-8")


@every_exercise
def test_exercise_is_a_valid_page_without_outputs(name):
    notebook = nbformat.read(ROOT / "exercises" / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert (notebook.metadata.vrlib.exercise, notebook.metadata.vrlib.format) == (name, 1)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert len(re.findall(r"^# ", text, re.M)) == 1
    assert text.count("<details>") == text.count("</details>") > 0
    numbers = [str(k + 1) for k in range(len(load(name).questions))]
    assert re.findall(r"\*\*Question (\d+)\.\*\*", text) == numbers


@every_exercise
def test_untouched_exercise_runs_to_its_end_and_earns_nothing(name, capsys, monkeypatch):
    monkeypatch.setattr(student, "_latest", {})
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    namespace = {}
    with mpl.rc_context():
        for cell in cells("exercises", name):
            if cell["cell_type"] == "code":
                exec(source_of(cell), namespace)
    printed, parts = capsys.readouterr().out, load(name).parts
    assert f"Checked parts: 0 of {load(name).points:g} points." in printed
    assert f"Still to do: {', '.join(part.name for part in parts)}." in printed
    assert all(f"{part.name}: still to do" in printed for part in parts)


@pytest.fixture
def folders(tmp_path):
    source, out = tmp_path / "solutions", tmp_path / "exercises"
    source.mkdir()
    shutil.copy(ROOT / "solutions" / FIRST, source)
    assert release(source, out) == [out / FIRST]
    return source, out


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_a_changed_solution_is_drift_until_it_is_released(folders):
    source, out = folders
    edit(source / FIRST, "Allow 45 minutes", "Allow a week")
    assert release(source, out, write=False) == release(source, out) == [out / FIRST]
    assert "Allow a week" in (out / FIRST).read_text(encoding="utf-8")
    assert release(source, out, write=False) == []


def test_release_keeps_work_done_in_an_exercise(folders):
    source, out = folders
    edit(out / FIRST, "rho = None", "rho = -0.5")
    with pytest.raises(ValueError, match="has been worked in"):
        release(source, out)
    assert "rho = -0.5" in (out / FIRST).read_text(encoding="utf-8")
    assert release(source, out, force=True) == [out / FIRST]
    with pytest.raises(ValueError, match="overwrite the solutions"):
        release(source, source, force=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("### END SOLUTION", "", "solution marker"),
        ("### BEGIN SOLUTION", "## BEGIN SOLUTION", "solution marker"),
        ("**Answer 2.**", "**Answer 2**", "4 written answers"),
        ("**Answer 4.**", "**Answer 5.**", "has no Question"),
        ("rho=rho, vrf=vrf", "rho=rho", "each part must be checked once"),
        ("crude=crude", "plain=crude", "no part 'plain'"),
    ],
)
def test_an_authors_slip_stops_the_release(folders, old, new, message):
    edit(folders[0] / FIRST, old, new)
    with pytest.raises(ValueError, match=message):
        release(*folders)
