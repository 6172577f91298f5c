"""The cases that enter `vrlib.methods` in the audit of error bars: an estimator and its truth."""

import math
from collections.abc import Callable

import numpy as np
from scipy import signal, special, stats

import vrlib as vr
from vrlib import methods

Estimator = Callable[[np.random.Generator], vr.Result]

JOBS = vr.Problem(lambda x: x.sum(axis=1), stats.expon(), dim=3)
PLANE = vr.Problem(lambda z: z.sum(axis=1) / math.sqrt(10), stats.norm(), dim=10)
SPHERE = vr.Problem(lambda z: (z**2).sum(axis=1), stats.norm(), dim=5)


def subset(problem: vr.Problem, threshold: float, per_level: int) -> Estimator:
    return lambda rng: methods.subset_simulation(problem, threshold, per_level=per_level, rng=rng)


def autoregression(rng: np.random.Generator, steps: int, memory: float = 0.9) -> np.ndarray:
    """Return a stationary chain of standard normals, as a Gibbs sampler makes."""
    noise = rng.standard_normal(steps)
    noise[1:] *= math.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise)


def conditioned_tail(rng: np.random.Generator) -> vr.Result:
    x = autoregression(rng, 20_001, memory=0.6)
    return methods.chain_mean(x[1:] > 2.5, conditional=special.ndtr((0.6 * x[:-1] - 2.5) / 0.8))


def log_gamma_chain(rng: np.random.Generator, controlled: bool) -> vr.Result:
    """Sample the logarithm of a Gamma(5) variable."""
    starts = rng.normal(1.5, 0.5, (16, 1))
    x = methods.metropolis(
        lambda x: 5 * x[:, 0] - np.exp(x[:, 0]), starts, steps=500, step_size=1.1, rng=rng
    ).draws
    controls = methods.score_controls(x, 5 - np.exp(x)) if controlled else None
    return methods.chain_mean(x[..., 0], controls=controls)


def call(price: np.ndarray) -> np.ndarray:
    return math.exp(-0.05) * np.maximum(price - 100, 0)


def multilevel(sampler: Callable, atol: float) -> Estimator:
    return lambda rng: methods.multilevel(sampler, atol=atol, rng=rng)


STOCK = {"drift": lambda s: 0.05 * s, "diffusion": lambda s: 0.2 * s, "start": 100, "time": 1}
CALL = 100 * special.ndtr(0.35) - 100 * math.exp(-0.05) * special.ndtr(0.15)
SPRING = methods.euler(np.square, drift=lambda x: -x, diffusion=lambda x: 1, start=0, time=1)

CASES: dict[str, tuple[Estimator, float]] = {
    "subset simulation, plane in 10 dimensions": (subset(PLANE, 4.5, 5_000), stats.norm.sf(4.5)),
    "subset simulation, outside a sphere": (subset(SPHERE, 30, 5_000), stats.chi2(5).sf(30)),
    "subset simulation, sum of exponentials": (subset(JOBS, 19, 5_000), stats.gamma(3).sf(19)),
    "batch means, autoregression": (lambda rng: methods.chain_mean(autoregression(rng, 10**4)), 0),
    "batch means, Rao-Blackwell tail": (conditioned_tail, stats.norm.sf(2.5)),
    "Metropolis, log-gamma": (lambda rng: log_gamma_chain(rng, False), special.digamma(5)),
    "Metropolis, score control": (lambda rng: log_gamma_chain(rng, True), special.digamma(5)),
    "multilevel Euler, call": (multilevel(methods.euler(call, **STOCK), 0.15), CALL),
    "multilevel Milstein, call": (
        multilevel(methods.milstein(call, diffusion_slope=lambda s: 0.2, **STOCK), 0.15),
        CALL,
    ),
    "multilevel Euler, Ornstein-Uhlenbeck": (multilevel(SPRING, 0.03), (1 - math.exp(-2)) / 2),
}
