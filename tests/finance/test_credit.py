import numpy as np
import pytest
from scipy import stats

import vrlib as vr
from vrlib import finance as fin

LOANS = fin.CreditPortfolio([0.02] * 40, correlation=0.25)
UNEVEN = fin.CreditPortfolio(np.linspace(0.005, 0.04, 30), 1 + np.arange(30) % 4, correlation=0.1)


def binomial_mixture():
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    chances = stats.norm.cdf((stats.norm.ppf(0.02) + 0.5 * z) / 0.75**0.5)
    return stats.binom.pmf(np.arange(41)[:, None], 40, chances) @ weights / weights.sum()


def assert_close(result, truth, relative_error):
    assert abs(result.value - truth) < 4.5 * result.stderr
    assert result.stderr < relative_error * truth


def test_the_distribution_is_a_mixture_of_binomials():
    assert LOANS.distribution() == pytest.approx(binomial_mixture(), rel=1e-6)


def test_an_uneven_distribution_has_the_right_mean():
    law = UNEVEN.distribution()
    assert law.sum() == pytest.approx(1)
    assert law @ np.arange(len(law)) == pytest.approx(UNEVEN.probabilities @ UNEVEN.exposures)
    assert_close(vr.estimate(UNEVEN.loss(), n=20_000, rng=1), UNEVEN.loss().exact, 0.02)


@pytest.mark.parametrize(
    "mix",
    [
        [],
        [vr.Control("loss"), vr.Antithetic()],
        [vr.Importance()],
        [vr.Conditional(), vr.Importance()],
        [fin.TwoStep(4)],
        [fin.TwoStep(4, shift=False)],
        [fin.TwoStep(4), vr.Sobol()],
        [fin.TwoStep(4), vr.Stratified(20), vr.Antithetic()],
    ],
)
def test_a_tranche_under_every_technique(mix):
    truth = binomial_mixture() @ np.clip((np.arange(41) - 4) / 4, 0, 1)
    assert_close(vr.estimate(LOANS.tranche(0.1, 0.2), *mix, n=2**14, rng=1), truth, 0.08)


def test_two_steps_reach_a_very_rare_loss():
    truth = UNEVEN.distribution()[41:].sum()
    assert truth < 1e-6
    assert_close(vr.estimate(UNEVEN.exceeds(40), fin.TwoStep(40), n=10_000, rng=1), truth, 0.03)


def test_several_factors_that_amount_to_one():
    split = fin.CreditPortfolio(0.02, loadings=[[0.3, 0.4]] * 40)
    result = vr.estimate(split.exceeds(20), fin.TwoStep(20), n=10_000, rng=1)
    assert_close(result, binomial_mixture()[21:].sum(), 0.03)


def test_value_at_risk_and_shortfall():
    law, level = binomial_mixture(), 0.9999
    at_risk = np.searchsorted(np.cumsum(law), level)
    shortfall = at_risk + law @ np.maximum(np.arange(41) - at_risk, 0) / (1 - level)
    aimed = fin.TwoStep(18)
    assert vr.quantile(LOANS.loss(), level, aimed, n=10_000, rng=1).covers(at_risk, 0.9999)
    assert_close(vr.shortfall(LOANS.loss(), level, aimed, n=10_000, rng=1), shortfall, 0.005)


def test_limiting_portfolios():
    together = fin.CreditPortfolio([0.1] * 5, correlation=1)
    for mix in ([], [fin.TwoStep(4)], [vr.Conditional()]):
        assert_close(vr.estimate(together.exceeds(4), *mix, n=10_000, rng=1), 0.1, 0.05)
    mixed = fin.CreditPortfolio([0, 1, 0.5], [5, 2, 1], correlation=0.3)
    assert_close(vr.estimate(mixed.exceeds(2.5), fin.TwoStep(2.5), n=10_000, rng=1), 0.5, 0.05)
    never = vr.estimate(mixed.exceeds(3), n=100, rng=1)
    assert (never.value, never.stderr) == (0, 0)
    apart = vr.estimate(fin.CreditPortfolio([0.1] * 5).exceeds(1), vr.Conditional(), n=100, rng=1)
    assert apart.value == pytest.approx(stats.binom.sf(1, 5, 0.1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fin.CreditPortfolio([0.1, 1.2]), "probabilities"),
        (lambda: fin.CreditPortfolio([0.1, np.nan]), "probabilities"),
        (lambda: fin.CreditPortfolio([0.1, 0.1], [1, -1]), "exposures"),
        (lambda: fin.CreditPortfolio([0.1, 0.1], [1, 1, 1]), "exposures has 3"),
        (lambda: fin.CreditPortfolio([0.1], correlation=-0.2), "correlation"),
        (lambda: fin.CreditPortfolio([0.1], loadings=[[0.9, 0.9]]), "loadings"),
        (lambda: fin.CreditPortfolio([0.1], correlation=0.1, loadings=[0.3]), "not both"),
        (lambda: fin.CreditPortfolio([0.1], 0.5).distribution(), "whole-number"),
        (lambda: LOANS.tranche(3, 7), "fractions"),
        (lambda: vr.estimate(LOANS.loss(), fin.TwoStep(40), n=100), "total exposure"),
        (lambda: vr.estimate(LOANS.loss(), fin.TwoStep(4), vr.Conditional(), n=100), "TwoStep"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
