"""The geometric average as a control for the arithmetic Asian call."""

import numpy as np
from scipy.special import ndtr

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments, density
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Variation
from vrlib.course.trial import Signature, Trial
from vrlib.course.verdict import (
    CONTROL_IGNORED_IN_ERROR,
    NO_DISCOUNT,
    NO_ITO_TERM,
    SIGN_FLIPPED,
    Mistake,
)

SPOT = 100.0
CONTINUOUS = Mistake(
    "control-mean-wrong",
    "That comes from the formula for a continuous average. Use the one for these fixings.",
)
SPOT_INCLUDED = Mistake("spot-included", "Today's price is not a fixing, so leave it out.")
GEOMETRIC_RETURNED = Mistake("wrong-target", "That is the price of the geometric call.")
CONTROL_UNDISCOUNTED = Mistake(
    "discount-forgotten",
    "The control is not discounted, but the price that it is compared with is. Discount both.",
)
WEAK_CONTROL = Mistake(
    "weak-control",
    "That is the gain from a control such as the average itself or the European call. Use the "
    "payoff of the geometric call on the same path.",
)
OTHER_PATHS = Mistake(
    "no-gain",
    "It is correct, but no better than crude simulation. Take both averages from the same "
    "paths, and centre the control on its exact price, not on its sample mean.",
)


def arithmetic_moments(
    strike: float, drift: float, vol: float, expiry: float, fixings: int
) -> tuple[float, float]:
    """Return the mean and the variance of the payoff, by carrying a density along a grid.

    With R a step's log-return, the sum of the prices over the spot is exp(B), where B starts as
    the last R and then becomes R + log(1 + exp(B)) once for each earlier fixing.
    """
    mean, sd = drift * expiry / fixings, vol * np.sqrt(expiry / fixings)
    grid = np.arange(-1, np.log(fixings) + 8 * vol * np.sqrt(expiry), sd / 2)
    carried = np.logaddexp(0, grid)
    step = density(grid[:, None], carried + mean, sd) * sd / 2
    mass = density(grid, mean, sd) * sd / 2
    for _ in range(fixings - 2):
        mass = step @ mass
    # Before the last step the average is lognormal, and its partial moments are known.
    centre = np.log(SPOT / fixings) + carried + mean
    beyond = [
        mass
        @ (np.exp(k * centre + (k * sd) ** 2 / 2) * ndtr((centre - np.log(strike)) / sd + k * sd))
        for k in range(3)
    ]
    first = beyond[1] - strike * beyond[0]
    return first, beyond[2] - 2 * strike * beyond[1] + strike**2 * beyond[0] - first**2


def _geometric_mean(strike: float, drift: float, vol: float, times: np.ndarray) -> float:
    sd = vol * np.sqrt(np.minimum.outer(times, times).mean())
    return call_moments(np.log(SPOT) + drift * times.mean(), sd, strike)[0]


def _continuous_mean(strike: float, drift: float, vol: float, expiry: float) -> float:
    return call_moments(np.log(SPOT) + drift * expiry / 2, vol * np.sqrt(expiry / 3), strike)[0]


def _market(vary: Variation) -> tuple[float, float, float, float]:
    return vary(100, 95, 102), vary(0.05, 0.05, 0.07), vary(0.2, 0.2, 0.25), vary(1, 1.1, 1.4)


def _geometric_cases(vary: Variation) -> list[Case]:
    def case(strike: float, rate: float, vol: float, expiry: float, fixings: int) -> Case:
        times, discount = np.linspace(0, expiry, fixings + 1), np.exp(-rate * expiry)
        drift = rate - vol**2 / 2
        mean = _geometric_mean(strike, drift, vol, times[1:])
        wrong = {
            NO_DISCOUNT: mean,
            NO_ITO_TERM: discount * _geometric_mean(strike, rate, vol, times[1:]),
            SPOT_INCLUDED: discount * _geometric_mean(strike, drift, vol, times),
            CONTINUOUS: discount * _continuous_mean(strike, drift, vol, expiry),
        }
        label = f"strike = {strike:g}, expiry = {expiry:g}, {fixings} fixings"
        return Case(label, (SPOT, strike, rate, vol, expiry, fixings), discount * mean, wrong)

    return [case(*_market(vary), 12), case(110, 0.02, 0.4, 2, 5)]


def _trials(vary: Variation, controlled: bool) -> list[Trial]:
    (strike, rate, vol, expiry), fixings, n = _market(vary), 4, 600
    drift, discount = rate - vol**2 / 2, np.exp(-rate * expiry)
    mean, variance = arithmetic_moments(strike, drift, vol, expiry, fixings)
    price, crude = discount * mean, discount**2 * variance / n
    geometric = _geometric_mean(strike, drift, vol, np.linspace(0, expiry, fixings + 1)[1:])
    # Averaging in today's price is a smaller option on the other fixings, at another strike.
    other_strike = (strike * (fixings + 1) - SPOT) / fixings
    with_spot = arithmetic_moments(other_strike, drift, vol, expiry, fixings)[0]
    means: dict[Mistake, Signature] = {NO_DISCOUNT: mean, GEOMETRIC_RETURNED: discount * geometric}
    if controlled:
        # The fitted coefficient is a few per cent above 1, and it scales any error in the mean.
        for mistake, error in (
            (CONTINUOUS, discount * (geometric - _continuous_mean(strike, drift, vol, expiry))),
            (CONTROL_UNDISCOUNTED, (1 - discount) * geometric),
        ):
            means[mistake] = (price - 1.1 * error, price - 0.9 * error)
    else:
        means[SPOT_INCLUDED] = discount * with_spot * fixings / (fixings + 1)
        means[NO_ITO_TERM] = discount * arithmetic_moments(strike, rate, vol, expiry, fixings)[0]
    gains: dict[Mistake, Signature] = {
        SIGN_FLIPPED: 0.25,
        OTHER_PATHS: 1.0,
        WEAK_CONTROL: (2.0, 30.0),
    }
    allowed = 0.01 * np.sqrt(crude)  # from fitting beta on the same paths
    return [
        Trial(
            f"strike = {strike:g}, vol = {vol:g}, expiry = {expiry:g}, {fixings} fixings, n = {n}",
            (SPOT, strike, rate, vol, expiry, fixings, n),
            truth=price,
            crude=crude,
            gain=150 if controlled else 0.7,
            draws=n * fixings,
            bias=(-allowed, allowed),
            runs=250,
            means=means,
            gains=gains if controlled else {},
            naive=CONTROL_IGNORED_IN_ERROR if controlled else None,
        )
    ]


EXERCISE = Exercise(
    parts=(
        Estimator(
            "asian_crude",
            2,
            lambda vary: _trials(vary, controlled=False),
            advice="Look at `log_prices` first. A step's standard deviation is vol * sqrt(dt), and "
            "the steps add up along each row.",
        ),
        Formula(
            "geometric_price",
            3,
            _geometric_cases,
            advice="Is b a standard deviation, not a variance? The fixings share their early "
            "increments, so they are not independent.",
        ),
        Estimator(
            "asian_controlled",
            5,
            lambda vary: _trials(vary, controlled=True),
            advice="Get the two checks above to pass first. Then see that the mean of your control "
            "is near `geometric_price`.",
        ),
    ),
    questions=(
        Question("The law of the geometric average"),
        Question("What a wrong control mean does"),
        Question("The gain against the volatility"),
    ),
)
