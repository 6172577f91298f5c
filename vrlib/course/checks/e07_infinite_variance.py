"""A proposal whose tails are too light, and two repairs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import density, integral
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Signature, Trial, integrand
from vrlib.course.verdict import WEIGHT_FORGOTTEN, WEIGHT_TOO_LARGE, Mistake

Function = Callable[[np.ndarray], np.ndarray]

LIGHT_TAILS = Mistake(
    "infinite-variance",
    "That is how infinite variance shows. Some weight still has the narrow normal alone as its "
    "denominator: divide by the density that the draws really come from.",
)
SCALE_FORGOTTEN = Mistake(
    "jacobian-forgotten", "The density of shift + scale * T is that of T divided by the scale."
)
WRONG_DENSITY = Mistake(
    "wrong-density",
    "The weight's denominator is not the density of your draws: are the shares swapped?",
)
OVERFLOW = Mistake(
    "overflow", "The weights overflow or vanish. Subtract the largest logarithm before `exp`."
)
AS_SHARE = Mistake("share-returned", "That is the effective size divided by the number of draws.")
IDEAL_SCALE = Mistake(
    "integrand-ignored",
    "That is the best scale, and also where the weights alone have finite variance. The bump "
    "lets the terms keep theirs down to a smaller one.",
)
AS_VARIANCE = Mistake("variance-returned", "That is the proposal's variance, not its scale.")
SCALE_MULTIPLIED = Mistake(
    "jacobian-inverted",
    "Stretching a variable lowers its density: divide that of T by the scale, do not multiply.",
)
ONE_COIN = Mistake(
    "weak",
    "Its runs differ far more than they should. Does one coin choose the component for the "
    "whole run? Toss one for each draw.",
)


def _size_cases(vary: Variation) -> list[Case]:
    logs = vary.rng.normal(size=50)
    size = 50 / (1 + stats.variation(np.exp(logs)) ** 2)
    return [
        Case("50 moderate weights", (logs,), size, {AS_SHARE: size / 50}),
        Case("log-weights near 1000", (logs + 1000,), size, otherwise=OVERFLOW),
        Case("log-weights near -1000", (logs - 1000,), size, otherwise=OVERFLOW),
    ]


def _trial(
    centre: float, options: tuple[float, ...], q: Function, wrong: dict[Mistake, Function]
) -> Trial:
    """Describe sampling a bump from `q`. `wrong` maps a mistake to the weight that it uses."""
    n = 500

    def bump(x: np.ndarray) -> np.ndarray:
        return np.exp(-((x - centre) ** 2) / 2)

    def moment(power: int, sampled: Function, weight: Function) -> float:
        return integral(lambda x: (bump(x) * weight(x)) ** power * sampled(x), -4, 8)

    truth = moment(1, density, np.ones_like)
    crude = moment(2, density, np.ones_like) - truth**2
    unweighted = moment(1, q, np.ones_like)
    means: dict[Mistake, Signature] = {
        WEIGHT_FORGOTTEN: unweighted,
        WEIGHT_TOO_LARGE: (1.5 * unweighted, np.inf),
        **{mistake: moment(1, q, weight) for mistake, weight in wrong.items()},
    }
    return Trial(
        f"a bump at {centre:g}, shift = {options[0]:g}, scale = {options[1]:g}, n = {n}",
        (integrand(bump), *options, n),
        truth=truth,
        crude=crude / n,
        gain=0.7 * crude / (moment(2, q, lambda x: density(x) / q(x)) - truth**2),
        budget=n,
        runs=250,
        means=means,
        erratic=LIGHT_TAILS,
    )


def _defensive_trials(vary: Variation) -> list[Trial]:
    shift, scale, alpha = vary(1.5, 1.3, 1.5), vary(0.25, 0.22, 0.27), vary(0.3, 0.25, 0.35)

    def mixture(x: np.ndarray, share: float = alpha) -> np.ndarray:
        return share * density(x) + (1 - share) * density(x, shift, scale)

    wrong: dict[Mistake, Function] = {WRONG_DENSITY: lambda x: density(x) / mixture(x, 1 - alpha)}
    trial = _trial(2 * shift, (shift, scale, alpha), mixture, wrong)
    return [replace(trial, gains={ONE_COIN: (0.01, 0.3)})]


def _student_trials(vary: Variation) -> list[Trial]:
    shift, scale = vary(1.5, 1.3, 1.6), vary(0.25, 0.22, 0.3)
    q = stats.t(3, shift, scale).pdf
    wrong: dict[Mistake, Function] = {
        SCALE_FORGOTTEN: lambda x: density(x) / q(x) / scale,
        SCALE_MULTIPLIED: lambda x: density(x) / q(x) / scale**2,
    }
    return [_trial(2 * shift, (shift, scale), q, wrong)]


EXERCISE = Exercise(
    parts=(
        Number(
            "critical_scale",
            1,
            0.5,
            wrong={IDEAL_SCALE: 0.707, AS_VARIANCE: 0.25},
            advice="The second moment is finite only while the coefficient of (x - 1.5)**2 in its "
            "exponent is negative.",
        ),
        Formula(
            "effective_size",
            2,
            _size_cases,
            advice="The argument holds logarithms. Subtract the largest, take `exp`, and only then "
            "apply the formula.",
        ),
        Estimator(
            "defensive",
            4,
            _defensive_trials,
            advice="Each draw is one component or the other, not a blend of the two, and it is "
            "N(0, 1) with probability alpha.",
        ),
        Estimator(
            "heavy_tailed",
            3,
            _student_trials,
            advice="Take Student's density at T itself, but f and p at shift + scale * T.",
        ),
    ),
    questions=(
        Question("The scale below which the variance is infinite"),
        Question("What the effective sample size can and cannot see"),
        Question("The guarantee of a defensive mixture"),
        Question("The three proposals compared"),
    ),
)
