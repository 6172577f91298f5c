"""Asian options and baskets."""

from dataclasses import replace
from functools import partial

import numpy as np

from vrlib.arguments import Array
from vrlib.finance.formulas.closed_form import formula_price
from vrlib.finance.formulas.geometric import geometric_price
from vrlib.finance.formulas.limits import has_positive_level
from vrlib.finance.markets import BlackScholes
from vrlib.finance.paths import Paths, Simulator
from vrlib.finance.problems.common import (
    Controls,
    european_control,
    path_problem,
    shadow_control,
    stock_control,
)
from vrlib.finance.problems.lognormal_sum import LognormalSum
from vrlib.finance.products import European
from vrlib.finance.products.averages import Average
from vrlib.inputs import Points
from vrlib.problem import Problem

# The drift and the conditional form use a dense matrix, of this many rows and columns at most.
MOST_COORDINATES = 2048


def average_problem(option: Average, simulator: Simulator) -> Problem:
    """Return the pricing problem."""
    market, times = simulator.market, option.times
    weights = option.weights_for(len(times) * market.assets)
    discount = market.discount(option.expiry)
    mean_level = weights @ market.forward(times).ravel()
    forward = partial(_forward_contract, option, weights, simulator)
    controls: Controls = {"forward": (forward, discount * (mean_level - option.strike))}
    if market.assets == 1:
        european = European(option.kind, option.strike, times[-1])
        controls |= stock_control(simulator) | european_control(european, simulator)
    if not isinstance(market, BlackScholes):
        if has_positive_level(option):
            twin = replace(option, average="geometric")  # type: ignore[call-arg]
            controls |= shadow_control(twin, simulator)
        return path_problem(option, simulator, controls=controls)
    has_twin = option.average == "arithmetic" and has_positive_level(option)
    if has_twin:
        twin_price = geometric_price(option, market)
        controls["geometric"] = (partial(_geometric_payoff, option, simulator), twin_price)
    if simulator.inputs.width > MOST_COORDINATES:
        return path_problem(option, simulator, controls=controls)
    total = _as_sum(option, simulator, market, weights)
    conditional = total.conditional(formula_price(option, market), twin_price) if has_twin else None
    return path_problem(
        option, simulator, controls=controls, conditional=conditional, drift=total.mode()[None]
    )


def _as_sum(
    option: Average, simulator: Simulator, market: BlackScholes, weights: Array
) -> LognormalSum:
    """Read off how each log-price depends on the scores, by simulating each score alone."""
    width, centres = simulator.inputs.width, market.mean_log_price(option.times).ravel()
    motions = simulator.inputs.at(Points(np.eye(width), are_scores=True))
    if simulator.starts_today:
        motions = np.insert(motions, 0, 0, axis=1)
    loadings = motions[:, simulator.dates].reshape(width, -1).T
    loadings = loadings * (market.vol if market.assets == 1 else np.greater(market.vol, 0)[:, None])
    if option.average == "geometric":
        shares = weights[None] / weights.sum()
        weights, centres, loadings = weights.sum(keepdims=True), shares @ centres, shares @ loadings
    discount = market.discount(option.expiry)
    return LognormalSum(option.sign, option.strike, discount, weights, centres, loadings)


def _forward_contract(option: Average, weights: Array, simulator: Simulator, paths: Paths) -> Array:
    level = paths.prices[:, simulator.dates].reshape(-1, len(weights)) @ weights
    return simulator.market.discount(option.expiry) * (level - option.strike)


def _geometric_payoff(option: Average, simulator: Simulator, paths: Paths) -> Array:
    level = option.geometric_level(paths.log_prices[:, simulator.dates])
    return simulator.market.discount(option.expiry) * option.intrinsic(level)
