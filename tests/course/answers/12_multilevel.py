import math

import numpy as np


def in_a_loop(spot, strike, rate, vol, level, n, rng):
    h, differences = 0.5**level, []
    for _ in range(n):
        fine = coarse = spot
        for _ in range(2 ** (level - 1)):
            first, second = rng.normal(0, h**0.5), rng.normal(0, h**0.5)
            fine += fine * (rate * h + vol * first)
            fine += fine * (rate * h + vol * second)
            coarse += coarse * (rate * 2 * h + vol * (first + second))
        differences.append(math.exp(-rate) * (max(fine - strike, 0) - max(coarse - strike, 0)))
    return np.mean(differences), np.std(differences) / math.sqrt(n)


def by_rescaling(variances, costs, target):
    shape = (variances / costs) ** 0.5
    return [int(count) + 1 for count in shape * sum(variances / shape) / target**2]


RIGHT = [("correction", in_a_loop), ("allocate", by_rescaling)]

COARSE = "fine[:, ::2] + fine[:, 1::2]"
FRESH = "rng.normal(0, 2 ** ((1 - level) / 2), (n, 2 ** (level - 1)))"
UNPAIRED = "np.hypot(euler_payoff(*market, fine).std(), euler_payoff(*market, coarse).std())"
WRONG = [
    ("correction", "levels-uncoupled", {COARSE: FRESH}),
    ("correction", "coarse-variance-wrong", {COARSE: f"({COARSE}) / 2"}),
    ("correction", "partly-shared", {COARSE: "np.sqrt(2) * fine[:, ::2]"}),
    ("correction", "pairs-independent", {"differences.std(ddof=1)": UNPAIRED}),
    ("multilevel", "errors-added", {"np.sqrt(errors @ errors)": "errors.sum()"}),
    ("multilevel", "levels-missing", {"means.sum()": "means[0]"}),
    ("allocate", "tolerance-missed", {"/ target**2": "/ target"}),
    ("allocate", "not-optimal", lambda v, c, target: np.full(len(v), np.ceil(v.sum() / target**2))),
]
