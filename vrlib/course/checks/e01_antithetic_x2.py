"""Antithetic pairs on the unit interval."""

from collections.abc import Callable

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import moments
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Number, Variation
from vrlib.course.trial import Trial, integrand
from vrlib.course.verdict import Mistake

Function = Callable[[np.ndarray], np.ndarray]

MIRRORED_OUTPUT = Mistake(
    "mirrored-output", "Mirror the input, not the output: the partner of f(U) is f(1 - U)."
)
NOT_HALVED = Mistake("pair-not-averaged", "That is twice the target: average each pair.")
UNPAIRED = Mistake(
    "pairs-independent",
    "The pairs are treated as independent draws, but their halves are correlated. Take the error "
    "from the n / 2 pair means.",
)
PAIR_COUNT = Mistake("pair-count", "There are n / 2 pair means, so divide by the root of n / 2.")
COVARIANCE = Mistake("covariance", "That is the covariance. Divide it by the variance.")
COST_IGNORED = Mistake("cost-ignored", "A pair costs two evaluations: compare at equal cost.")
UPSIDE_DOWN = Mistake("ratio-inverted", "That is upside down: the crude variance goes on top.")


def _gain(f: Function) -> float:
    return moments(f)[1] / (2 * moments(lambda u: (f(u) + f(1 - u)) / 2)[1])


def _crude_trials(vary: Variation) -> list[Trial]:
    power, n = vary(2, 1.5, 3), 200
    mean, variance = moments(lambda u: u**power)
    arguments = (integrand(lambda u: u**power), n)
    label = f"f(u) = u**{power:g}, n = {n}"
    return [Trial(label, arguments, mean, variance / n, gain=0.7, budget=n)]


def _antithetic_trials(vary: Variation) -> list[Trial]:
    def trial(formula: str, f: Function, n: int, runs: int) -> Trial:
        mean, variance = moments(f)
        return Trial(
            f"f(u) = {formula}, n = {n}",
            (integrand(f), n),
            truth=mean,
            crude=variance / n,
            gain=0.75 * _gain(f),
            budget=n,
            runs=runs,
            means={MIRRORED_OUTPUT: 0.5, NOT_HALVED: 2 * mean},
            ratios={PAIR_COUNT: 0.5**0.5},
            naive=UNPAIRED,
            overspending="A pair costs two evaluations, so n of them make n // 2 pairs.",
        )

    power, slope = vary(2, 1.7, 2.6), vary(1, 1.2, 2)
    return [
        trial(f"u**{power:g}", lambda u: u**power, 200, 800),
        trial(f"exp({slope:g} * u)", lambda u: np.exp(slope * u), 300, 100),
    ]


_VRF = _gain(np.square)
_RHO = 1 / _VRF - 1

EXERCISE = Exercise(
    parts=(
        Estimator(
            "crude",
            2,
            _crude_trials,
            advice="Draw uniform numbers on (0, 1), average f of them, and return that first.",
        ),
        Number(
            "rho",
            2,
            _RHO,
            0.006,
            {COVARIANCE: _RHO * moments(np.square)[1], MIRRORED_OUTPUT: -1},
            advice="The covariance is the mean of the product less the product of the means. Mind "
            "its sign, and divide it by the variance.",
        ),
        Number(
            "vrf",
            1,
            _VRF,
            wrong={COST_IGNORED: 2 * _VRF, UPSIDE_DOWN: 1 / _VRF},
            advice="Find the variance of one pair mean in terms of rho, then that of the average "
            "of n / 2 of them.",
        ),
        Estimator(
            "antithetic",
            5,
            _antithetic_trials,
            advice="Each term is the average of f(U) and f(1 - U), for the same U.",
        ),
    ),
    questions=(
        Question("The crude estimator, its mean and its variance"),
        Question("Why pairing must help for a monotone function"),
        Question("The correlation and the factor, derived"),
        Question("Where pairing helps and where it hurts"),
    ),
)
