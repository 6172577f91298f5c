"""Barrier options.

Between two steps the log-price is a Brownian bridge. From distances a and b on the safe side, with
variance v, it touches the barrier with probability exp(−2ab/v). Crude simulation of a continuous
barrier spends one more random number to decide whether any step did, so under Black-Scholes it has
no bias on any grid, even of one step.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from vrlib.arguments import Array
from vrlib.finance import black
from vrlib.finance.formulas.barrier import corrected_barrier
from vrlib.finance.formulas.closed_form import formula_price
from vrlib.finance.markets import BlackScholes, Heston, Market
from vrlib.finance.noise import WithSpare
from vrlib.finance.paths import Paths, Simulator
from vrlib.finance.problems.barrier_conditional import (
    one_factor_out,
    survival,
    weighted_by_survival,
)
from vrlib.finance.problems.common import (
    european_control,
    path_problem,
    shadow_control,
    stock_control,
)
from vrlib.finance.products import Barrier
from vrlib.problem import Problem

MOST_ORDERED_STEPS = 2048
# Multiples of the likeliest ratio of the time before a touch to the time after it.
TOUCH_TIME_ODDS = 2.0 ** np.array([0, -0.5, 0.5, -1.2, 1.2])


def barrier_problem(option: Barrier, simulator: Simulator) -> Problem:
    """Return the pricing problem, for a spot that has not touched the barrier."""
    market = simulator.market
    flat = market.flattened(option.expiry) if isinstance(market, Heston) else market
    assert isinstance(flat, BlackScholes)
    twin = option
    if not option.is_continuous:
        twin = replace(option, barrier=corrected_barrier(option, flat.vol), monitoring="continuous")
    twin_payoff = partial(_survival_weighted, twin, flat)
    controls = stock_control(simulator) | european_control(option.european, simulator)
    controls |= shadow_control(twin, simulator, twin_payoff)
    drift = conditional = None
    if market is flat:
        times = simulator.times
        drift = _likeliest_paths(twin, flat, times)
        if len(times) <= MOST_ORDERED_STEPS and option.is_continuous:
            conditional = weighted_by_survival(option, flat, times, drift[:, :-1])
        elif len(times) <= MOST_ORDERED_STEPS:
            conditional = one_factor_out(option, flat)
        if not option.is_continuous:
            controls["continuous"] = (twin_payoff, formula_price(twin, flat))
            drift = drift[:, simulator.starts_today : -1]
    if not option.is_continuous:
        return path_problem(
            option, simulator, controls=controls, conditional=conditional, drift=drift
        )
    exact = formula_price(option, market)
    shared = partial(
        Problem, transform=simulator, exact=exact, controls=controls, bias=simulator.bias
    )
    return shared(
        partial(_tossed, option, market),
        WithSpare(simulator.inputs),
        drift=drift,
        conditional=conditional
        or shared(partial(_survival_weighted, option, market), simulator.inputs),
    )


def _chance_of_no_touch(option: Barrier, market: Market, paths: Paths) -> Array:
    gaps = np.diff(paths.times, prepend=0)[:, None]
    if isinstance(market, BlackScholes):
        return survival(option, market.spot, paths.log_prices.T, market.vol**2 * gaps)
    assert isinstance(market, Heston) and paths.variance is not None
    variance = np.insert(paths.variance.T, 0, market.v0, axis=0)
    log_prices = np.insert(paths.log_prices.T, 0, math.log(market.spot), axis=0)
    # A path that went on to the barrier would drag its variance with it, by ρξ for each unit of
    # log-price. So at each end, take the mean of the volatilities here and there.
    there = variance + market.rho * market.xi * (math.log(option.barrier) - log_prices)
    ends = np.square(np.sqrt(variance) + np.sqrt(np.maximum(there, 0))) / 4
    return survival(option, market.spot, paths.log_prices.T, (ends[:-1] + ends[1:]) * (gaps / 2))


def _survival_weighted(option: Barrier, market: Market, paths: Paths) -> Array:
    chance = _chance_of_no_touch(option, market, paths)
    return market.discount(option.expiry) * option.paid(paths.final, chance)


def _tossed(option: Barrier, market: Market, paths: Paths) -> Array:
    chance = _chance_of_no_touch(option, market, paths)
    survived = ndtr(-paths._noise[:, -1]) < chance
    return market.discount(option.expiry) * option.paid(paths.final, survived | (chance == 1))


def _likeliest_paths(option: Barrier, market: BlackScholes, times: Array) -> Array:
    """Return the scores of the paths that add most to the price, and last that of the toss.

    Such a path runs straight to its end; for a knock-in that ends on the safe side, by way of the
    barrier. The time of that touch is uncertain, so each of a few times gets a row.
    """
    sd, start = market.vol * math.sqrt(option.expiry), math.log(market.spot)
    z, log_barrier = np.linspace(-12, 12 + sd, 961), math.log(option.barrier)
    ends = market.mean_log_price(option.expiry) + sd * z
    paid = option.paid(np.exp(ends), survival(option, market.spot, ends[None], sd**2))
    if not paid.any():
        return np.zeros((1, len(times) + 1))
    end = ends[np.argmax(np.where(paid > 0, black.log_level(paid), -np.inf) - z**2 / 2)]
    paths = np.interp(times, [0, option.expiry], [start, end])[None]
    # A touch that is likely anyway needs no detour.
    is_unlikely = survival(option, market.spot, np.array([[end]]), sd**2)[0] > 0.5
    if not option.knocks_out and is_unlikely and len(times) > 1:
        odds = TOUCH_TIME_ODDS * abs(log_barrier - start) / abs(end - log_barrier)
        turns, levels = option.expiry * odds / (1 + odds), [start, log_barrier, end]
        paths = np.array([np.interp(times, [0, turn, option.expiry], levels) for turn in turns])
    variances = market.vol**2 * np.maximum(np.diff(times, prepend=0), black.TINY)
    moves = np.diff(paths - market.mean_log_price(times), prepend=0)
    toss = np.zeros(len(paths))
    if not option.knocks_out:
        chance = survival(option, market.spot, paths.T, variances[:, None])
        toss = ndtri(np.clip(1 - chance, 1e-16, 0.5))
    return np.column_stack([moves / np.sqrt(variances), toss])
