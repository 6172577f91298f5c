import numpy as np
import pytest
from scipy import stats

import vrlib as vr
from vrlib.applications import Queue, Slab, histories
from vrlib.applications.histories import Histories

ROWS = np.arange(20_000)


def test_the_first_uniforms_are_the_inputs():
    u = np.random.default_rng(1).random((len(ROWS), 3))
    assert np.array_equal(Histories(u).uniform(1, ROWS), u[:, 1])


def test_a_row_keeps_its_sequence_whichever_rows_are_with_it():
    u = np.random.default_rng(1).random((len(ROWS), 3))
    alone = Histories(u[7:8]).uniform(500, np.array([0]))
    assert alone == Histories(u).uniform(500, ROWS)[7]


@pytest.mark.parametrize("spacing", [2.0**-36, 2.0**-15])
def test_later_uniforms_are_independent_even_for_evenly_spaced_inputs(spacing):
    source = Histories((ROWS[:, None] + 0.5) * spacing)
    u = np.array([source.uniform(place, ROWS) for place in range(20)])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-4
    for one, other in ((u[1:], u[:-1]), (u[:, 1:], u[:, :-1]), (u[1:, :-1], u[:-1, 1:])):
        pairs = np.histogram2d(one.ravel(), other.ravel(), bins=16, range=[(0, 1)] * 2)[0]
        assert stats.chi2_contingency(pairs).pvalue > 1e-4


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Slab(1e4, 1).transmission(), "too thick"),
        (Queue(stats.expon(), stats.expon(scale=0.9999)).steady_delay(), "too close to 1"),
        (Queue(stats.expon(), stats.expon()).overflow(5_000), "too close to 1"),
    ],
)
def test_a_history_that_goes_on_too_long_is_an_error_not_a_truncation(problem, cause, monkeypatch):
    monkeypatch.setattr(histories, "MOST_STEPS", 50)
    with pytest.raises(ValueError, match=cause):
        vr.estimate(problem, n=1_000, rng=1)
