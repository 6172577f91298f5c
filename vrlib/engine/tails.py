"""How heavy the tail of a sample is."""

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
