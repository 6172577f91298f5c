import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import CALL, CALL_SD, RIDGE, SQUARE, assert_near, vrf
from scipy import stats

import vrlib as vr

pytestmark = pytest.mark.usefixtures("small_blocks")

PLANE = vr.Problem(lambda u: u[:, 0] * u[:, 1] + u[:, 2], stats.uniform(), dim=3, exact=0.75)


@pytest.mark.parametrize(
    ("strata", "gain", "rel"), [(10, 12.87, 0.03), (100, 162.3, 0.08), (1_000, 1_802, 0.25)]
)
def test_reference_gains_on_the_call(strata, gain, rel):
    result = vr.estimate(CALL, vr.Stratified(strata), n=2e6, rng=1)
    assert_near(result, CALL.exact)
    assert vrf(result, CALL_SD) == pytest.approx(gain, rel=rel)


@given(
    st.lists(st.floats(0.01, 1), min_size=1, max_size=8),
    st.integers(100, 80_000),
    st.sampled_from(["proportional", "neyman"]),
)
def test_any_strata_give_the_textbook_estimate(widths, n, allocation):
    edges = np.cumsum([0, *widths]) / sum(widths)
    technique = vr.Stratified(edges=edges, allocation=allocation)
    drawn = vr.draws(SQUARE, technique, n=n, rng=n)
    assert (np.searchsorted(edges, drawn.inputs) - 1 == drawn.group).all()
    parts = [drawn.inputs[drawn.group == h] ** 2 for h in range(len(widths))]
    result, p = vr.estimate(SQUARE, technique, n=n, rng=n), np.diff(edges)
    assert result.n == n
    assert result.value == pytest.approx(p @ [part.mean() for part in parts])
    assert result.stderr == pytest.approx(np.linalg.norm(p * [stats.sem(part) for part in parts]))


def test_neyman_follows_the_standard_deviations():
    problem = vr.Problem(lambda u: np.where(u < 0.5, u, 4 * u), stats.uniform())
    result = vr.estimate(problem, vr.Stratified(2, allocation="neyman"), n=100_000, rng=1)
    expected = 90_000 * (0.8 * np.array([0.2, 0.8]) + 0.2 * 0.5)
    assert result.diagnostics.allocation == pytest.approx(expected, rel=0.035)


def test_given_shares():
    result = vr.estimate(SQUARE, vr.Stratified(2, allocation=[1, 3]), n=1_000, rng=1)
    assert result.diagnostics.allocation == (250, 750)
    assert_near(result, 1 / 3)


def test_a_grid_fills_every_cell_of_the_chosen_coordinates():
    u = vr.draws(PLANE, vr.Stratified((3, 5), coordinate=(2, 0)), n=60, rng=1).inputs
    assert (np.histogram2d(u[:, 2], u[:, 0], (3, 5), [(0, 1)] * 2)[0] == 4).all()


def test_pairs_stay_in_their_stratum_and_cancel_its_slope():
    line = vr.Problem(lambda u: np.abs(u - 0.3), stats.uniform())
    result = vr.estimate(line, vr.Stratified(10), vr.Antithetic(), n=400, rng=1)
    assert result.stderr == 0 and result.value == pytest.approx(0.29)


def test_a_direction_stratifies_the_combination_and_keeps_the_law():
    direction = np.arange(1.0, 9)
    drawn = vr.draws(RIDGE, vr.Stratified(50, direction=direction), n=50_000, rng=1)
    along = stats.norm.cdf(drawn.inputs @ direction / np.linalg.norm(direction))
    assert (np.floor(50 * along) == drawn.group).all()
    np.testing.assert_allclose(np.cov(drawn.inputs.T), np.eye(8), atol=0.03)


def test_strata_follow_the_shift_that_a_search_finds():
    event = vr.Problem(lambda z: z[:, 0] - 2 * z[:, 1] > 9, stats.norm(), dim=2)
    plain = vr.estimate(event, vr.Importance(), n=20_000, rng=1)
    both = vr.estimate(
        event, vr.Importance(), vr.Stratified(50, direction="drift"), n=20_000, rng=1
    )
    assert_near(both, stats.norm.sf(9 / 5**0.5))
    assert both.stderr < plain.stderr / 1.5


@pytest.mark.parametrize(("coordinate", "rate"), [((0,), -1.5), ((0, 1), -1.0)])
def test_one_point_per_stratum_has_the_rate_of_theory(coordinate, rate):
    smooth = vr.Problem(lambda u: np.exp(u.sum(axis=1)), stats.uniform(), dim=len(coordinate))
    technique = vr.Stratified(coordinate=coordinate, replicates=200)
    small, large = (vr.estimate(smooth, technique, n=200 * m, rng=m) for m in (16, 4_096))
    assert_near(large, (np.e - 1) ** len(coordinate))
    assert np.log(large.stderr / small.stderr) / np.log(256) == pytest.approx(rate, abs=0.06)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"strata": 0}, "strata must be at least 1"),
        ({"strata": [0, 0.5, 1]}, "as edges="),
        ({"strata": 4, "edges": [0, 1]}, "not both"),
        ({"edges": [0, 0.7, 0.3, 1]}, "rise from 0 to 1"),
        ({"edges": [-1, 0, 1]}, "rise from 0 to 1"),
        ({"strata": 4, "coordinate": 3}, "coordinate 3 does not exist"),
        ({"strata": 4, "coordinate": (1, 1)}, "twice"),
        ({"strata": (2, 2), "coordinate": (0, 1, 2)}, "strata has 2 entries"),
        ({"strata": 1_000, "coordinate": (0, 1, 2)}, "the limit is"),
        ({"strata": 4, "direction": [0, 0, 0]}, "must not be zero"),
        ({"strata": 4, "direction": [1, 1]}, "direction needs one entry for each"),
        ({"strata": 4, "direction": "drift"}, "needs Importance"),
        ({"strata": 4, "allocation": "best"}, "allocation must be one of"),
        ({"strata": 2, "allocation": [1, 0]}, "positive share"),
        ({"allocation": "neyman"}, "allocation needs strata"),
        ({"strata": 4, "replicates": 8}, "replicates is for one point"),
    ],
)
def test_bad_strata_are_refused(options, match):
    with pytest.raises(ValueError, match=match):
        vr.estimate(PLANE, vr.Stratified(**options), n=1_000)


@pytest.mark.parametrize("n", [2_000, 10_000])
def test_few_draws_in_an_end_stratum_that_holds_the_variance(n):
    report = vr.audit(CALL, vr.Stratified(1_000), n=n, runs=600, rng=1, crude_variance=1)
    assert report.coverage > 0.905
