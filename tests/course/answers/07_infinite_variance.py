import math
from statistics import NormalDist

import numpy as np
from scipy import special


def in_a_loop(f, shift, scale, alpha, n, rng):
    p, q, terms = NormalDist(), NormalDist(shift, scale), []
    for _ in range(n):
        x = rng.normal() if rng.random() < alpha else rng.normal(shift, scale)
        terms.append(f(x) / (alpha + (1 - alpha) * q.pdf(x) / p.pdf(x)))
    return np.mean(terms), np.std(terms) / math.sqrt(n)


def in_logarithms(logs):
    return np.exp(2 * special.logsumexp(logs) - special.logsumexp(2 * logs))


RIGHT = [("defensive", in_a_loop), ("effective_size", in_logarithms)]

MIXTURE = "alpha * normal_density(x) + (1 - alpha) * normal_density(x, shift, scale)"
OWN_COMPONENT = "np.where(x == z, normal_density(x), normal_density(x, shift, scale))"
WRONG = [
    ("defensive", "infinite-variance", {MIXTURE: OWN_COMPONENT}),
    (
        "defensive",
        "infinite-variance",
        {MIXTURE: "normal_density(x, shift, scale)", "< alpha": "< 0"},
    ),
    (
        "defensive",
        "wrong-density",
        {"alpha * normal_density(x) + (1 - alpha) *": "(1 - alpha) * normal_density(x) + alpha *"},
    ),
    ("defensive", "weight-forgotten", {" * normal_density(x) / mixture": ""}),
    (
        "defensive",
        "weight-inverted",
        {"* normal_density(x) / mixture": "* mixture / normal_density(x)"},
    ),
    ("heavy_tailed", "jacobian-forgotten", {"(stats.t.pdf(t, 3) / scale)": "stats.t.pdf(t, 3)"}),
    ("effective_size", "overflow", {" - log_weights.max()": ""}),
    ("critical_scale", "integrand-ignored", 0.5**0.5),
    ("heavy_tailed", "jacobian-inverted", {"pdf(t, 3) / scale": "pdf(t, 3) * scale"}),
    ("defensive", "weak", {"rng.random(n) < alpha": "rng.random() < alpha"}),
]
