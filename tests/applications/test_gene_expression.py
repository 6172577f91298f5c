import math

import numpy as np
import pytest
from scipy import stats

import vrlib as vr
from vrlib.applications import Gene

pytestmark = pytest.mark.filterwarnings("error::vrlib.ReliabilityWarning")
SURE = 0.99995


def mean(production, decay, time=2, start=3):
    return production / decay + (start - production / decay) * math.exp(-decay * time)


def test_the_count_from_zero_is_poisson():
    counts = Gene(5, 1).count(2).f(np.random.default_rng(1).random((20_000, 3)))
    law = stats.poisson(mean(5, 1, start=0))
    seen = np.bincount(np.minimum(counts, 11).astype(int))
    expected = len(counts) * np.append(law.pmf(np.arange(11)), law.sf(10))
    assert stats.chisquare(seen, expected).pvalue > 1e-4


def test_the_mean_count_from_a_start():
    problem = Gene(5, 1, start=3).count(2)
    assert problem.exact == pytest.approx(mean(5, 1))
    assert vr.estimate(problem, n=10_000, rng=1).covers(mean(5, 1), SURE)


@pytest.mark.parametrize("paths", ["independent", "common", "coupled"])
@pytest.mark.parametrize(
    ("parameter", "truth"),
    [
        ("production", (mean(5.2, 1) - mean(4.8, 1)) / 0.4),
        ("decay", (mean(5, 1.2) - mean(5, 0.8)) / 0.4),
    ],
)
def test_each_kind_of_pair_estimates_the_finite_difference(parameter, truth, paths):
    problem = Gene(5, 1, start=3).sensitivity(parameter, 2, step=0.4, paths=paths)
    result = vr.estimate(problem, n=10_000, rng=1)
    assert problem.exact == pytest.approx(truth)
    assert result.covers(truth, SURE) and "0.4" in result.bias


@pytest.mark.parametrize(("paths", "rate"), [("independent", 10), ("coupled", 0.4)])
def test_the_variance_of_a_pair_is_that_of_theory(paths, rate):
    """Independent counts are Poisson. So is the gap between coupled ones, from the extra births."""
    problem = Gene(5, 1).sensitivity("production", 2, step=0.4, paths=paths)
    result = vr.estimate(problem, n=20_000, rng=1)
    variance = mean(rate, 1, start=0) / 0.4**2
    assert result.n * result.stderr**2 == pytest.approx(variance, rel=0.07)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Gene(-1, 1), "production"),
        (lambda: Gene(1, -1), "decay"),
        (lambda: Gene(1, 1, start=0.5), "start"),
        (lambda: Gene(1, 1).count(-1), "time"),
        (lambda: Gene(1e6, 1).count(100), "reactions"),
        (lambda: Gene(1, 1).sensitivity("size", 1, step=0.1), "parameter"),
        (lambda: Gene(1, 1).sensitivity("decay", 1, step=2), "step"),
        (lambda: Gene(1, 1).sensitivity("decay", 1, step=0.1, paths="same"), "paths"),
    ],
)
def test_impossible_genes_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
