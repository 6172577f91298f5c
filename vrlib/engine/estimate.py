"""The front door: estimate a mean with a given effort, or to a given accuracy."""

import math
from concurrent.futures import Executor
from dataclasses import replace

from vrlib.arguments import positive, whole
from vrlib.engine.plan import Technique
from vrlib.engine.report import announce, report
from vrlib.engine.run import Run, fewest_evaluations, first_round, prepare
from vrlib.engine.spread import mapper
from vrlib.problem import Problem
from vrlib.result import Result
from vrlib.streams import Seed, root_seed

DEFAULT_MAX_N = 10**8
# A run to a tolerance starts with this many evaluations, and sizes its pilots as for that many.
FIRST_ROUND = 2**12
PILOT_BASIS = 2**15
# A variance from a short run may be far out, so no round multiplies n by more than this.
MOST_GROWTH = 8


def estimate(
    problem: Problem,
    *techniques: Technique,
    n: int | float | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    max_n: int | float | None = None,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
) -> Result:
    """Estimate a problem's mean, with an error bar.

    Parameters
    ----------
    problem : Problem
    *techniques
        Any valid mix, in any order. With none, the simulation is crude.
    n : int, optional
        The evaluations of the integrand to spend, pilots included. A technique that needs a round
        count rounds down. With a tolerance, it is the size of the first round.
    atol, rtol : float, optional
        Go on until half the 95% interval is at most `atol`, or at most `rtol` times the estimate.
    max_n : int, optional
        The budget of a run to a tolerance, 1e8 by default. A run that meets it returns what it
        has, with ``converged=False`` and a warning.
    rng : int, SeedSequence, Generator or None
        One seed gives one result, however the work is spread.
    workers : int
        The number of threads.
    executor : concurrent.futures.Executor, optional
        Run the blocks on this instead.

    Returns
    -------
    Result

    Warns
    -----
    ReliabilityWarning
        If the error bar cannot be trusted.

    Examples
    --------
    >>> from scipy import stats
    >>> import vrlib as vr
    >>> square = vr.Problem(lambda u: u**2, stats.uniform())
    >>> vr.estimate(square, vr.Antithetic(), n=10_000, rng=1)
    0.3333 ± 0.0011 (antithetic, n = 10,000)
    >>> vr.estimate(square, atol=1e-3, rng=1).half_width() <= 1e-3
    True
    """
    return announce(
        estimate_quietly(problem, techniques, n, atol, rtol, max_n, rng, workers, executor)
    )


def estimate_quietly(
    problem: Problem,
    techniques: tuple[Technique, ...],
    n: int | float | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    max_n: int | float | None = None,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
) -> Result:
    """As `estimate`, but leave the warnings in the result for the caller to raise."""
    size = None if n is None else whole("n", n)
    absolute = 0.0 if atol is None else positive("atol", atol)
    relative = 0.0 if rtol is None else positive("rtol", rtol)
    budget = max(DEFAULT_MAX_N, size or 0) if max_n is None else whole("max_n", max_n)
    if size is not None and size > budget:
        raise ValueError(f"n={size:,} is more than max_n={budget:,}")
    with mapper(workers, executor) as spread:
        if absolute or relative:
            basis = size or PILOT_BASIS
            run, spent = prepare(problem, techniques, basis, root_seed(rng), spread, most=budget)
            start = size or spent + max(FIRST_ROUND, 8 * fewest_evaluations(run.plan))
            start = min(max(start, spent + fewest_evaluations(run.plan)), budget)
            run.advance(first_round(run.plan, start, spent, "max_n"))
            return _to_tolerance(run, spent, absolute, relative, budget)
        if size is None:
            raise TypeError("say how far to go: give n, atol or rtol")
        run, spent = prepare(problem, techniques, size, root_seed(rng), spread)
        tally = run.advance(first_round(run.plan, size, spent))
        return report(run.plan, tally, spent + tally.evaluations)[0]


def _to_tolerance(run: Run, pilots: int, atol: float, rtol: float, max_n: int) -> Result:
    plan = run.plan
    while True:
        result, needs_more_draws = report(plan, run.tally, pilots + run.tally.evaluations)
        half_width, tolerance = result.half_width(), max(atol, rtol * abs(result.value))
        if half_width <= tolerance and not needs_more_draws:
            return result
        growth = float(MOST_GROWTH)
        if tolerance > 0 and not needs_more_draws:
            # The margin saves a string of small rounds, each a chance to stop on a lucky variance.
            growth = min(growth, 1.1 * min(half_width / tolerance, 1e3) ** 2)
        done = run.tally.moments.count
        wanted = math.ceil((growth - 1) * done.sum())
        counts = plan.design.next_round(done, wanted, (max_n - result.n) // plan.unit_cost)
        if counts is None:
            message = (
                f"The budget of max_n={max_n:,} ran out with a half-width of {half_width:.2g}, "
                f"against a tolerance of {tolerance:.2g}. Raise max_n, loosen the tolerance, or "
                "add a technique."
            )
            return replace(result, converged=False, warnings=(*result.warnings, message))
        run.advance(counts)
