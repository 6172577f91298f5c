import csv
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrlib.course.grading.gradebook import Gradebook
from vrlib.course.grading.pages import feedback_path
from vrlib.course.grading.results import PartResult, Result
from vrlib.course.grading.sheets import read_sheet, sheet_text

EXERCISE = "01_antithetic_x2"
HEADER = "student,exercise,question,mark,max_mark,comment\n"


def result(student, score, code="passed"):
    parts = [PartResult("crude", score, 10, code, "why")]
    return Result(student, EXERCISE, "ok", 10, "hw.ipynb", parts, ["a", "b", "c", "d"])


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def edit(path, old, new):
    assert old.encode() in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))


def totals(folder, *new):
    return {row["student"]: row["total"] for row in Gradebook(folder).save(new)}


@pytest.fixture
def out(tmp_path):
    Gradebook(tmp_path).save([result("élève 7", 4), result("007", 6)])
    return tmp_path


def test_grading_again_keeps_everything_entered_by_hand(out):
    edit(out / "marks.csv", f"7,{EXERCISE},1,,2,", f'7,{EXERCISE},1,1.5,2,"good, but why?"')
    edit(out / "grades.csv", "status", "status,Late days")
    edit(
        out / "grades.csv",
        f"{EXERCISE},4,10,ok",
        f"{EXERCISE},9,10,ok,2\r\non paper,{EXERCISE},7,10,",
    )
    edited, seed = (out / "grades.csv").read_bytes(), Gradebook(out).seed
    for score in (5, 9, 2):
        again = totals(out, result("élève 7", score), result("007", score))
        assert again == {"007": f"{score + 1.5}", "on paper": "7", "élève 7": "9"}
    last = rows(out / "grades.csv")[-1]
    assert (last["status"], last["Late days"]) == ("manual", "2")
    assert "good, but why?" in (out / "feedback" / "007.html").read_text(encoding="utf-8")
    assert [path.read_bytes() for path in out.glob("backups/grades-*")] == [edited]
    assert Gradebook(out).seed == seed


def test_emptying_a_score_hands_it_back_to_the_grader(out):
    edit(out / "grades.csv", ",4,10,ok", ",,10,manual")
    assert totals(out)["élève 7"] == "4"


def test_scores_outlive_the_loss_of_the_graders_record(out):
    edit(out / "grades.csv", ",4,10,ok", ",9,10,ok")
    (out / "results.json").unlink()
    assert totals(out, result("élève 7", 4)) == {"007": "6", "élève 7": "9"}


def test_a_batch_of_late_work_leaves_the_rest_alone(out):
    late = [result("late", 3), Result("007", EXERCISE, "missing", 10)]
    assert totals(out, *late) == {"007": "6", "late": "3", "élève 7": "4"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_marks_saved_by_a_spreadsheet(out, encoding, delimiter):
    lines = [
        "Week 1;;;",
        " Mark ;Student;EXERCISE;Question",
        f"1,5;élève 7;{EXERCISE};2",
        ";;;",
        f"0.5;7;{EXERCISE};1.0",
    ]
    (out / "marks.csv").write_bytes("\r\n".join(lines).replace(";", delimiter).encode(encoding))
    assert totals(out) == {"007": "6.5", "élève 7": "5.5"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"007,{EXERCISE},1,good,2,", "line 2: the mark 'good' is not a number"),
        (f"007,{EXERCISE},1,15,2,", "not between 0 and 2"),
        (f"007,{EXERCISE},1,1,5,2,fine", "more cells than columns"),
        (f"007,{EXERCISE},1,1,5,2", "max_mark"),
        (f"007,{EXERCISE},9,1,2,", "questions 1 to 4"),
        (f"007,{EXERCISE},1,1,2,\n007,{EXERCISE},1,2,2,", "line 3: 007 has a second row"),
        (f"?l?ve 7,{EXERCISE},1,1,2,", "CSV UTF-8"),
        (f'007,{EXERCISE},1,1,2,"open\n007,{EXERCISE},2,1,2,', "quote"),
    ],
)
def test_a_doubtful_sheet_stops_the_run_and_is_not_touched(out, lines, message):
    (out / "marks.csv").write_text(HEADER + lines)
    with pytest.raises(ValueError, match=message):
        Gradebook(out)
    assert (out / "marks.csv").read_text() == HEADER + lines


def test_a_newer_folder_is_refused(out):
    edit(out / "results.json", '"format": 1', '"format": 2')
    with pytest.raises(ValueError, match="newer vrlib"):
        Gradebook(out)


def test_a_folder_of_format_1_still_opens(tmp_path):
    # Never update these files: every release must open them.
    shutil.copytree(Path(__file__).parents[1] / "frozen" / "grades_format_1", tmp_path / "old")
    assert totals(tmp_path / "old") == {"student_02": "3", "élève 7": "13.5"}
    assert Gradebook(tmp_path / "old").seed == 5


def test_summary_puts_the_commonest_mistake_first(tmp_path):
    codes = ["biased", "pair-count", "pair-count", "passed", "passed", "passed"]
    Gradebook(tmp_path).save(result(f"s{k}", 0, code) for k, code in enumerate(codes))
    summary = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert summary.index("pair-count") < summary.index("biased") and "passed" not in summary


@given(st.lists(st.text("=+-@'\",;é<a \n", min_size=1).map(str.strip).filter(bool), max_size=5))
def test_any_text_survives_a_sheet_and_is_never_a_formula(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "sheet.csv"
    path.write_bytes(sheet_text(["a", "b"], [{"a": t, "b": "1"} for t in texts]).encode())
    assert [row.cells["a"] for row in read_sheet(path, ["a", "b"], ["a", "b"])] == texts
    assert not any(row["a"].startswith(tuple("=+-@")) for row in rows(path))


@given(st.sets(st.text("aA./\\ é:", min_size=1), min_size=2))
def test_feedback_files_are_distinct_and_stay_in_their_folder(students):
    paths = {feedback_path(student).lower() for student in students}
    assert len(paths) == len(students) and "".join(paths).isascii()
    assert all(path.count("/") == 1 and ".." not in path and "\\" not in path for path in paths)
