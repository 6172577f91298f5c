"""The checks behind the exercises, and the grader that shares them.

A check has two halves. *Observing* calls a student's answer and records plain numbers. *Judging*
reads those numbers and names the mistake, if there is one. In a notebook both run side by side;
the grader observes in the student's kernel and judges in its own process.
"""

from vrlib.course.student import check, progress, when_ready

__all__ = ["check", "progress", "when_ready"]
