"""Control variates, from the slope to a call option."""

import numpy as np
from scipy import stats

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments, density, integral, moments
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Trial, simulator
from vrlib.course.verdict import (
    CONTROL_IGNORED_IN_ERROR,
    NO_DISCOUNT,
    SIGN_FLIPPED,
    Mistake,
)

NO_INTERCEPT = Mistake(
    "no-intercept", "That line is forced through the origin. Centre Y and C before multiplying."
)
WRONG_VARIANCE = Mistake("wrong-denominator", "Divide by the variance of C, not that of Y.")
CORRELATION = Mistake("correlation", "That is the correlation. The slope also carries the units.")
NOT_CENTRED = Mistake("not-centred", "Subtract beta * (C - E C), not beta * C.")
SAMPLE_MEAN = Mistake(
    "no-gain",
    "It is correct, but no better than crude simulation. Is the control centred on its own sample "
    "mean? Then the correction is always 0: use the exact mean.",
)
CONTROL_MEAN = Mistake(
    "control-mean-wrong",
    "The control and its mean do not match. The stock at expiry has mean spot * exp(rate * "
    "expiry); only the discounted stock has mean spot.",
)
RHO_SQUARED = Mistake("not-rooted", "That is the square of the correlation.")


def _slope_cases(vary: Variation) -> list[Case]:
    c = vary.rng.normal(10, 2, 1000)
    y = vary(0.7, 0.4, 0.8) * c - 4 + vary.rng.normal(size=1000)
    line = stats.linregress(c, y)
    wrong = {
        SIGN_FLIPPED: -line.slope,
        NO_INTERCEPT: c @ y / (c @ c),
        WRONG_VARIANCE: line.rvalue**2 / line.slope,
        CORRELATION: line.rvalue,
    }
    return [Case("1,000 pairs", (y, c), line.slope, wrong, rtol=0.003)]


def _controlled_trials(vary: Variation) -> list[Trial]:
    k, n = vary(2, 1.6, 2.4), 500

    def simulate(m: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        u = rng.random(m)
        return np.exp(k * u), u

    mean, variance = moments(lambda u: np.exp(k * u))
    beta = 12 * integral(lambda u: np.exp(k * u) * (u - 0.5))
    explained = beta**2 / 12 / variance
    allowed = 0.2 * np.sqrt(variance * (1 - explained) / n)  # from fitting beta on the same draws
    return [
        Trial(
            f"Y = exp({k:g} * U), C = U, n = {n}",
            (simulator(simulate), 0.5, n),
            truth=mean,
            crude=variance / n,
            gain=0.65 / (1 - explained),
            budget=n,
            bias=(-allowed, allowed),
            overspending="One call of `simulate` gives y and c together, and a pilot counts too.",
            means={NOT_CENTRED: mean - beta / 2},
            gains={SIGN_FLIPPED: 1 / (1 + 3 * explained), SAMPLE_MEAN: 1.0},
            naive=CONTROL_IGNORED_IN_ERROR,
        )
    ]


def _call_trials(vary: Variation) -> list[Trial]:
    spot, strike, n = 100.0, vary(100, 92, 102), 500
    rate, vol, expiry = vary(0.05, 0.04, 0.07), vary(0.2, 0.18, 0.25), vary(1, 1.1, 1.5)
    centre, sd = np.log(spot) + (rate - vol**2 / 2) * expiry, vol * np.sqrt(expiry)
    growth = np.exp(rate * expiry)
    mean, variance = call_moments(centre, sd, strike)
    covariance = integral(
        lambda x: (np.exp(x) - strike) * (np.exp(x) - spot * growth) * density(x, centre, sd),
        np.log(strike),
        centre + 12 * sd,
    )
    beta = covariance / ((spot * growth) ** 2 * np.expm1(sd**2))
    explained, price = beta * covariance / variance, mean / growth
    allowed, gap = 0.2 * np.sqrt(variance * (1 - explained) / n), beta * spot * (growth - 1)
    return [
        Trial(
            f"strike = {strike:g}, rate = {rate:g}, vol = {vol:g}, expiry = {expiry:g}, n = {n}",
            (spot, strike, rate, vol, expiry, n),
            truth=price,
            crude=variance / growth**2 / n,
            gain=0.65 / (1 - explained),
            draws=n,
            bias=(-allowed, allowed),
            means={NO_DISCOUNT: mean, CONTROL_MEAN: price - gap / growth},
            gains={SIGN_FLIPPED: 1 / (1 + 3 * explained), SAMPLE_MEAN: 1.0},
            naive=CONTROL_IGNORED_IN_ERROR,
        )
    ]


EXERCISE = Exercise(
    parts=(
        Formula(
            "slope",
            2,
            _slope_cases,
            advice="The slope is one number: the covariance of Y and C over the variance of C. "
            "np.cov returns a matrix, with the covariance at [0, 1].",
        ),
        Estimator(
            "controlled",
            4,
            _controlled_trials,
            advice="The correction, beta * (c - control_mean), must have mean 0.",
        ),
        Estimator(
            "call_price",
            3,
            _call_trials,
            advice="Compare your stock with the formula: is the vol**2 / 2 there, and the root of "
            "the expiry? The control's mean must be that of the stock you simulate.",
        ),
        Number(
            "break_even",
            1,
            0.577,
            wrong={RHO_SQUARED: 0.333},
            advice="Time is variance times cost. The control multiplies the first by 1 - rho**2 "
            "and the second by 1.5.",
        ),
    ),
    questions=(
        Question("The best coefficient, and the cost of the wrong sign"),
        Question("The exact mean of the stock"),
        Question("The gain against the strike"),
        Question("When a control is worth its cost"),
    ),
)
