import math

import numpy as np


def in_a_loop_with_a_pilot(spot, strike, rate, vol, expiry, n, rng):
    stocks, payoffs = [], []
    for _ in range(n):
        stock = spot * math.exp((rate - vol**2 / 2) * expiry + vol * expiry**0.5 * rng.normal())
        stocks.append(stock - spot * math.exp(rate * expiry))
        payoffs.append(max(stock - strike, 0) * math.exp(-rate * expiry))
    beta = np.polyfit(stocks[:50], payoffs[:50], 1)[0]
    terms = [y - beta * c for y, c in zip(payoffs[50:], stocks[50:], strict=True)]
    return np.mean(terms), np.std(terms) / math.sqrt(len(terms))


def as_an_intercept(simulate, control_mean, n, rng):
    y, c = simulate(n, rng)
    coefficients, covariance = np.polyfit(c - control_mean, y, 1, cov=True)
    return coefficients[1], np.sqrt(covariance[1, 1])


RIGHT = [
    ("call_price", in_a_loop_with_a_pilot),
    ("controlled", as_an_intercept),
    ("slope", lambda y, c: np.cov(y, c)[0, 1] / np.var(c)),
]

WRONG = [
    ("controlled", "sign-flipped", {"y - slope(y, c)": "y + slope(y, c)"}),
    ("controlled", "not-centred", {"(c - control_mean)": "c"}),
    ("controlled", "no-gain", {"(c - control_mean)": "(c - c.mean())"}),
    ("controlled", "naive-error", {"corrected.std(ddof=2)": "y.std()"}),
    ("controlled", "over-budget", {"y - slope(y, c)": "y - slope(*simulate(100, rng))"}),
    ("call_price", "sign-flipped", {"y - slope(y, c)": "y + slope(y, c)"}),
    ("call_price", "discount-forgotten", {"discount * np.maximum": "np.maximum"}),
    ("call_price", "control-mean-wrong", {"discount * stock": "stock"}),
    ("slope", "no-intercept", lambda y, c: (y @ c) / (c @ c)),
]
