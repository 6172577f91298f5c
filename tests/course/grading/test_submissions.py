import contextlib
import io
import json
import unicodedata
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrlib.course.grading import submissions
from vrlib.course.grading.cells import definitions, runnable
from vrlib.course.grading.classroom import ungraded
from vrlib.course.grading.reading import Cell, Notebook, Rejected, read_notebook, written_answer
from vrlib.course.grading.submissions import find_submissions

WORKED = (Path(__file__).parents[1] / "frozen" / "worked_format_1.json").read_bytes()
EXERCISE = "01_antithetic_x2"


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("form", ["folder", "zip", "zipped folder"])
@pytest.mark.parametrize(
    "owners",
    [
        {"hw.ipynb": "hw", "hw (1).ipynb": "hw (1)"},
        {"a/hw.ipynb": "a", "a/old/hw (1).ipynb": "a", "b/x.ipynb": "b"},
        {f"s_01_{EXERCISE}.ipynb": "s_01", f"{EXERCISE} - s 02.ipynb": "s 02"},
        {unicodedata.normalize("NFD", "élève 7.ipynb"): "élève 7", "学生.ipynb.txt": "学生"},
        {"s01_123_4567_hw.ipynb": "s01", "s01_LATE_123_4999_hw-1.ipynb": "s01"},
        {"s01_123_4567_hw.ipynb": "s01 (123)", "s01_124_4568_hw.ipynb": "s01 (124)"},
        {
            "s 1_88_assignsubmission_file_/a.ipynb": "s 1",
            "s 2_9_assignsubmission_file_b.ipynb": "s 2",
        },
        {f"Week 1_s{k}_attempt_2026-01-05-10-00-00_hw.ipynb": f"s{k}" for k in (1, 2)},
        {f"10{k}-55 - s {k} - Jan 5, 2026 1000 AM - hw.ipynb": f"s {k}" for k in (1, 2)},
    ],
)
def test_files_go_to_their_students(tmp_path, owners, form):
    path = tmp_path / "class.zip"
    if form == "folder":
        path = tmp_path
        for name in owners:
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(WORKED)
    else:
        prefix = "week 1/" if form == "zipped folder" else ""
        path.write_bytes(zipped({prefix + name: WORKED for name in owners}))
    found = {
        file.name: student
        for student, files in find_submissions(path).items()
        for file in files
        if isinstance(file.content, Notebook)
    }
    assert found == {unicodedata.normalize("NFC", name): who for name, who in owners.items()}


def test_a_students_own_zip_is_opened_one_level_deep(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"work/hw.ipynb": WORKED}))
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "b.zip").write_bytes(zipped({"again.zip": zipped({"hw.ipynb": WORKED})}))
    (tmp_path / "c.zip").write_bytes(zipped({"hw.ipynb": WORKED})[:-30])
    found = find_submissions(tmp_path)
    assert found["a"][0].content.exercise == EXERCISE
    assert [ungraded(s, found[s], EXERCISE).status for s in "bc"] == [
        "not-a-notebook",
        "unreadable",
    ]


def test_links_and_the_output_folder_are_not_read(tmp_path):
    (tmp_path / "a.ipynb").write_bytes(WORKED)
    (tmp_path / "b.ipynb").symlink_to(tmp_path / "a.ipynb")
    (tmp_path / "grades").mkdir()
    found = find_submissions(tmp_path, skip=tmp_path / "grades")
    assert list(found) == ["a", "b"] and "Links" in str(found["b"][0].content)


@pytest.mark.parametrize(("limit", "value"), [("MAX_ZIP", len(WORKED)), ("MAX_ENTRIES", 1)])
def test_zip_limits_are_enforced(tmp_path, monkeypatch, limit, value):
    (tmp_path / "class.zip").write_bytes(zipped({"a.ipynb": WORKED, "b.ipynb": WORKED}))
    monkeypatch.setattr(submissions, limit, value)
    with pytest.raises(ValueError, match="holds more than"):
        find_submissions(tmp_path / "class.zip")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_give_the_same_cells(encoding):
    text = WORKED.decode().replace("When one", "Déjà vu: when one")
    assert read_notebook(text.encode(encoding), "").cells == read_notebook(text.encode(), "").cells


def test_a_letter_whose_second_byte_is_a_backslash():
    text = WORKED.decode().replace("When one", "表 one").replace("²", "").replace("±", "")
    notebook = read_notebook(text.encode("cp932"), "")
    assert written_answer(notebook, 2).startswith("表 one") and "cp932" in notebook.notes[0]


def test_utf_16_cut_in_the_middle_of_a_letter_is_cut_short():
    with pytest.raises(Rejected, match="cut short"):
        read_notebook(WORKED.decode().encode("utf-16")[:2001], "")


def test_an_exercise_is_known_by_its_parts_alone():
    cells = [{"cell_type": "code", "source": "def antithetic(f, n, rng): ...\nrho = 1"}]
    assert read_notebook(json.dumps({"cells": cells}).encode(), "hw").exercise == EXERCISE


@given(st.integers(0, len(WORKED)), st.integers(0, 300), st.binary(max_size=5))
def test_a_damaged_file_is_read_or_rejected(start, length, noise):
    with contextlib.suppress(Rejected):
        notebook = read_notebook(WORKED[:start] + noise + WORKED[start + length :], "hw.ipynb")
        assert notebook.exercise == EXERCISE


def test_written_answers_are_found_wherever_they_were_typed():
    cells = [
        Cell("markdown", "**Question 1.** Why?", "given-01"),
        Cell("markdown", "Because.", "answer-1"),
        Cell("markdown", "And also.", "f3a9"),
        Cell("markdown", "## Next", "given-03"),
        Cell("markdown", "**Question 2.** How?", "given-04"),
        Cell("markdown", "Like so.", "77c1"),
        Cell("markdown", "**Answer 2.** YOUR ANSWER HERE", "answer-2"),
        Cell("markdown", "**Question 3.** When?", "given-06"),
        Cell("markdown", "## Last", "given-08"),
    ]
    answers = [written_answer(Notebook(tuple(cells), EXERCISE), k) for k in (1, 2, 3)]
    assert answers == ["Because.\n\nAnd also.", "Like so.", ""]


@pytest.mark.parametrize("line", ["!pip install x", "%pip install x", "!python -m pip install x"])
def test_a_notebook_does_not_install_packages_by_accident(line):
    notebook = Notebook((Cell("code", f"{line}\nx = 5 % 2", ""),), EXERCISE)
    assert runnable(notebook) == [(1, "pass\nx = 5 % 2")]


def test_definitions_survive_the_loop_beside_them():
    cell = (
        "%time y = 1\nimport not_installed\nk = 2\nrho = None\nrho = slow()\nseen = seen + 1\n"
        "while True: pass\ndef f(): return k"
    )
    namespace = {"rho": 0.5, "seen": 1}
    exec(definitions(cell), namespace)
    assert (namespace["f"](), namespace["rho"], namespace["seen"]) == (2, 0.5, 1)
    assert definitions(definitions(cell)) == ""
