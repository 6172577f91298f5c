import math

import pytest
from known import assert_near
from scipy import stats

import vrlib as vr

UNDER = vr.Problem(lambda u: u[:, 0] < u[:, 1] ** 2, stats.uniform(), dim=2)
SMOOTH = vr.Problem(lambda u: u**2, stats.uniform())


@pytest.mark.parametrize(
    ("problem", "technique"),
    [
        (UNDER, vr.Conditional(lambda u: u[:, 1] ** 2)),
        (UNDER, vr.Conditional(lambda u: u**2, given=1)),
        (UNDER, vr.Conditional(lambda u: u[:, 0] ** 2, given=[1])),
        (vr.Problem(UNDER.f, stats.uniform(), dim=2, conditional=SMOOTH), vr.Conditional()),
    ],
)
def test_variance_is_that_of_the_conditional_mean(problem, technique):
    result = vr.estimate(problem, technique, n=100_000, rng=1)
    assert_near(result, 1 / 3)
    assert result.stderr == pytest.approx(math.sqrt(4 / 45 / 1e5), rel=0.01)


def test_other_techniques_see_the_inputs_that_are_left():
    smooth = vr.Conditional(lambda u: u**2, given=1)
    result = vr.estimate(UNDER, vr.Control(lambda u: u, 0.5), smooth, n=100_000, rng=1)
    assert result.stderr == pytest.approx(math.sqrt(1 / 180 / 1e5), rel=0.01)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({}, "no conditional form"),
        ({"given": 0}, "needs the conditional mean"),
        ({"mean": abs, "given": 2}, "given names input 2"),
        ({"mean": abs, "given": [0, 0]}, "twice"),
    ],
)
def test_bad_conditioning_is_refused(options, match):
    with pytest.raises(ValueError, match=match):
        vr.estimate(UNDER, vr.Conditional(**options), n=100)


def test_errors_name_the_function_at_fault_and_what_it_saw():
    with pytest.raises(ValueError, match="conditional mean .which sees every input"):
        vr.estimate(UNDER, vr.Conditional(lambda u: u**2), n=100)
    with pytest.raises(
        IndexError, match=r"the control, which was given an array of shape \(100,\)"
    ):
        vr.estimate(UNDER, vr.Conditional(abs, given=1), vr.Control(lambda u: u[:, 1], 0.5), n=100)
