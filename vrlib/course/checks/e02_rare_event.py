"""Importance sampling for the normal tail."""

import numpy as np
from scipy.special import ndtr

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import density, integral
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Trial
from vrlib.course.verdict import WEIGHT_FORGOTTEN, WEIGHT_INVERTED, WEIGHT_TOO_LARGE, Mistake

CONSTANT_DROPPED = Mistake(
    "weight-incomplete", "The weight lacks a factor: expand (y - shift)**2 in full."
)
HITS_ONLY = Mistake(
    "hits-only", "The misses count too. They are terms equal to 0, so average over all n draws."
)
THRESHOLD_FIXED = Mistake(
    "argument-ignored", "That is P(X > 4). Use the argument `a`, in the event and in the shift."
)
AT_THRESHOLD = Mistake("not-optimal", "The threshold is a good shift, but not the best one.")
VARIANCE_TARGET = Mistake(
    "not-squared", "The error falls as the root of n, so the 10% must be squared."
)
SHIFT_FIXED = Mistake(
    "argument-ignored", "That is the weight for a shift of 4. Use the argument `shift`."
)
INTERVAL_TARGET = Mistake(
    "half-width",
    "That makes the 95% half-width 10% of the target. The question asks for the standard error.",
)


def _variance(a: float, shift: float) -> float:
    second_moment = integral(lambda y: density(y) ** 2 / density(y, shift), a, a + 6)
    return second_moment - ndtr(-a) ** 2


def _weight_cases(vary: Variation) -> list[Case]:
    cases = []
    for shift in (vary(4, 3, 5), vary(1.5, 0.5, 2)):
        y = shift + vary.rng.normal(size=5)
        ratio = density(y) / density(y, shift)
        wrong = {
            WEIGHT_INVERTED: 1 / ratio,
            CONSTANT_DROPPED: ratio / np.exp(shift**2 / 2),
            SHIFT_FIXED: density(y) / density(y, 4),
        }
        cases.append(Case(f"shift = {shift:g}", (y, shift), ratio, wrong, atol=0))
    return cases


def _tail_trials(vary: Variation) -> list[Trial]:
    def trial(a: float, n: int, runs: int) -> Trial:
        p = ndtr(-a)
        return Trial(
            f"a = {a:g}, n = {n}",
            (a, n),
            truth=p,
            crude=p * (1 - p) / n,
            gain=0.5 * p * (1 - p) / _variance(a, a),
            draws=n,
            runs=runs,
            means={
                WEIGHT_FORGOTTEN: (0.3, 1.0),
                WEIGHT_TOO_LARGE: (1.001, np.inf),
                CONSTANT_DROPPED: p / np.exp(a**2 / 2),
                HITS_ONLY: (1.7 * p, 2.1 * p),
                THRESHOLD_FIXED: ndtr(-4),
            },
        )

    return [trial(vary(4, 4.1, 4.5), 500, 400), trial(vary(3, 2.8, 3.5), 600, 100)]


_CRUDE_N = ndtr(4) / ndtr(-4) / 0.1**2
_BEST_SHIFT = min(np.arange(3.5, 4.5, 0.01), key=lambda shift: _variance(4, shift))

EXERCISE = Exercise(
    parts=(
        Number(
            "crude_n",
            1,
            _CRUDE_N,
            0.06,
            {VARIANCE_TARGET: _CRUDE_N / 10, INTERVAL_TARGET: _CRUDE_N * 1.96**2},
            advice="Set the standard error, sqrt(mu * (1 - mu) / n), equal to 0.1 * mu.",
        ),
        Formula(
            "weight",
            2,
            _weight_cases,
            advice="Subtract the exponent of q from that of p, and mind each sign as you expand "
            "the square.",
        ),
        Estimator(
            "tail_probability",
            5,
            _tail_trials,
            advice="Weight each hit with the shift that you drew with, and divide the sum by n, "
            "not by the sum of the weights.",
        ),
        Number(
            "best_shift",
            2,
            _BEST_SHIFT,
            0.008,
            {AT_THRESHOLD: 4},
            advice="Minimise the whole second moment, exponential and tail together, on a grid "
            "with steps of 0.01.",
        ),
    ),
    questions=(
        Question("What a run with no hits does and does not say"),
        Question("The weight, and why the estimator is unbiased"),
        Question("The second moment as a function of the shift"),
        Question("Reported against true error as the shift grows"),
    ),
)
