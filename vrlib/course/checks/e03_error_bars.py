"""Intervals, sample sizes, merged moments and running to a tolerance."""

import numpy as np
from scipy import stats

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Variation
from vrlib.course.trial import Trial, simulator
from vrlib.course.verdict import Mistake

ROOT_N = Mistake(
    "root-n-forgotten", "That is a range for one output. The mean's error is smaller by root n."
)
ONE_SIDED = Mistake(
    "one-sided", "That quantile leaves 1 - level in each tail. The two tails must share it."
)
NORMAL_QUANTILE = Mistake(
    "normal-quantile", "The spread is estimated too, so use Student's t, with n - 1 degrees."
)
POPULATION_SD = Mistake("ddof", "The sample variance divides by n - 1: pass ddof=1.")
NOT_SQUARED = Mistake("not-squared", "The width falls as the root of n, so square the ratio.")
FULL_WIDTH = Mistake("full-width", "The tolerance bounds half the width of the interval.")
BETWEEN_FORGOTTEN = Mistake(
    "between-forgotten", "The gap between the two blocks' means adds to the sum of squares."
)
CANCELLATION = Mistake(
    "cancellation",
    "It was right near 0, so digits are being lost. Never subtract one huge square from another.",
)
TOO_WIDE = Mistake(
    "tolerance-missed",
    "The tolerance is missed. It bounds 1.96 standard errors, and the pilot must set the size.",
)
ENDS_SWAPPED = Mistake(
    "ends-swapped", "The ends are swapped. The quantile of the lower tail is negative."
)
LEVEL_FIXED = Mistake("argument-ignored", "That is right for 95% only. Use the argument `level`.")


def _interval_cases(vary: Variation) -> list[Case]:
    cases = []
    for size, level in ((8, 0.95), (30, vary(0.9, 0.8, 0.99))):
        y = vary.rng.normal(5, 2, size)
        mean, error, sides = y.mean(), stats.sem(y), np.array([-1, 1])
        exact = np.array(stats.ttest_1samp(y, 0).confidence_interval(level))
        wrong = {
            ROOT_N: mean + (exact - mean) * np.sqrt(size),
            POPULATION_SD: mean + (exact - mean) * np.sqrt(1 - 1 / size),
            ONE_SIDED: mean + sides * error * stats.t.ppf(level, size - 1),
            NORMAL_QUANTILE: stats.norm.interval(level, mean, error),
            ENDS_SWAPPED: exact[::-1],
            LEVEL_FIXED: stats.t.interval(0.95, size - 1, mean, error),
        }
        cases.append(Case(f"{size} outputs, level = {level:g}", (y, level), exact, wrong, 1e-4))
    return cases


def _size_cases(vary: Variation) -> list[Case]:
    cases = []
    for sd, tolerance, level in ((vary(14.7, 8, 20), 0.05, 0.95), (vary(2, 1, 3), 0.02, 0.99)):
        widest = stats.norm.interval(level, scale=sd)[1]
        n = 1 + np.argmax(widest / np.sqrt(np.arange(1, 700_000)) <= tolerance)
        wrong = {
            NOT_SQUARED: np.sqrt(n),
            FULL_WIDTH: 4 * n,
            ONE_SIDED: n * (stats.norm.ppf(level) * sd / widest) ** 2,
            LEVEL_FIXED: (1.96 * sd / tolerance) ** 2,
        }
        label = f"sd = {sd:g}, tolerance = {tolerance:g}, level = {level:g}"
        cases.append(Case(label, (sd, tolerance, level), n, wrong, rtol=1e-3, atol=1))
    return cases


def _merge_cases(vary: Variation) -> list[Case]:
    def summary(y: np.ndarray) -> tuple[int, float, float]:
        return len(y), y.mean(), len(y) * y.var()

    def case(offset: float, otherwise: Mistake) -> Case:
        left, right = vary.rng.normal(offset, 1, 40), vary.rng.normal(offset + 2, 1, 25)
        a, b, both = summary(left), summary(right), summary(np.concatenate([left, right]))
        wrong = {BETWEEN_FORGOTTEN: (*both[:2], a[2] + b[2])}
        return Case(f"blocks near {offset:g}", (a, b), both, wrong, 1e-5, otherwise=otherwise)

    return [case(0, Mistake("wrong-value", "")), case(1e9, CANCELLATION)]


def _tolerance_trials(vary: Variation) -> list[Trial]:
    def trial(scale: float, tolerance: float, runs: int) -> Trial:
        aim = (tolerance / stats.norm.ppf(0.975)) ** 2
        return Trial(
            f"outputs of sd {2 * scale:g}, tolerance = {tolerance:g}",
            (simulator(lambda m, rng: rng.gamma(4, scale, m)), tolerance),
            truth=4 * scale,
            crude=aim,
            gain=0.8,
            # A pilot of 200 can overstate the variance by chance, though not threefold.
            budget=int(3 * 4 * scale**2 / aim) + 200,
            bias=(-0.2 * aim**0.5, 0.2 * aim**0.5),  # for answers that reuse the pilot
            runs=runs,
            weak=TOO_WIDE,
            overspending="That is far more than the tolerance needs. Size the run from the "
            "standard deviation of the pilot, not its variance, and let the tolerance "
            "bound half the interval's width.",
        )

    return [trial(vary(1, 1, 1.2), 0.2, 400), trial(vary(5, 4.5, 6), 0.4, 100)]


EXERCISE = Exercise(
    parts=(
        Formula(
            "interval",
            2,
            _interval_cases,
            advice="Return the mean less and plus t * s / sqrt(n), where t has n - 1 degrees of "
            "freedom.",
        ),
        Formula(
            "sample_size",
            2,
            _size_cases,
            advice="Set the half-width, z * sd / sqrt(n), equal to the tolerance and solve for n.",
        ),
        Estimator(
            "to_tolerance",
            4,
            _tolerance_trials,
            advice="Return the mean of the second run first, and then its standard error.",
        ),
        Formula(
            "merge",
            2,
            _merge_cases,
            advice="Return (n, mean, m2). Weight each block's mean by its n, and measure both "
            "blocks from that joint mean.",
        ),
    ),
    questions=(
        Question("Why skewed outputs break the interval on one side"),
        Question("The cost of a digit"),
        Question("Why stopping as soon as the interval is narrow misleads"),
        Question("The rule for merging two blocks"),
    ),
)
