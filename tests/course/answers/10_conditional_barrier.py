import math

import numpy as np


def in_a_loop(spot, strike, barrier, rate, vol, expiry, steps, n, rng):
    dt, terms = expiry / steps, []
    for _ in range(n):
        height, chance = math.log(spot / barrier), 1.0
        for _ in range(steps):
            following = height + rng.normal((rate - vol**2 / 2) * dt, vol * dt**0.5)
            if following <= 0:
                chance = 0.0
                break
            chance *= 1 - math.exp(-2 * height * following / (vol**2 * dt))
            height = following
        terms.append(chance * max(barrier * math.exp(height) - strike, 0))
    return math.exp(-rate * expiry) * np.array([np.mean(terms), np.std(terms) / math.sqrt(n)])


def with_a_mask(start, end, barrier, vol, dt):
    touch = (start / barrier) ** (-2 * np.log(end / barrier) / (vol**2 * dt))
    return np.where((start > barrier) & (end > barrier), 1 - touch, 0)


RIGHT = [("conditional_price", in_a_loop), ("survival", with_a_mask)]

PRODUCT = "chances.prod(axis=1)"
WRONG = [
    ("conditional_price", "monitoring-bias", {PRODUCT: "(chances > 0).all(axis=1)"}),
    ("conditional_price", "no-gain", {PRODUCT: f"(rng.random(n) < {PRODUCT})"}),
    ("conditional_price", "first-step-skipped", {PRODUCT: "chances[:, 1:].prod(axis=1)"}),
    (
        "conditional_price",
        "discount-forgotten",
        {"expected = np.exp(-rate * expiry) *": "expected ="},
    ),
    ("discrete_price", "barrier-ignored", {"prices.min(axis=1)": "prices[:, -1]"}),
    ("survival", "complement", {"-np.expm1(": "np.exp("}),
    (
        "survival",
        "endpoint-ignored",
        {"np.log(price / barrier), 0)": "np.log(price / barrier), -9)"},
    ),
]
