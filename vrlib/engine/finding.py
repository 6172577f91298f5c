"""A reason to distrust an error bar, and the counts that several rules for one share."""

from dataclasses import dataclass

FEWEST_HITS = 15
# −log(0.025): with no hits in n draws, the exact 95% interval for a probability ends at this / n.
NO_HIT_BOUND = 3.69


@dataclass(frozen=True)
class Finding:
    """A warning, whether more draws would cure it, and any standard error to report instead.

    `control` names the control at fault, if one is.
    """

    message: str
    needs_more_draws: bool = False
    stderr: float | None = None
    control: str | None = None
