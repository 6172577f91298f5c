import numpy as np
import pytest

import vrlib as vr
from vrlib import finance as fin

MARKET = fin.BlackScholes(36, 0.06, 0.2)
PUT = fin.Bermudan("put", 40, 1, 10)
EUROPEAN = vr.Control("european")


def test_training_paths_count_in_n_and_the_result_names_the_bias():
    result = fin.price(PUT, MARKET, n=8_000, rng=1)
    assert result.n == 8_000
    assert "1,000 other paths" in result.bias
    assert fin.price(PUT, MARKET, n=8_000, training=500, rng=1).n == 8_000
    assert (
        "only 20 exercise dates" in fin.problem(fin.American("put", 40, 1), MARKET, steps=20).bias
    )


def test_training_counts_against_the_budget_of_a_run_to_a_tolerance():
    with pytest.warns(vr.ReliabilityWarning, match="budget"):
        result = fin.price(PUT, MARKET, atol=1e-6, max_n=20_000, rng=1)
    assert 15_000 < result.n <= 20_000
    assert fin.price(PUT, MARKET, EUROPEAN, atol=0.005, rng=1).half_width() <= 0.005


def test_one_seed_gives_one_rule_and_one_price():
    first = fin.price(PUT, MARKET, n=20_000, rng=3)
    assert first == fin.price(PUT, MARKET, n=20_000, rng=3, workers=2)
    rules = [fin.problem(PUT, MARKET, training=200, training_rng=seed) for seed in (0, 0, 1)]
    values = [vr.estimate(rule, n=2_000, rng=1).value for rule in rules]
    assert values[0] == values[1] != values[2]


def test_the_error_bar_holds_over_fresh_rules():
    def run(rng):
        return fin.price(PUT, MARKET, n=4_000, rng=rng)

    report = vr.audit(run, truth=fin.closed_form(PUT, MARKET), runs=150, rng=1)
    assert report.coverage > 0.88


def test_a_poor_rule_errs_low_even_with_the_pricing_seed():
    problems = [fin.problem(PUT, MARKET, training=32, training_rng=seed) for seed in range(20)]
    values = [vr.estimate(p, EUROPEAN, n=2_000, rng=seed).value for seed, p in enumerate(problems)]
    assert np.mean(values) < fin.closed_form(PUT, MARKET)


@pytest.mark.parametrize(
    ("option", "market"),
    [
        (PUT, MARKET),
        (fin.Bermudan("call", 90, 2, [0, 0.5, 0.6, 1.5]), fin.BlackScholes(100, 0.02, 0.3, 0.08)),
        # With both rates negative, exercise is right only between two boundaries.
        (fin.Bermudan("put", 100, 3, 12), fin.BlackScholes(75, -0.01, 0.1, -0.04)),
    ],
)
def test_the_two_bounds_bracket_the_lattice_closely(option, market):
    truth = fin.closed_form(option, market)
    low = fin.price(option, market, EUROPEAN, n=2**16, rng=1)
    high = vr.estimate(fin.upper_bound(option, market), n=2_000, rng=1)
    assert truth * 0.999 - 4 * low.stderr < low.value < truth + 4 * low.stderr
    assert truth - 4 * high.stderr < high.value < truth * 1.002


def test_a_rough_martingale_gives_a_looser_bound():
    rough = vr.estimate(fin.upper_bound(PUT, MARKET, knots=4), n=4_000, rng=1)
    assert rough.value > fin.closed_form(PUT, MARKET) + 4 * rough.stderr


def test_a_call_with_no_dividend_is_never_exercised_early():
    result = fin.price(fin.American("call", 40, 1), MARKET, EUROPEAN, steps=20, n=4_000, rng=1)
    assert result.value == pytest.approx(fin.closed_form(fin.European("call", 40, 1), MARKET))


def test_a_deep_american_put_is_exercised_today():
    deep = fin.American("put", 100, 1)
    assert fin.closed_form(deep, MARKET) == pytest.approx(64)
    result = fin.price(deep, MARKET, EUROPEAN, steps=20, n=4_000, rng=1)
    assert (result.value, result.stderr) == (pytest.approx(64), 0)


def test_no_training_path_in_the_money():
    far, market = fin.Bermudan("put", 15, 1, 10), fin.BlackScholes(40, 0.06, 0.2)
    result = fin.price(far, market, vr.Importance(shift=-1.65), n=20_000, rng=1)
    european = fin.closed_form(fin.European("put", 15, 1), market)
    assert european - 4 * result.stderr < result.value < 1.05 * european + 4 * result.stderr
    assert result.stderr < 0.05 * european


def test_heston_against_finite_differences():
    """The reference is QuantLib's, on a grid fine enough for three decimals."""
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (0.06, 0)
    )
    terms = (0.04, 1.5, 0.04, 0.5, -0.7)
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(38)), *terms)
    dates = ql.BermudanExercise([today + 73 * k for k in range(1, 6)])
    peer = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), dates)
    peer.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), 50, 150, 50))
    market = fin.Heston(38, 0.06, *terms)
    result = fin.price(fin.Bermudan("put", 40, 1, 5), market, vr.Control("stock"), n=2**16, rng=1)
    assert abs(result.value - peer.NPV()) < 4 * result.stderr + 0.01 < 0.07
