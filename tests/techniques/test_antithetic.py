import numpy as np
import pytest
from known import CALL, CALL_SD, SQUARE, assert_near, call_payoff, vrf
from scipy import stats

import vrlib as vr

pytestmark = pytest.mark.usefixtures("small_blocks")


def test_error_comes_from_the_pair_means():
    u = vr.draws(SQUARE, vr.Antithetic(), n=70_001, rng=1).inputs.reshape(-1, 2)
    result = vr.estimate(SQUARE, vr.Antithetic(), n=70_001, rng=1)
    np.testing.assert_allclose(u.sum(axis=1), 1)
    assert result.n == 70_000
    assert result.stderr == pytest.approx(stats.sem((u**2).mean(axis=1)))


def straddle(z):
    return 2 * call_payoff(100)(z) - (call_payoff(0)(z) - 100 * np.exp(-0.05))


def butterfly(z):
    return call_payoff(90)(z) - 2 * call_payoff(100)(z) + call_payoff(110)(z)


@pytest.mark.parametrize(
    ("f", "truth", "gain"),
    [(CALL.f, CALL.exact, 2.004), (straddle, 16.024110, 0.608), (butterfly, 1.838369, 0.700)],
)
def test_reference_gains(f, truth, gain):
    row = vr.compare(vr.Problem(f, stats.norm()), {"pairs": vr.Antithetic()}, n=1e6, rng=1)["pairs"]
    assert_near(row.result, truth)
    assert row.vrf == pytest.approx(gain, rel=0.025)


def test_the_call_against_its_exact_deviation():
    result = vr.estimate(CALL, vr.Antithetic(), n=1e6, rng=2)
    assert vrf(result, CALL_SD) == pytest.approx(2.004, rel=0.02)


@pytest.mark.parametrize("law", [stats.norm(1, 3), stats.uniform(2, 5), stats.binom(10, 0.5)])
def test_a_linear_integrand_has_no_error_and_no_warning(law):
    result = vr.estimate(vr.Problem(lambda x: 3 * x - 1, law), vr.Antithetic(), n=1_000, rng=1)
    assert result.stderr == 0 and result.value == pytest.approx(3 * law.mean() - 1, rel=1e-14)
