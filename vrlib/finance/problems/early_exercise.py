"""Bermudan and American options: fit a rule on training paths, then price it on fresh ones."""

from dataclasses import replace
from functools import partial

import numpy as np

from vrlib.arguments import Array
from vrlib.finance.exercise_rules import (
    Rule,
    european_value,
    first_exercise,
    fit_band,
    fit_regression,
)
from vrlib.finance.markets import BlackScholes, Market
from vrlib.finance.paths import Paths, Simulator
from vrlib.finance.problems.common import (
    Controls,
    certain_problem,
    european_control,
    shadow_control,
)
from vrlib.finance.products import EarlyExercise, European
from vrlib.inputs import Points
from vrlib.problem import Problem

TRAINING_BLOCK = 2048


def exercise_problem(
    option: EarlyExercise, simulator: Simulator, training: int, rng: np.random.Generator, note: str
) -> Problem:
    """Return the problem of the value of a rule fitted on `training` paths drawn from `rng`."""
    market = simulator.market
    rule = _fit(option, simulator, training, rng)
    bias = f"An exercise rule fitted on {training:,} other paths makes the price a little low."
    bias = " ".join(filter(None, [bias, note, simulator.bias]))
    stopped = partial(_stopped, rule, simulator)
    if simulator.starts_today and stopped(np.zeros((1, *simulator.inputs.shape)))._stop[0] == 0:
        return certain_problem(float(option.intrinsic(market.spot)), simulator, bias)
    european = European(option.kind, option.strike, option.expiry)
    controls: Controls = {"stock": (partial(_stock_at_exercise, market), market.spot)}
    if isinstance(market, BlackScholes):
        controls |= european_control(european, simulator, "european at expiry")
        at_exercise = partial(_european_at_exercise, option, market)
        controls["european"] = (at_exercise, controls["european at expiry"][1])
    controls |= shadow_control(european, simulator)
    payoff = partial(_paid_at_exercise, option, market)
    return Problem(payoff, simulator.inputs, transform=stopped, controls=controls, bias=bias)


def _fit(option: EarlyExercise, simulator: Simulator, count: int, rng: np.random.Generator) -> Rule:
    market, dates = simulator.market, simulator.dates
    if isinstance(market, BlackScholes):
        return fit_band(option, market, count, rng)
    log_prices, variance = np.empty((2, len(option.times), count)).transpose(0, 2, 1)
    for start in range(0, count, TRAINING_BLOCK):
        rows = slice(start, min(start + TRAINING_BLOCK, count))
        points = Points.random(rng, rows.stop - start, simulator.inputs.width, scores=True)
        paths = simulator(simulator.inputs.at(points))
        assert paths.variance is not None
        log_prices[rows], variance[rows] = paths.log_prices[:, dates], paths.variance[:, dates]
    return fit_regression(option, market.rate, log_prices, variance)


def _stopped(rule: Rule, simulator: Simulator, noise: Array) -> Paths:
    paths = simulator(noise)
    places = np.arange(len(paths.times))[simulator.dates]
    return replace(paths, _stop=places[first_exercise(rule, paths, simulator.dates)])


def _at_exercise(paths: Paths) -> tuple[Array, Array]:
    return paths.times[paths._stop], paths.prices[np.arange(len(paths.prices)), paths._stop]


def _paid_at_exercise(option: EarlyExercise, market: Market, paths: Paths) -> Array:
    time, price = _at_exercise(paths)
    return np.exp(-market.rate * time) * option.intrinsic(price)


# Both controls are martingales, so stopping them keeps their means.


def _european_at_exercise(option: EarlyExercise, market: BlackScholes, paths: Paths) -> Array:
    return european_value(option, market, *_at_exercise(paths))


def _stock_at_exercise(market: Market, paths: Paths) -> Array:
    time, price = _at_exercise(paths)
    return np.exp((market.dividend - market.rate) * time) * price
