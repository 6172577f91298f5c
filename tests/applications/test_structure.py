import numpy as np
import pytest
from scipy import optimize, stats

import vrlib as vr
from vrlib.applications import TieRod

pytestmark = pytest.mark.filterwarnings("error::vrlib.ReliabilityWarning")


def failure_chance(diameter):
    """Integrate the lognormal resistance's distribution function over both loads."""
    dead, live = np.linspace(20, 200, 91)[:, None], np.linspace(0, 1_500, 751)
    resistance = stats.lognorm(np.hypot(0.07, 0.04), scale=0.35 * np.pi * diameter**2 / 4)
    density = stats.norm(100, 10).pdf(dead) * stats.gumbel_r(60, 15).pdf(live)
    return 2 * 2 * (density * resistance.cdf(dead + live)).sum()


@pytest.mark.parametrize("diameter", [20, 30, 38, 60])
def test_the_exact_value_agrees_with_another_quadrature(diameter):
    assert TieRod(diameter).failure().exact == pytest.approx(failure_chance(diameter), 1e-6, 0)


@pytest.mark.parametrize(
    "mix",
    [
        [vr.Importance()],
        [vr.Importance(shift="cross-entropy")],
        [vr.Conditional(), vr.Importance()],
    ],
    ids=["design point", "cross-entropy", "conditional"],
)
def test_one_in_a_million_to_a_few_per_cent(mix):
    truth, result = failure_chance(38), vr.estimate(TieRod().failure(), *mix, n=30_000, rng=1)
    assert 3e-7 < truth < 3e-6 and result.covers(truth, 0.99995) and result.stderr < 0.03 * truth


def test_the_drift_is_the_nearest_failure():
    def margin(z):
        resistance = 0.35 * np.exp(0.07 * z[0]) * np.pi * (38 * np.exp(0.02 * z[1])) ** 2 / 4
        return resistance - 100 - 10 * z[2] - stats.gumbel_r.isf(stats.norm.sf(z[3]), 60, 15)

    boundary = {"type": "eq", "fun": margin}
    nearest = optimize.minimize(lambda z: z @ z, np.ones(4), constraints=boundary).x
    assert TieRod().failure().drift == pytest.approx(nearest, abs=0.01)


@pytest.mark.parametrize("diameter", [-1, 0.038, 500, "38"])
def test_a_diameter_out_of_range_is_refused(diameter):
    with pytest.raises((ValueError, TypeError), match="diameter"):
        TieRod(diameter)
