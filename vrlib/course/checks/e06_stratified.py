"""Strata of equal width, with proportional and with Neyman allocation."""

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import moments
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Trial, integrand
from vrlib.course.verdict import Mistake

POOLED_MEAN = Mistake(
    "weight-forgotten",
    "All the points are averaged alike, so crowded strata count too much. Weight each stratum's "
    "mean by its probability.",
)
POOLED_ERROR = Mistake(
    "naive-error",
    "That is std / sqrt(n), which includes the variance between strata that you have removed. "
    "Add up the variances of the strata's means.",
)
WEIGHT_NOT_SQUARED = Mistake(
    "not-squared",
    "Add the variances of the strata's means, not their errors. A stratum's probability "
    "multiplies its mean, so it enters that sum squared.",
)
PROPORTIONAL = Mistake(
    "proportional", "That is the gain of equal counts. Give more points to the noisier strata."
)
WRONG_TOTAL = Mistake("over-budget", "The counts must be whole numbers that add up to exactly n.")
EMPTY_STRATUM = Mistake("stratum-starved", "Every stratum needs 2 points to have a variance.")
NOT_NEYMAN = Mistake(
    "not-optimal",
    "Make the counts proportional to the standard deviations themselves: not equal, and not "
    "proportional to the variances.",
)
ONE_POWER = Mistake("not-squared", "The spread shrinks tenfold, and the variance is its square.")


def _strata(power: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of u**power within each stratum."""
    within = [moments(lambda u: u**power, k / count, (k + 1) / count) for k in range(count)]
    return np.array(within)[:, 0], np.array(within)[:, 1]


def _stratified_trials(vary: Variation) -> list[Trial]:
    def trial(power: float, counts: np.ndarray, runs: int) -> Trial:
        (means, variances), n = _strata(power, len(counts)), int(counts.sum())
        truth, variance = moments(lambda u: u**power)
        achieved = np.sum(variances / counts) / len(counts) ** 2
        return Trial(
            f"f(u) = u**{power:g}, counts = {counts.tolist()}",
            (integrand(lambda u: u**power), counts),
            truth=truth,
            crude=variance / n,
            gain=0.75 * variance / n / achieved,
            budget=n,
            runs=runs,
            means={POOLED_MEAN: means @ counts / n},
            ratios={WEIGHT_NOT_SQUARED: np.sqrt(len(counts))},
            naive=POOLED_ERROR,
        )

    return [
        trial(vary(2, 1.5, 2.5), np.full(5, 30), 400),
        trial(vary(3, 2.5, 4), np.array([10, 20, 40, 80]), 150),
    ]


def _neyman_cases(vary: Variation) -> list[Case]:
    def case(sds: np.ndarray, n: int) -> Case:
        def test(counts: np.ndarray) -> Mistake | None:
            if counts.sum() != n or np.any(counts != np.round(counts)):
                return WRONG_TOTAL
            if counts.min() < 2:
                return EMPTY_STRATUM
            # By the Cauchy-Schwarz inequality no allocation can beat sds.sum()**2 / n.
            return NOT_NEYMAN if np.sum(sds**2 / counts) > 1.03 * sds.sum() ** 2 / n else None

        return Case(f"sds = {sds.tolist()}, n = {n}", (sds, n), sds, test=test)

    return [
        case(np.array([1, 2, 3, vary(9, 8, 12)]), 1000),
        case(np.array([1.0, 1, 1]), 200),
        case(np.array([0, 0, vary(0.5, 0.4, 0.7), 4]), 501),
    ]


def _adaptive_trials(vary: Variation) -> list[Trial]:
    power, strata, n = vary(16, 15, 20), 8, 800
    truth, variance = moments(lambda u: u**power)
    proportional = variance / _strata(power, strata)[1].mean()
    return [
        Trial(
            f"f(u) = u**{power:g}, {strata} strata, n = {n}",
            (integrand(lambda u: u**power), strata, n),
            truth=truth,
            crude=variance / n,
            gain=2.5 * proportional,
            budget=n,
            runs=200,
            means={POOLED_MEAN: (2 * truth, 1.0)},
            gains={PROPORTIONAL: proportional},
            overspending="The pilot counts too: allocate only what it leaves of n.",
        )
    ]


EXERCISE = Exercise(
    parts=(
        Number(
            "vrf_line",
            1,
            100,
            wrong={ONE_POWER: 10},
            advice="Compare the variance of a uniform on one stratum with that on (0, 1). Both "
            "methods use n points.",
        ),
        Estimator(
            "stratified",
            4,
            _stratified_trials,
            advice="The points of stratum h lie between h / H and (h + 1) / H, and each stratum's "
            "mean has the weight 1 / H.",
        ),
        Formula("neyman", 2, _neyman_cases, advice="Return one count for each stratum."),
        Estimator(
            "adaptive",
            3,
            _adaptive_trials,
            advice="Use the pilot only to choose the counts, and estimate from fresh points.",
        ),
    ),
    questions=(
        Question("The variance of the stratified estimator"),
        Question("Neyman's allocation, derived"),
        Question("Why the pilot's outputs are set aside"),
        Question("The gain against the number of strata"),
    ),
)
