import math
from statistics import NormalDist

import numpy as np


def as_black_scholes(spot, strike, rate, vol, expiry, fixings):
    times = [expiry * (j + 1) / fixings for j in range(fixings)]
    variance = vol**2 * sum(min(s, t) for s in times for t in times) / fixings**2
    forward = spot * math.exp((rate - vol**2 / 2) * sum(times) / fixings + variance / 2)
    d1, cdf = (math.log(forward / strike) + variance / 2) / variance**0.5, NormalDist().cdf
    return math.exp(-rate * expiry) * (forward * cdf(d1) - strike * cdf(d1 - variance**0.5))


def in_a_loop_with_beta_one(spot, strike, rate, vol, expiry, fixings, n, rng):
    dt, gaps = expiry / fixings, []
    for _ in range(n):
        stock, total, product = spot, 0.0, 1.0
        for _ in range(fixings):
            stock *= math.exp((rate - vol**2 / 2) * dt + vol * dt**0.5 * rng.normal())
            total, product = total + stock, product * stock
        gap = max(total / fixings - strike, 0) - max(product ** (1 / fixings) - strike, 0)
        gaps.append(math.exp(-rate * expiry) * gap)
    twin = as_black_scholes(spot, strike, rate, vol, expiry, fixings)
    return twin + np.mean(gaps), np.std(gaps) / math.sqrt(n)


RIGHT = [("asian_controlled", in_a_loop_with_beta_one), ("geometric_price", as_black_scholes)]

WRONG = [
    ("asian_controlled", "sign-flipped", {"y - beta": "y + beta"}),
    ("asian_controlled", "control-mean-wrong", {"expiry, fixings))": "expiry, 10**9))"}),
    (
        "asian_controlled",
        "discount-forgotten",
        {"beta * (c -": "beta * (c * np.exp(rate * expiry) -"},
    ),
    ("asian_controlled", "naive-error", {"corrected.std(ddof=2)": "y.std()"}),
    ("asian_crude", "discount-forgotten", {"payoffs = np.exp(-rate * expiry) *": "payoffs ="}),
    ("asian_crude", "drift-wrong", {"(rate - vol**2 / 2) * dt": "rate * dt"}),
    (
        "asian_crude",
        "spot-included",
        {"(averages - strike": "((averages * fixings + spot) / (fixings + 1) - strike"},
    ),
    (
        "geometric_price",
        "control-mean-wrong",
        {"(fixings + 1) /": "fixings /", "(2 * fixings + 1)": "2 * fixings"},
    ),
    ("asian_controlled", "no-gain", {"np.exp(paths.mean(": "np.exp(paths[::-1].mean("}),
]
