"""How well Markov chains have mixed. Every function takes values of shape (chains, steps)."""

import math

import numpy as np
from scipy import fft

from vrlib.arguments import Array


def effective_size(values: Array) -> float:
    """Return n/τ, where τ = 1 + 2 Σ ρ_k sums the autocorrelations.

    Far-out ρ_k are mostly noise. For a reversible chain the sums of adjacent pairs are positive
    and falling, so the sum stops where they are not (Geyer's initial monotone sequence).
    """
    chains, steps = values.shape
    means = values.mean(axis=1, keepdims=True)
    length = fft.next_fast_len(2 * steps, real=True)
    power = (np.abs(fft.rfft(values - means, length)) ** 2).mean(axis=0)
    # Chains that disagree look correlated at every lag.
    between = means.var(ddof=1) if chains > 1 else 0.0
    covariance = fft.irfft(power, length)[: steps - steps % 2] / steps + between
    if covariance[0] == 0:
        return 0.0
    pairs = np.minimum.accumulate(covariance.reshape(-1, 2).sum(axis=1)) / covariance[0]
    time = 2 * pairs[pairs > 0].sum() - 1
    return float(values.size / max(time, 1 / math.log10(values.size)))


def split_rhat(values: Array) -> float:
    """Return the spread of all the values over the spread within half a chain."""
    half = values.shape[1] // 2
    halves = np.vstack([values[:, :half], values[:, -half:]])
    within, between = halves.var(axis=1, ddof=1).mean(), halves.mean(axis=1).var(ddof=1)
    return math.sqrt(1 - 1 / half + between / within) if within > 0 else math.inf


def batch_error(values: Array, batches: int) -> tuple[float, float]:
    """Return the standard error of the mean by batch means, and its degrees of freedom.

    No batch spans two chains, and their lengths differ by at most one.
    """
    chains, steps = values.shape
    each = min(math.ceil(batches / chains), steps)
    edges = np.arange(each + 1) * steps // each
    sums = np.add.reduceat(values - values.mean(), edges[:-1], axis=1)
    df = chains * each - 1
    return math.sqrt((sums**2 / np.diff(edges)).sum() / df / values.size), df
