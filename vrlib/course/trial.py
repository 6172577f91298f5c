"""The description of one experiment on an estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vrlib.course.verdict import Mistake

# What a mistake does to a statistic: one value, or a range of them.
Signature = float | tuple[float, float]


class Counted:
    """A function handed to the student, which counts the evaluations asked of it."""

    def __init__(self, function: Callable[..., Any], cost: Callable[..., int]) -> None:
        self._function, self._cost, self.spent = function, cost, 0

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self.spent += self._cost(*args, **kwargs)
        return self._function(*args, **kwargs)


def integrand(function: Callable[[Any], Any]) -> Counted:
    """Count a function of one variable, which takes a number, a list or an array."""
    return Counted(
        lambda x: function(x if isinstance(x, float) else np.asarray(x, dtype=float)),
        lambda x: 1 if isinstance(x, float) else np.size(x),
    )


def row_integrand(function: Callable[[np.ndarray], Any]) -> Counted:
    """Count a function of a vector, which takes one point or an array with a point in each row."""
    return Counted(
        lambda x: function(np.asarray(x, dtype=float)), lambda x: np.size(x) // np.shape(x)[-1]
    )


def simulator(function: Callable[[int, np.random.Generator], Any]) -> Counted:
    """Count a function ``simulate(m, rng)`` that makes m outputs."""
    return Counted(lambda m, rng: function(m, rng), lambda m, rng: int(m))


@dataclass(frozen=True)
class Trial:
    """Call ``answer(*args, rng)`` with many seeds, and say what to expect of the results.

    Attributes
    ----------
    label
        The arguments, in words.
    truth
        The exact value.
    crude
        The variance of the crude estimate at the same cost.
    gain
        The least VRF that passes. Keep it below 0.8 of what a right answer achieves.
    tiers
        For an open task: rising VRFs, each of which earns an equal share of the points.
    budget
        The most evaluations that the `Counted` argument may be asked for.
    draws
        Where there is no such argument: the random numbers that a plain answer needs.
    bias
        The range of bias that the method itself has.
    runs
        The number of seeds. 100 finds an error bar that is out by 2, and 500 one out by 1.4.
    error_bar
        Whether to test the reported standard error.
    means, gains, ratios
        Known mistakes, by the mean, the VRF, or the ratio of reported to true error they give.
    naive
        The mistake of an answer that reports the error of crude simulation.
    weak
        The mistake of an answer whose variance is too large for no known reason.
    erratic
        The mistake of an answer whose error bar now and then explodes. If None, that is allowed.
    overspending
        What to tell an answer that spends more than it is given.
    """

    label: str
    args: tuple[Any, ...]
    truth: float
    crude: float
    gain: float = 0.0
    tiers: tuple[float, ...] = ()
    budget: int | None = None
    draws: int | None = None
    bias: tuple[float, float] = (0.0, 0.0)
    runs: int = 400
    error_bar: bool = True
    means: Mapping[Mistake, Signature] = field(default_factory=dict)
    gains: Mapping[Mistake, Signature] = field(default_factory=dict)
    ratios: Mapping[Mistake, Signature] = field(default_factory=dict)
    naive: Mistake | None = None
    weak: Mistake | None = None
    erratic: Mistake | None = None
    overspending: str = "The budget is exceeded, and methods can only be compared at equal cost."
