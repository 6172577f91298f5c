"""Exact values by numerical integration, for the checks to compare with."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    return special.roots_legendre(200)


def integral(f: Callable[[np.ndarray], np.ndarray], low: float = 0, high: float = 1) -> float:
    """Integrate a smooth function by the Gauss-Legendre rule."""
    nodes, weights = _rule()
    half = (high - low) / 2
    return float(half * weights @ f(low + half * (nodes + 1)))


def moments(
    f: Callable[[np.ndarray], np.ndarray], low: float = 0, high: float = 1
) -> tuple[float, float]:
    """Return the mean and the variance of f(U), for U uniform from `low` to `high`."""
    mean = integral(f, low, high) / (high - low)
    return mean, integral(lambda u: (f(u) - mean) ** 2, low, high) / (high - low)


def density(x: ArrayLike, mean: ArrayLike = 0.0, sd: float = 1.0) -> np.ndarray:
    """Return the normal density."""
    return np.exp(-0.5 * (np.subtract(x, mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def call_moments(log_mean: float, log_sd: float, strike: float) -> tuple[float, float]:
    """Return the mean and the variance of max(S - strike, 0), for a lognormal S."""

    def moment(power: int) -> float:
        return integral(
            lambda x: (np.exp(x) - strike) ** power * density(x, log_mean, log_sd),
            np.log(strike),
            log_mean + 12 * log_sd,
        )

    return moment(1), moment(2) - moment(1) ** 2
