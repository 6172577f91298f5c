from dataclasses import replace

import numpy as np
import pytest

import vrlib as vr
from vrlib import finance as fin

ONE = fin.BlackScholes(100, 0.05, 0.25, dividend=0.02)
TWO = fin.BlackScholes([100, 90], 0.05, [0.2, 0.3], [0.01, 0.02], correlation=0.5)
HESTON = fin.Heston(100, 0.05, 0.04, 1.5, 0.04, 0.5, -0.7)
CALL, DIGITAL = fin.European("call", 100, 1.5), fin.Digital("put", 100, 1.5)
each_greek = pytest.mark.parametrize("name", ["delta", "gamma", "vega"])


def by_formula(name, product, market, asset=0):
    """Differentiate the closed form numerically."""
    field = "spot" if name != "vega" else "vol" if hasattr(market, "vol") else "v0"
    values = np.atleast_1d(getattr(market, field))
    step = 1e-3 * values[asset]

    def moved(way):
        bumped = values + way * step * (np.arange(len(values)) == asset)
        return fin.closed_form(product, replace(market, **{field: bumped.squeeze()}))

    if name == "gamma":
        return (moved(1) - 2 * moved(0) + moved(-1)) / step**2
    return (moved(1) - moved(-1)) / (2 * step) * (2 * market.v0**0.5 if field == "v0" else 1)


def assert_close(problem, truth, *mix, n=2**16):
    result = vr.estimate(problem, *mix, n=n, rng=1)
    assert abs(result.value - truth) < 4.5 * result.stderr < 0.5 * abs(truth)


@each_greek
@pytest.mark.parametrize("method", ["bump", "pathwise", "likelihood ratio"])
@pytest.mark.parametrize(
    ("product", "market", "asset"),
    [
        (CALL, ONE, 0),
        (fin.Straddle(90, 1.5), ONE, 0),
        (fin.Asian("put", 100, 1.5, [0.4, 0.5, 1.2], "geometric"), ONE, 0),
        (fin.Basket("call", 280, 1.5, [1, 2], "geometric"), TWO, 1),
    ],
)
def test_every_method_against_the_formula(name, method, product, market, asset):
    problem = fin.greek(name, product, market, method, asset=asset, steps=2)
    assert_close(problem, by_formula(name, product, market, asset))


@each_greek
def test_the_methods_agree_on_an_arithmetic_asian(name):
    asian = fin.Asian("call", 100, 1, 4)
    sharp = vr.estimate(fin.greek(name, asian, ONE), vr.Conditional(), vr.Sobol(), n=4_096, rng=1)
    for method in ("pathwise", "likelihood ratio"):
        assert_close(fin.greek(name, asian, ONE, method), sharp.value)


@each_greek
def test_the_likelihood_ratio_handles_a_jump(name):
    digital = fin.Digital("put", 80, 1.5)
    assert_close(fin.greek(name, digital, ONE, "likelihood ratio"), by_formula(name, digital, ONE))


@each_greek
def test_bumps_under_heston(name):
    problem = fin.greek(name, CALL, HESTON, steps=16)
    assert_close(problem, by_formula(name, CALL, HESTON), vr.Conditional(), n=2**12)


@pytest.mark.parametrize(
    "product", [fin.Barrier("call", 100, 1, 90, "down-and-out"), fin.Bermudan("put", 105, 1, 5)]
)
def test_bumped_deltas_of_exotics(product):
    assert_close(fin.greek("delta", product, ONE), by_formula("delta", product, ONE))


def test_common_numbers_shrink_a_bumps_error():
    shared, apart = (fin.greek("delta", CALL, ONE, common=common) for common in (True, False))
    errors = [vr.estimate(problem, n=10_000, rng=1).stderr for problem in (shared, apart)]
    assert errors[1] > 10 * errors[0]
    assert "bump of 1%" in shared.bias
    assert_close(apart, apart.exact)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("delta", DIGITAL, ONE, "pathwise"), {}, "jumps"),
        (("delta", fin.PathPayoff(np.ravel, 1), ONE, "pathwise"), {}, "slope"),
        (("delta", CALL, HESTON, "likelihood ratio"), {}, "BlackScholes"),
        (("delta", fin.Asian("call", 100, 1, [0, 1]), ONE, "likelihood ratio"), {}, "time 0"),
        (("delta", CALL, replace(ONE, vol=0), "likelihood ratio"), {}, "no density"),
        (("vega", CALL, replace(ONE, vol=0)), {}, "vol is 0"),
        (("charm", CALL, ONE), {}, "name"),
        (("delta", CALL, ONE), {"bump": 0}, "bump"),
        (("delta", CALL, ONE), {"asset": 1}, "asset"),
        (("delta", CALL, ONE, "pathwise"), {"bump": 0.1}, "belong"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fin.greek(*arguments, **options)
