"""What grading one notebook yields, and the limits it runs under."""

from dataclasses import dataclass, field

MEGABYTE = 2**20
# A part that ends in one of these gives its name to the notebook's status, the first one first.
CAUSES = ("flagged", "timeout", "memory", "output", "crashed", "exit", "error")


@dataclass(frozen=True)
class Limits:
    """What one notebook may use: seconds in all, and bytes of memory and of output."""

    seconds: float = 120
    memory: int = 2048 * MEGABYTE
    output: int = 20 * MEGABYTE


@dataclass
class PartResult:
    """The verdict on one part, in points."""

    name: str
    score: float
    points: float
    code: str
    message: str


@dataclass
class Result:
    """One student's outcome on one exercise. `answers` holds the written ones, in order."""

    student: str
    exercise: str
    status: str
    max_score: float
    file: str = ""
    parts: list[PartResult] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    code: str = ""

    @property
    def score(self) -> float:
        return round(sum(part.score for part in self.parts), 4)


def status_of(parts: list[PartResult]) -> str:
    """Sum up the parts in one word."""
    codes = {part.code for part in parts}
    if cause := next((cause for cause in CAUSES if cause in codes), None):
        return cause
    if codes == {"passed"}:
        return "ok"
    if codes == {"to-do"}:
        return "blank"
    return "incomplete" if codes <= {"passed", "to-do", "undefined"} else "incorrect"
