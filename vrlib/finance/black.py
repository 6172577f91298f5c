"""Black's formula: mean payoffs of a lognormal price, undiscounted.

The price has mean `forward`, and its logarithm has standard deviation `sd`. `sign` is 1 for a call
and −1 for a put. A strike or an sd of zero gives the limit.
"""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

TINY = 1e-100


def density(z: Any) -> Any:
    """Return the standard normal density."""
    return np.exp(-np.square(z) / 2) / math.sqrt(2 * math.pi)


def log_level(level: Any) -> Any:
    """Return the logarithm of a price or strike, finite even for zero."""
    return np.log(np.maximum(level, 1e-300))


def d2(forward: Any, strike: float, sd: Any) -> Any:
    """Return how many standard deviations the mean log-price lies above the log-strike."""
    return (log_level(forward) - log_level(strike)) / np.maximum(sd, TINY) - sd / 2


def vanilla(sign: int, forward: Any, strike: float, sd: Any, order: int = 0) -> Any:
    """Return E (sign (S − K))⁺, or its first or second derivative in the forward."""
    d = d2(forward, strike, sd)
    if order == 1:
        return sign * ndtr(sign * (d + sd))
    if order == 2:
        return density(d + sd) / (forward * np.maximum(sd, TINY))
    return np.maximum(sign * (forward * ndtr(sign * (d + sd)) - strike * ndtr(sign * d)), 0)


def digital(sign: int, forward: Any, strike: float, sd: Any, order: int = 0) -> Any:
    """Return P(sign (S − K) > 0), or its first or second derivative in the forward."""
    d = d2(forward, strike, sd)
    if order == 0:
        return ndtr(sign * d)
    scale = forward * np.maximum(sd, TINY)
    slope = sign * density(d) / scale
    return slope if order == 1 else -slope * (d + sd) / scale


def log_normal_mass(low: Any, high: Any) -> Any:
    """Return log P(low < Z < high), accurately in either tail; −∞ if the range is empty."""
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        log_near = log_ndtr(near)
        mass = log_near + np.log(-np.expm1(log_ndtr(far) - log_near))
    return np.where((low < high) & (log_near > -np.inf), mass, -np.inf)


def between(
    sign: int, centre: Any, strike: float, sd: float, low: Any, high: Any, log_scale: float = 0.0
) -> Any:
    """Return E[(sign (S − K))⁺ ; low < Z < high] × exp(log_scale), where log S = centre + sd Z."""
    at_strike = (log_level(strike) - centre) / sd
    if sign > 0:
        low = np.maximum(low, at_strike)
    else:
        high = np.minimum(high, at_strike)
    asset = np.exp(log_scale + centre + sd**2 / 2 + log_normal_mass(low - sd, high - sd))
    cash = strike * np.exp(log_scale + log_normal_mass(low, high))
    return np.maximum(sign * (asset - cash), 0)
