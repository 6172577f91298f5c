"""Low-discrepancy points, the Brownian bridge, and an error bar from replicates."""

import numpy as np
from scipy.stats import qmc

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Variation
from vrlib.course.trial import Trial, row_integrand
from vrlib.course.verdict import Mistake

NOT_BROWNIAN = Mistake(
    "wrong-covariance",
    "The paths are not Brownian. The end has variance 1. About the average of its two "
    "neighbours, a midpoint has a variance of a quarter of the time between them: a span of k "
    "steps lasts k / d, and z is multiplied by the root of the variance.",
)
STEP_BY_STEP = Mistake(
    "no-bridge", "The paths are Brownian, but column 0 alone must decide where they end."
)
DEPTH_FIRST = Mistake(
    "wrong-order", "Finish each level before the next: the middle, then both quarters, and so on."
)
NO_BRIDGE = Mistake(
    "no-bridge",
    "That is the gain of Sobol' points on paths built step by step. Pass them through the bridge.",
)
POOLED_ERROR = Mistake(
    "naive-error",
    "That is std / sqrt(n), which needs independent points. Only the replicates are independent: "
    "take the error from their means.",
)
SAME_SCRAMBLE = Mistake(
    "replicates-identical", "The replicates agree exactly. Each needs a scramble of its own."
)
ROOT_FORGOTTEN = Mistake(
    "root-n-forgotten", "That is the spread of one replicate. Divide by the root of their number."
)
OFF_BY_ONE = Mistake("index-shifted", "The sequence starts at index 0, with the point 0.")
START_KEPT = Mistake(
    "index-shifted", "Every path begins with 0. Leave out time 0, and keep time 1."
)
INPUT_UNUSED = Mistake(
    "input-unused",
    "A column of z has no effect. Column 0 sets the end, and every midpoint needs a new column "
    "of its own.",
)


def _radical_cases(vary: Variation) -> list[Case]:
    halton, indices = qmc.Halton(3, scramble=False).random(400), [6, *vary.rng.integers(9, 399, 5)]
    cases = []
    for count, index in enumerate([*map(int, indices), 0]):
        base, column = (2, 3, 5)[count % 3], halton[:, count % 3]
        wrong = {OFF_BY_ONE: column[index + 1]}
        cases.append(Case(f"index = {index}, base = {base}", (index, base), column[index], wrong))
    return cases


def _bridge_cases(vary: Variation) -> list[Case]:
    def case(steps: int) -> Case:
        times = np.arange(1, steps + 1) / steps
        # The map is linear, so the paths of `steps` independent inputs reveal all of it.
        z = np.linalg.qr(vary.rng.normal(size=(steps, steps)))[0]

        def test(paths: np.ndarray) -> Mistake | None:
            effect = z.T @ paths  # row k is what column k of z adds to a path
            if np.allclose(effect[:, 0], 0):
                return START_KEPT
            if np.isclose(effect, 0).all(axis=1).any():
                return INPUT_UNUSED
            if not np.allclose(effect.T @ effect, np.minimum.outer(times, times)):
                return NOT_BROWNIAN
            if not np.allclose(effect[1:, -1], 0):
                return STEP_BY_STEP
            quarters = effect[4:, steps // 4 - 1 :: steps // 4]
            return None if np.allclose(quarters, 0) else DEPTH_FIRST

        inputs = np.vstack([z, np.zeros(steps)])  # not square, so that a transpose shows
        return Case(f"{steps} steps", (inputs,), inputs, test=lambda paths: test(paths[:-1]))

    return [case(8), case(32)]


def _qmc_trials(vary: Variation) -> list[Trial]:
    steps, points, replicates = 16, 128, 6
    vol, strike = vary(0.2, 0.17, 0.25), vary(100, 97, 101)
    times, n = np.arange(1, steps + 1) / steps, points * replicates
    sd = vol * np.sqrt(np.minimum.outer(times, times).mean())
    truth, variance = call_moments(np.log(100), sd, strike)
    payoff = row_integrand(lambda w: np.maximum(100 * np.exp(vol * w.mean(axis=-1)) - strike, 0))
    return [
        Trial(
            f"a call on a geometric average, {steps} steps, {replicates} x {points} points",
            (payoff, steps, points, replicates),
            truth=truth,
            crude=variance / n,
            gain=50,
            budget=n,
            runs=100,
            gains={NO_BRIDGE: (5.0, 40.0)},
            ratios={ROOT_FORGOTTEN: replicates**0.5, SAME_SCRAMBLE: (0.0, 1e-6)},
            naive=POOLED_ERROR,
        )
    ]


EXERCISE = Exercise(
    parts=(
        Formula(
            "radical_inverse",
            2,
            _radical_cases,
            advice="The last digit of the index is worth 1 / base, the one before it 1 / base**2, "
            "and so on.",
        ),
        Formula(
            "bridge",
            3,
            _bridge_cases,
            advice="Return a row for each path and a column for each of the times 1 / d, ..., 1, "
            "without time 0.",
        ),
        Estimator(
            "qmc_mean",
            5,
            _qmc_trials,
            advice="The points are uniform. Turn them into normals, and those into paths with "
            "`bridge`, before you call `payoff`.",
        ),
    ),
    questions=(
        Question("Why late coordinates are poor"),
        Question("The law of a Brownian midpoint"),
        Question("Why the error needs replicates"),
        Question("The measured rates"),
    ),
)
