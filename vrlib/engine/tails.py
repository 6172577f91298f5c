"""How heavy the tail of a sample is."""

import math

import numpy as np

from vrlib.arguments import Array

FEWEST_IN_TAIL = 20


def tail_index(largest: Array, evaluations: float) -> tuple[float, int] | None:
    """Fit a generalised Pareto law to a sample's largest values.

    Returns its shape k and the number of values used, or None if too few of them differ. Moments
    of order 1/k and above are infinite.

    The estimate is the posterior mean of Zhang and Stephens (2009). SciPy's maximum likelihood
    fit costs more than a whole small run.
    """
    ordered = np.sort(largest[largest > 0])
    used = int(min(len(ordered) - 1, evaluations / 5, 3 * np.sqrt(evaluations)))
    if used < FEWEST_IN_TAIL:
        return None
    excess = ordered[-used:] - ordered[-used - 1]
    quartile = excess[used // 4]
    if np.count_nonzero(np.diff(excess)) < used / 2 or quartile <= 1e-12 * ordered[-1]:
        return None
    excess /= quartile
    # Each candidate for θ = −k/scale has a best k in closed form, and so a profile likelihood.
    candidates = 20 + int(np.sqrt(used))
    steps = np.arange(candidates) + 0.5
    theta = 1 / excess[-1] + (1 - np.sqrt(candidates / steps)) / 3
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    log_likelihood = used * (np.log(-theta / shapes) - shapes - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    return float(np.log1p(-(posterior @ theta) / posterior.sum() * excess).mean()), used


def infinite_variance(largest: Array, evaluations: float, distances: Array) -> str | None:
    """Say so, if a sample's largest values show a tail index clearly above 0.5.

    `distances` are those of its values from the bulk, in any unit. An infinite variance always
    leaves a few of them with most of the sum of squares.
    """
    squares = (distances / (distances.max() or 1.0)) ** 2
    if squares @ squares <= 0.05 * squares.sum() ** 2:
        return None
    tail = tail_index(largest, evaluations)
    if tail is None or tail[0] < 0.5 + 2 / math.sqrt(tail[1]):
        return None
    return (
        f"The largest values have a tail index of {tail[0]:.2f}. Above 0.5 the variance is "
        "infinite and the error bar too small."
    )
