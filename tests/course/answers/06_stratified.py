import numpy as np


def in_a_loop(f, counts, rng):
    value = variance = 0.0
    width = 1 / len(counts)
    for k, count in enumerate(counts):
        outputs = [f(rng.uniform(k * width, (k + 1) * width)) for _ in range(count)]
        value += width * np.mean(outputs)
        variance += width**2 * np.var(outputs, ddof=1) / count
    return value, variance**0.5


def point_by_point(sds, n):
    counts = np.full(len(sds), 2)
    while counts.sum() < n:
        counts[np.argmax(sds**2 / (counts * (counts + 1)))] += 1
    return list(counts)


RIGHT = [("stratified", in_a_loop), ("neyman", point_by_point)]

ERROR = "np.sqrt(variance_of_sum) / strata"
WRONG = [
    ("stratified", "naive-error", {ERROR: "np.concatenate(outputs).std() / np.sqrt(sum(counts))"}),
    ("stratified", "not-squared", {ERROR: "np.sqrt(variance_of_sum / strata)"}),
    (
        "stratified",
        "weight-forgotten",
        {"sum(y.mean() for y in outputs) / strata": "np.concatenate(outputs).mean()"},
    ),
    ("stratified", "no-gain", {"(h + rng.random(count)) / strata": "rng.random(count)"}),
    ("neyman", "not-optimal", {"sds / sds.sum()": "sds**2 / (sds @ sds)"}),
    ("neyman", "over-budget", lambda sds, n: np.ceil(n * sds / sds.sum()) + 1),
    ("adaptive", "over-budget", {"n - 10 * strata": "n"}),
    ("adaptive", "proportional", {"np.std(pilot, axis=1, ddof=1)": "np.ones(strata)"}),
]
