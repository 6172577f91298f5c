import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import vrlib as vr
from vrlib.applications import Queue

pytestmark = pytest.mark.filterwarnings("error::vrlib.ReliabilityWarning")
SURE = 0.99995


def mm1(arrival, service):
    return Queue(stats.expon(scale=1 / arrival), stats.expon(scale=1 / service))


@pytest.mark.parametrize(("service", "truth"), [(1, 3.1000538), (1.1, 2.1037331)])
def test_mean_delay_of_the_first_hundred(service, truth):
    problem = mm1(0.8, service).mean_delay(100)
    assert problem.exact == pytest.approx(truth, abs=1e-7)
    controls = vr.Control("service"), vr.Control("arrival")
    assert vr.estimate(problem, vr.Antithetic(), *controls, n=10_000, rng=1).covers(truth, SURE)


def test_pairing_two_designs_gains_about_ninefold():
    old, new = mm1(0.8, 1).mean_delay(), mm1(0.8, 1.1).mean_delay()
    paired = vr.estimate(vr.difference(old, new), n=5_000, rng=1)
    apart = vr.estimate(vr.difference(old, new, common=False), n=5_000, rng=2)
    assert paired.covers(3.1000538 - 2.1037331, SURE)
    assert (apart.stderr / paired.stderr) ** 2 > 7


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 10)), min_size=1, max_size=30))
def test_the_integrand_is_lindleys_recursion(customers):
    delays = [0.0]
    for gap, service in customers:
        delays.append(max(0, delays[-1] + service - gap))
    problem = mm1(1, 1).mean_delay(len(delays))
    assert problem.f(np.transpose(customers).reshape(1, -1))[0] == pytest.approx(np.mean(delays))


@pytest.mark.parametrize(
    ("service", "truth"),
    [
        (stats.expon(), 1),
        (stats.uniform(0, 2), 2 / 3),
        (stats.rv_discrete(values=([1.5], [1])), 9 / 4),
    ],
)
def test_steady_delay_with_poisson_arrivals(service, truth):
    problem = Queue(stats.expon(scale=2), service).steady_delay()
    assert problem.exact == pytest.approx(truth)
    assert vr.estimate(problem, n=50_000, rng=1).covers(truth, SURE)


def test_steady_delay_with_regular_arrivals():
    root = optimize.brentq(lambda s: s - math.exp(-2 * (1 - s)), 0, 0.9)
    problem = Queue(stats.randint(2, 3), stats.expon()).steady_delay()
    assert problem.exact is None
    assert vr.estimate(problem, n=50_000, rng=1).covers(root / (1 - root), SURE)


def test_overflow_below_one_in_a_billion_to_two_per_cent():
    problem, truth = mm1(0.5, 1).overflow(30), 1 / (2**30 - 1)
    result = vr.estimate(problem, n=100_000, rng=1)
    assert problem.exact == pytest.approx(truth, rel=1e-12) and truth < 1e-9
    assert result.covers(truth, SURE) and result.half_width() < 0.02 * truth


@pytest.mark.parametrize("tilted", [True, False])
@pytest.mark.parametrize(("load", "truth"), [(0.5, 1 / 31), (1, 1 / 5), (2, 16 / 31)])
def test_overflow_is_the_gamblers_ruin_at_any_load(load, truth, tilted):
    problem = mm1(load, 1).overflow(5, tilted=tilted)
    assert problem.exact == pytest.approx(truth)
    assert vr.estimate(problem, n=20_000, rng=1).covers(truth, SURE)


def overflow_by_linear_algebra(arrivals_in_a_service, level):
    """With Poisson arrivals, the count after each departure is a Markov chain."""
    present = np.arange(1, level)
    moves = arrivals_in_a_service.pmf(present - present[:, None] + 1) * (present < level - 1)
    fills = arrivals_in_a_service.sf(level - 1 - present)
    return np.linalg.solve(np.eye(level - 1) - moves, fills)[0]


@pytest.mark.parametrize(
    ("service", "arrivals"),
    [(stats.randint(1, 2), stats.poisson(0.5)), (stats.gamma(2, 0, 0.5), stats.nbinom(2, 0.8))],
)
def test_tilted_overflow_for_other_service_laws(service, arrivals):
    truth = overflow_by_linear_algebra(arrivals, 22)
    result = vr.estimate(Queue(stats.expon(scale=2), service).overflow(22), n=5_000, rng=1)
    assert truth < 1e-8 and result.covers(truth, SURE) and result.stderr < 0.03 * truth


def test_tilted_and_plain_overflow_agree_for_general_laws():
    queue = Queue(stats.lognorm(0.5, scale=1.4), stats.Uniform(a=0, b=2))
    tilted = vr.estimate(queue.overflow(5), n=20_000, rng=1)
    plain = vr.estimate(queue.overflow(5, tilted=False), n=100_000, rng=2)
    assert abs(tilted.value - plain.value) < 4 * math.hypot(tilted.stderr, plain.stderr)


@settings(max_examples=10, deadline=None)
@given(st.floats(0.02, 0.7), st.integers(2, 12), st.integers(-6, 6))
def test_tilting_works_in_any_unit_of_time(load, level, power):
    problem = mm1(load * 10.0**power, 10.0**power).overflow(level)
    truth = (1 / load - 1) / (load**-level - 1)
    assert vr.estimate(problem, n=4_000, rng=1).covers(truth, 0.999999)


def test_problems_survive_pickling_for_a_process_pool():
    queue = mm1(0.5, 1)
    for problem in (queue.mean_delay(5), queue.steady_delay(), queue.overflow(4)):
        copy = pickle.loads(pickle.dumps(problem))
        assert vr.estimate(copy, n=500, rng=1) == vr.estimate(problem, n=500, rng=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mm1(-1, 1), "arrival has invalid parameters"),
        (lambda: Queue(0.8, 1), "arrival must be a distribution"),
        (lambda: Queue(stats.expon(), stats.norm(1)), "service.*negative"),
        (lambda: Queue(stats.expon(), [stats.expon()] * 2), "one univariate"),
        (lambda: Queue(stats.pareto(0.5), stats.expon()), "finite mean"),
        (lambda: mm1(1, 1).steady_delay(), "overloaded"),
        (lambda: Queue(stats.expon(0, 9), stats.pareto(1.5)).steady_delay(), "infinite variance"),
        (lambda: mm1(1, 2).mean_delay(1), "customers"),
        (lambda: mm1(1, 2).mean_delay(10**6), "steady_delay"),
        (lambda: mm1(1, 2).overflow(1), "level"),
        (lambda: mm1(1, 2).overflow(2_000), "underflows"),
        (lambda: Queue(stats.uniform(2), stats.uniform()).overflow(3), "cannot overflow"),
        (lambda: Queue(stats.expon(0, 9), stats.lognorm(1)).overflow(9), "too heavy"),
        (lambda: Queue(stats.expon(0, 9), stats.pareto(3)).overflow(9), "too heavy"),
        (lambda: Queue(stats.expon(0, 9), stats.weibull_min(0.6)).overflow(9), "too heavy"),
    ],
)
def test_impossible_requests_name_their_cause(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
