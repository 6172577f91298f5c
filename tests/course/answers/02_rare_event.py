import math

import numpy as np
from scipy import stats


def in_a_loop(a, n, rng):
    total = squares = 0.0
    for _ in range(n):
        y = rng.normal(a + 0.1)
        if y > a:
            term = math.exp(-(y**2) / 2 + (y - a - 0.1) ** 2 / 2)
            total, squares = total + term, squares + term**2
    return total / n, math.sqrt((squares / n - (total / n) ** 2) / n)


def exponential_proposal(a, n, rng):
    excess = rng.exponential(1 / a, n)
    terms = np.exp(-((a + excess) ** 2) / 2 + a * excess) / (a * np.sqrt(2 * np.pi))
    return terms.mean(), terms.std() / np.sqrt(n)


RIGHT = [
    ("tail_probability", in_a_loop),
    ("tail_probability", exponential_proposal),
    ("weight", lambda y, shift: stats.norm.pdf(y) / stats.norm.pdf(y, shift)),
    ("crude_n", 3_000_000),
]

WRONG = [
    ("tail_probability", "weight-forgotten", {" * weight(proposed, a)": " * 1.0"}),
    ("tail_probability", "weight-inverted", {"* weight(proposed, a)": "/ weight(proposed, a)"}),
    ("tail_probability", "weight-incomplete", {"shift * (shift / 2 - y)": "-shift * y"}),
    (
        "tail_probability",
        "hits-only",
        {"(proposed > a) * weight(proposed, a)": "weight(proposed[proposed > a], a)"},
    ),
    ("tail_probability", "argument-ignored", {"(proposed > a)": "(proposed > 4)"}),
    (
        "tail_probability",
        "no-gain",
        {"a + rng.standard": "rng.standard", "weight(proposed, a)": "1.0"},
    ),
    ("tail_probability", "over-budget", {"standard_normal(n)": "standard_normal(100 * n)"}),
    ("tail_probability", "constant", lambda a, n, rng: (stats.norm.sf(a), 0.0)),
    ("weight", "weight-inverted", {"(shift / 2 - y)": "(y - shift / 2)"}),
    ("best_shift", "not-optimal", 4),
    ("weight", "argument-ignored", lambda y, shift: np.exp(8 - 4 * y)),
    ("crude_n", "half-width", 1.21e7),
]
