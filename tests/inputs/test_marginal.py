import numpy as np
import pytest
from scipy import stats

from vrlib.inputs import Points, as_inputs

LAWS = [
    stats.norm(3, 2),
    stats.uniform(-1, 4),
    stats.expon(1, 3),
    stats.gamma(2.5),
    stats.t(3),
    stats.poisson(3),
    stats.poisson(1e6),
    stats.binom(10, 0.3, loc=2),
    stats.randint(-3, 4),
    stats.skellam(2, 3),
    stats.rv_discrete(values=([-1.5, 0.25, 7], [0.2, 0.5, 0.3])),
]


@pytest.mark.parametrize("law", LAWS)
def test_draws_are_scipys_quantiles(law):
    u = np.random.default_rng(1).random((200, 1))
    inputs = as_inputs("inputs", law)
    for points in (Points(u, False), Points(stats.norm.ppf(u), True)):
        np.testing.assert_allclose(inputs.at(points), law.ppf(u[:, 0]), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("law", LAWS)
def test_points_on_0_or_1_give_finite_draws(law):
    inputs = as_inputs("inputs", law)
    for points in (Points(np.array([[0.0], [1.0]]), False), Points(np.c_[[-12.0, 12]], True)):
        assert np.isfinite(inputs.at(points)).all()


@pytest.mark.parametrize("law", [stats.expon(), stats.gamma(3), stats.lognorm(1)])
def test_far_scores_keep_their_tail_probability(law):
    x = as_inputs("inputs", law).at(Points(np.array([[20.0]]), True))
    assert law.logsf(x[0]) == pytest.approx(stats.norm.logsf(20))


def test_far_scores_of_a_count():
    count = as_inputs("inputs", stats.poisson(3)).at(Points(np.array([[12.0]]), True))[0]
    assert stats.poisson(3).sf(count) <= stats.norm.sf(12) < stats.poisson(3).sf(count - 1)


def test_scipys_newer_distributions():
    u = np.array([[0.1], [0.7]])
    inputs = as_inputs("inputs", stats.Normal(mu=1, sigma=2))
    x = inputs.at(Points(u, False))
    np.testing.assert_allclose(x, stats.norm(1, 2).ppf(u[:, 0]))
    np.testing.assert_allclose(inputs.log_density(x), stats.norm(1, 2).logpdf(x))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs a newer SciPy")
def test_newer_distributions_are_told_discrete_or_continuous():
    laws = [stats.truncate(stats.Normal(mu=1), lb=0), stats.Binomial(n=5, p=0.3)]
    assert as_inputs("inputs", laws).discrete().tolist() == [False, True]
