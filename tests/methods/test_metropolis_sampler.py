import math

import numpy as np
import pytest

from vrlib.methods import chain_mean, metropolis


def normal(x):
    return -0.5 * (x**2).sum(axis=1)


def half_line(x):
    return np.where(x[:, 0] > 0, -x[:, 0], -np.inf)


@pytest.mark.parametrize("size", [0.5, 2.4, 8])
def test_the_acceptance_rate_on_a_normal_is_that_of_theory(size):
    run = metropolis(normal, np.zeros((100, 1)), steps=1_000, step_size=size, rng=1)
    assert run.acceptance == pytest.approx(2 / math.pi * math.atan(2 / size), abs=0.01)
    assert chain_mean(run.draws[..., 0] ** 2).covers(1, 0.99995)


def test_a_density_with_an_edge():
    run = metropolis(half_line, np.ones((40, 1)), steps=2_000, step_size=2, rng=1)
    assert run.draws.min() > 0 and chain_mean(run.draws[..., 0] > 2).covers(math.exp(-2), 0.99995)


def test_the_warmup_is_the_start_of_the_same_chain_and_the_start_is_left_alone():
    start = np.array([5.0, -5.0])
    whole = metropolis(normal, start, steps=50, warmup=0, step_size=[1, 2], rng=0)
    end = metropolis(normal, start, steps=30, warmup=20, step_size=[1, 2], rng=0)
    assert end.draws.shape == (1, 30, 2) and np.array_equal(end.draws, whole.draws[:, 20:])
    assert start.tolist() == [5, -5]


@pytest.mark.parametrize(
    ("density", "start", "options", "cause"),
    [
        (half_line, [-1], {}, "start is impossible"),
        (lambda x: x[:, 0] * np.nan, [1], {}, "NaN"),
        (lambda x: 0.0, [1], {}, "shape"),
        (normal, np.zeros((2, 2, 2)), {}, "start"),
        (normal, [1], {"step_size": 0}, "step_size"),
        (normal, [1], {"step_size": [1, 1]}, "step_size"),
        (normal, [1], {"steps": 1e12}, "memory"),
    ],
)
def test_bad_arguments_name_their_cause(density, start, options, cause):
    with pytest.raises(ValueError, match=cause):
        metropolis(density, start, **{"steps": 10, "step_size": 1, **options})
