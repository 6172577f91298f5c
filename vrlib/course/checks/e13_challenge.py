"""An open challenge: a black box in eight dimensions, scored on its variance."""

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Variation
from vrlib.course.trial import Counted, Trial, row_integrand
from vrlib.course.verdict import WEIGHT_FORGOTTEN, WEIGHT_TOO_LARGE, Mistake

DIM = 8
POOLED_ERROR = Mistake(
    "naive-error",
    "An error that large suggests std / sqrt(n) on points that are not independent, such as "
    "strata, pairs or Sobol' points. Take it from the units that are.",
)
WEIGHTS_NOT_APPLIED = Mistake(
    "weight-forgotten",
    "That is near the mean under the proposal. Multiply each term by its weight p / q, which is "
    "the product of the weights of all its coordinates.",
)


def _black_box(vary: Variation) -> tuple[Counted, np.ndarray, float, float]:
    """Return the integrand, the direction in which it pays, and its mean and variance."""
    along, across = np.linalg.qr(vary.rng.normal(size=(DIM, 2)))[0].T
    strike = vary(140, 138, 142)

    def f(z: np.ndarray) -> np.ndarray:
        return np.maximum(100 * np.exp(0.2 * z @ along) - strike, 0) * np.exp(
            0.2 * z @ across - 0.02
        )

    # The second factor is independent of the first, with mean 1 and mean square exp(0.04).
    mean, variance = call_moments(np.log(100), 0.2, strike)
    return row_integrand(f), along, mean, (variance + mean**2) * np.exp(0.04) - mean**2


def _shifted_trials(vary: Variation) -> list[Trial]:
    (f, along, mean, variance), n = _black_box(vary), 300
    return [
        Trial(
            f"a good shift, n = {n}",
            (f, 2.2 * along, n),
            truth=mean,
            crude=variance / n,
            gain=15,
            budget=n,
            runs=200,
            means={
                WEIGHTS_NOT_APPLIED: (15 * mean, 60 * mean),
                WEIGHT_TOO_LARGE: (100 * mean, np.inf),
            },
        )
    ]


def _challenge_trials(vary: Variation) -> list[Trial]:
    (f, _, mean, variance), n = _black_box(vary), 2048
    return [
        Trial(
            f"{DIM} dimensions, n = {n}",
            (f, DIM, n),
            truth=mean,
            crude=variance / n,
            gain=3,
            tiers=(3, 12, 50, 150),
            budget=n,
            runs=100,
            means={WEIGHT_FORGOTTEN: (10 * mean, 100 * mean)},
            overspending="Every pilot counts too, and so do both halves of a pair.",
            ratios={POOLED_ERROR: (1.5, 10.0)},
        )
    ]


EXERCISE = Exercise(
    parts=(
        Estimator(
            "shifted",
            2,
            _shifted_trials,
            advice="The logarithm of the weight is the sum of those of the coordinates. Mind the "
            "sign of each term.",
        ),
        Estimator(
            "challenge",
            8,
            _challenge_trials,
            advice="Use the pilots only to choose the design, and weight the final draws for the "
            "shift that they were drawn with.",
        ),
    ),
    questions=(
        Question("What a pilot reveals"),
        Question("The design, and why it is unbiased and honest", 4),
        Question("What limits the gain"),
    ),
)
