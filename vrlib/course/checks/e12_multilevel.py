"""A multilevel estimator for a call under the Euler scheme."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments, density
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Trial
from vrlib.course.verdict import NO_DISCOUNT, Mistake

SPOT = 100.0
UNCOUPLED = Mistake(
    "levels-uncoupled",
    "The fine and the coarse path do not share their noise. Each coarse increment must be the sum "
    "of two fine ones.",
)
HALF_COUPLED = Mistake(
    "partly-shared", "The paths share only part of their noise. Use every fine increment in both."
)
COARSE_TOO_CALM = Mistake(
    "coarse-variance-wrong",
    "The coarse path has too little noise. Add each pair of fine increments: do not average them, "
    "or drop one.",
)
UNPAIRED = Mistake(
    "pairs-independent", "The two payoffs are treated as independent. Use their differences."
)
ERRORS_ADDED = Mistake("errors-added", "The levels are independent: add variances, not errors.")
TARGET_MISSED = Mistake(
    "tolerance-missed", "The variances over the counts add up to more than target**2."
)
NOT_WHOLE = Mistake("not-whole", "Round each count up to a whole number, and to at least 2.")
NOT_CHEAPEST = Mistake(
    "not-optimal",
    "The target is met, but at too high a cost. Counts follow sqrt(variance / cost), and the "
    "variances over the counts should add up to the whole of target**2.",
)
BIAS_IGNORED = Mistake("bias-ignored", "That counts the paths. Each also needs more steps.")


@cache
def euler_call(strike: float, rate: float, vol: float, level: int) -> float:
    """Return the exact mean of the discounted Euler payoff, by convolving the steps' densities."""
    steps, width = 2**level, 0.01
    mean, sd = 1 + rate / steps, vol / np.sqrt(steps)
    logs = np.arange(-300, 101) * width
    step, mass = density(np.exp(logs), mean, sd) * np.exp(logs) * width, np.ones(1)
    for _ in range(steps - 1):
        mass = np.convolve(mass, step)
    before_last = SPOT * np.exp(logs[0] * (steps - 1) + width * np.arange(len(mass)))
    d = (mean - strike / before_last) / sd  # the last step is normal, so it has a closed form
    return float(np.exp(-rate) * mass @ (before_last * sd * (d * ndtr(d) + density(d))))


def _market(vary: Variation) -> tuple[tuple[float, float, float], float]:
    """Return the strike, the rate and the volatility, and the variance of one payoff."""
    strike, rate, vol = vary(100, 96, 102), vary(0.05, 0.05, 0.07), vary(0.2, 0.18, 0.23)
    return (strike, rate, vol), call_moments(
        np.log(SPOT) - vol**2 / 2, vol, strike * np.exp(-rate)
    )[1]


def _correction_trials(vary: Variation) -> list[Trial]:
    (market, variance), n = _market(vary), 500

    def trial(level: int, runs: int) -> Trial:
        fine = euler_call(*market, level)
        calm = [euler_call(*market[:2], market[2] * share, level - 1) for share in (0.72, 0.48)]
        return Trial(
            f"vol = {market[2]:g}, level = {level}, n = {n}",
            (SPOT, *market, level, n),
            truth=fine - euler_call(*market, level - 1),
            crude=2 * variance / n,
            gain=30 * 2**level,
            draws=n * 2**level,
            runs=runs,
            means={COARSE_TOO_CALM: (fine - calm[0], fine - calm[1])},
            gains={UNCOUPLED: (0.5, 2.0), HALF_COUPLED: (2.0, 8.0)},
            naive=UNPAIRED,
        )

    return [trial(1, 300), trial(3, 100)]


def _allocation_cases(vary: Variation) -> list[Case]:
    def case(variances: np.ndarray, target: float) -> Case:
        costs = 2.0 ** np.arange(len(variances))

        def test(counts: np.ndarray) -> Mistake | None:
            if not counts.min() >= 2 or np.any(counts != np.round(counts)):
                return NOT_WHOLE
            if np.sum(variances / counts) > 1.01 * target**2:
                return TARGET_MISSED
            least = (np.sqrt(variances * costs).sum() / target) ** 2  # by Cauchy-Schwarz
            return NOT_CHEAPEST if counts @ costs > 1.02 * least else None

        label = f"variances = {variances.tolist()}, target = {target:g}"
        return Case(label, (variances, costs, target), costs, test=test)

    return [
        case(np.array([vary(160, 120, 200), 2, 1, 0.5]), vary(0.05, 0.02, 0.06)),
        case(np.array([9, vary(4, 3, 5), 0.1]), 0.02),
    ]


def _multilevel_trials(vary: Variation) -> list[Trial]:
    (market, variance), counts = _market(vary), np.array([2400, 150, 80, 40])
    cost, price = int(counts @ 2 ** np.arange(4)), euler_call(*market, 3)
    return [
        Trial(
            f"vol = {market[2]:g}, counts = {counts.tolist()}",
            (SPOT, *market, counts),
            truth=price,
            crude=variance * 8 / cost,
            gain=2.5,
            draws=cost,
            runs=300,
            means={
                NO_DISCOUNT: price * np.exp(market[1]),
                Mistake(
                    "levels-missing", "That is level 0 alone. Add the corrections."
                ): euler_call(*market, 0),
            },
            gains={UNCOUPLED: (0.0, 0.1)},
            ratios={ERRORS_ADDED: 1.85},
        )
    ]


EXERCISE = Exercise(
    parts=(
        Number(
            "cost_exponent",
            1,
            3,
            wrong={BIAS_IGNORED: 2},
            advice="Multiply the steps that bring the bias down to epsilon by the paths that bring "
            "the noise down to it. The minus sign is already in the question.",
        ),
        Estimator(
            "correction",
            4,
            _correction_trials,
            advice="A fine increment has the standard deviation sqrt(h), with h = 2**-level. "
            "Subtract the coarse payoff from the fine one.",
        ),
        Formula("allocate", 2, _allocation_cases, advice="Return one count for each level."),
        Estimator(
            "multilevel",
            3,
            _multilevel_trials,
            advice="Add the mean of level 0, which takes a single step, to the mean of every "
            "correction.",
        ),
    ),
    questions=(
        Question("The cost of a single level"),
        Question("Why coupling leaves the mean alone"),
        Question("The best allocation, derived"),
        Question("Measured cost against accuracy"),
    ),
)
