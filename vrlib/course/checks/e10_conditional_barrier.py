"""A down-and-out call, watched on dates and watched continuously."""

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import call_moments, density, integral
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Variation
from vrlib.course.trial import Trial
from vrlib.course.verdict import NO_DISCOUNT, Mistake

SPOT = 100.0
COMPLEMENT = Mistake("complement", "That is the chance of touching the barrier, not of surviving.")
NOT_CLIPPED = Mistake(
    "endpoint-ignored", "A step that starts or ends at or below the barrier survives with chance 0."
)
FACTOR_TWO = Mistake("factor-two", "The exponent lacks its factor 2.")
DATES_ONLY = Mistake(
    "monitoring-bias",
    "That is the price when the barrier is watched only on the dates. Paths can also cross it in "
    "between.",
)
FIRST_STEP = Mistake("first-step-skipped", "The step from today to the first date can cross too.")
NO_BARRIER = Mistake(
    "barrier-ignored",
    "That is the European price. Test the barrier on every date, not just the last.",
)
COIN_TOSSED = Mistake(
    "no-gain",
    "It is correct, but no better than tossing a coin for each crossing. Multiply the payoff by "
    "the chance of survival instead.",
)


def _untouched(start: np.ndarray | float, end: np.ndarray, mean: float, sd: float) -> np.ndarray:
    """Return the density of a step that stays above 0, by the method of images."""
    image = np.exp(-2 * mean * start / sd**2) * density(end, mean - start, sd)
    return density(end, start + mean, sd) - image


def _survival_cases(vary: Variation) -> list[Case]:
    barrier, vol, dt = vary(90, 85, 92), vary(0.2, 0.2, 0.3), 0.25
    start, end = barrier * np.exp(vary.rng.uniform(0.01, 0.15, (2, 6)))
    x, y, sd = np.log(start / barrier), np.log(end / barrier), vol * np.sqrt(dt)
    exact = _untouched(x, y, 0, sd) / density(y, x, sd)
    wrong = {COMPLEMENT: 1 - exact, FACTOR_TWO: 1 - np.sqrt(1 - exact)}
    crossed = (np.array([100.0, 80, 80]), np.array([80.0, 100, 75]), barrier, vol, dt)
    return [
        Case(f"barrier = {barrier:g}, vol = {vol:g}", (start, end, barrier, vol, dt), exact, wrong),
        Case("prices below the barrier", crossed, np.zeros(3), otherwise=NOT_CLIPPED),
    ]


class _Contract:
    """Moments of the discounted payoff. Heights are logarithms of the price over the barrier."""

    def __init__(self, vary: Variation, barrier: float, steps: int) -> None:
        self.strike, self.barrier, self.steps = vary(100, 100, 103), barrier, steps
        rate, vol, expiry = vary(0.05, 0.06, 0.08), vary(0.2, 0.2, 0.25), vary(1, 1.1, 1.3)
        self.args = (SPOT, self.strike, barrier, rate, vol, expiry, steps)
        self.label = f"barrier = {barrier:g}, vol = {vol:g}, expiry = {expiry:g}, steps = {steps}"
        self.discount, self.start = np.exp(-rate * expiry), np.log(SPOT / barrier)
        self.mean, self.sd = (rate - vol**2 / 2) * expiry, vol * np.sqrt(expiry)

    def _payoff(self, height: np.ndarray) -> np.ndarray:
        return self.discount * np.maximum(self.barrier * np.exp(height) - self.strike, 0)

    def european(self) -> float:
        return self.discount * call_moments(np.log(SPOT) + self.mean, self.sd, self.strike)[0]

    def continuous(self, power: int) -> float:
        return integral(
            lambda y: self._payoff(y) ** power * _untouched(self.start, y, self.mean, self.sd),
            np.log(self.strike / self.barrier),
            12 * self.sd,
        )

    def on_dates(self, power: int, then_continuous: bool = False) -> float:
        width, mean, sd = self.sd / 80, self.mean / self.steps, self.sd / np.sqrt(self.steps)
        grid = (np.arange(640) + 0.5) * width
        to = grid[:, None]
        step = _untouched(grid, to, mean, sd) if then_continuous else density(to, grid + mean, sd)
        mass = density(grid, self.start + mean, sd) * width
        for _ in range(self.steps - 1):
            mass = step @ mass * width
        return float(mass @ self._payoff(grid) ** power)


def _discrete_trials(vary: Variation) -> list[Trial]:
    contract, n = _Contract(vary, vary(95, 95, 97), 4), 800
    price = contract.on_dates(1)
    return [
        Trial(
            contract.label,
            (*contract.args, n),
            truth=price,
            crude=(contract.on_dates(2) - price**2) / n,
            gain=0.7,
            draws=n * contract.steps,
            runs=200,
            means={NO_DISCOUNT: price / contract.discount, NO_BARRIER: contract.european()},
        )
    ]


def _conditional_trials(vary: Variation) -> list[Trial]:
    def trial(contract: _Contract, n: int, gain: float) -> Trial:
        price = contract.continuous(1)
        return Trial(
            contract.label,
            (*contract.args, n),
            truth=price,
            crude=(contract.continuous(2) - price**2) / n,
            gain=gain,
            draws=n * contract.steps,
            runs=200,
            means={
                NO_DISCOUNT: price / contract.discount,
                DATES_ONLY: contract.on_dates(1),
                FIRST_STEP: contract.on_dates(1, then_continuous=True),
            },
            gains={COIN_TOSSED: 1.0},
        )

    # Conditioning removes most where the steps are long and the barrier is near.
    return [
        trial(_Contract(vary, vary(98, 97.5, 98.5), 2), 800, 2),
        trial(_Contract(vary, vary(90, 88, 92), 4), 500, 0.8),
    ]


EXERCISE = Exercise(
    parts=(
        Estimator(
            "discrete_price",
            3,
            _discrete_trials,
            advice="A path survives if every price on it is above the barrier. One that dies pays "
            "0, and still counts in the mean.",
        ),
        Formula(
            "survival",
            2,
            _survival_cases,
            advice="The heights are logarithms of price / barrier, and the whole of vol**2 * dt "
            "divides their product.",
        ),
        Estimator(
            "conditional_price",
            5,
            _conditional_trials,
            advice="A step lasts expiry / steps, and a path's chance is the product of those of "
            "all its steps.",
        ),
    ),
    questions=(
        Question("The direction of the monitoring bias"),
        Question("The chance that a bridge survives"),
        Question("Why the probability beats the coin"),
        Question("Bias and variance against the number of steps"),
    ),
)
