"""What a check concludes, and the mistakes that many exercises share."""

from dataclasses import dataclass
from typing import NamedTuple


class Mistake(NamedTuple):
    """A short code to count a mistake by, and what to tell the student who made it."""

    code: str
    advice: str


@dataclass(frozen=True)
class Verdict:
    """The judgement of one part: its code, its reasons, and the share of the points earned."""

    code: str
    message: str
    credit: float = 0.0

    @property
    def passed(self) -> bool:
        return self.code == "passed"


def passed(message: str) -> Verdict:
    """Return the verdict that gives full credit."""
    return Verdict("passed", message, 1.0)


def failed(mistake: Mistake, seen: str = "", credit: float = 0.0) -> Verdict:
    """Return a verdict that says what was seen, then what it means."""
    return Verdict(mistake.code, f"{seen} {mistake.advice}".strip(), credit)


NO_DISCOUNT = Mistake(
    "discount-forgotten",
    "The discounting is forgotten: money paid at time t is worth exp(-rate * t) times as much now.",
)
NO_ITO_TERM = Mistake(
    "drift-wrong",
    "The log-price drifts at rate - vol**2 / 2. Without the second term the stock grows too fast.",
)
WEIGHT_FORGOTTEN = Mistake(
    "weight-forgotten",
    "That is the mean under the proposal, so the weight is forgotten: multiply each term by p / q.",
)
WEIGHT_INVERTED = Mistake(
    "weight-inverted",
    "The weight is upside down. It is p / q: the nominal density over the one you drew from.",
)
WEIGHT_TOO_LARGE = Mistake(
    "weight-inverted",
    "The weights are far too large. Is the ratio upside down? It is p / q, the nominal density "
    "over the one you drew from, both at the point after it is moved.",
)
SIGN_FLIPPED = Mistake(
    "sign-flipped",
    "The control's sign is flipped, so it adds noise. With beta = Cov(Y, C) / Var C, "
    "subtract: Y - beta * (C - E C).",
)
CONTROL_IGNORED_IN_ERROR = Mistake(
    "naive-error",
    "That is the error of the raw outputs. Take the standard deviation after the control is "
    "subtracted.",
)
