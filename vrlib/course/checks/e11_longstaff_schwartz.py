"""A Bermudan put: fit an exercise rule, follow it, and price on fresh paths."""

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.checks.quadrature import density
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Variation
from vrlib.course.trial import Trial
from vrlib.course.verdict import NO_DISCOUNT, Mistake

# The example of Longstaff and Schwartz (2001), with strike 1.1, rate 0.06 and yearly dates,
# and the two regressions that it leads to, highest power first.
EIGHT_PATHS = np.array(
    [
        [1.09, 1.16, 1.22, 0.93, 1.11, 0.76, 0.92, 0.88],
        [1.08, 1.26, 1.07, 0.97, 1.56, 0.77, 0.84, 1.22],
        [1.34, 1.54, 1.03, 0.92, 1.52, 0.90, 1.01, 1.34],
    ]
).T
EIGHT_PATH_RULE = np.array([[1.356, -3.335, 2.038], [-1.813, 2.983, -1.070]])

FROM_EXPIRY = Mistake(
    "discount-from-expiry", "Discount each payment from the date it is made, not from expiry."
)
OUT_OF_THE_MONEY = Mistake(
    "exercised-worthless", "A fitted value can be negative. Exercise only when the put pays."
)
NEGATIVE_PAYOFF = Mistake("exercised-worthless", "Nobody exercises at a loss: the put must pay.")
LAST_CHANCE = Mistake("exercised-late", "The holder stops at the first date the rule says so.")
NEVER_EARLY = Mistake(
    "never-early", "That is the European price: the put is never exercised early."
)
ALL_PATHS = Mistake("all-paths", "Fit only the paths that are in the money on that date.")
POWERS_REVERSED = Mistake("powers-reversed", "Put the highest power first, as np.polyfit does.")
STALE_CASH = Mistake(
    "cash-not-updated",
    "The last regression is right but the one before is not. After each date, replace the cash "
    "of the paths that exercise, keep the realised cash of the rest, and discount by one step.",
)
HINDSIGHT = Mistake(
    "foresight",
    "No rule can beat the true price, so this one sees the future. Price on fresh paths, not on "
    "those that the rule was fitted to.",
)
OVERWRITTEN = Mistake(
    "exercised-late",
    "An exercise on the first date is lost. The earliest one counts: loop backwards, and all "
    "the way to column 0.",
)
ROWS_REVERSED = Mistake(
    "rows-reversed",
    "The rows are in reverse order. Row j belongs to column j of the paths, although it is "
    "fitted from the last to the first.",
)


def exact_put(
    spot: float, strike: float, rate: float, vol: float, expiry: float, dates: int
) -> float:
    """Return the price by backward induction on a grid of log-prices."""
    dt = expiry / dates
    grid, width = np.linspace(-6, 6, 801, retstep=True)
    grid, width = grid * vol * np.sqrt(expiry), width * vol * np.sqrt(expiry)
    step = density(grid, grid[:, None] + (rate - vol**2 / 2) * dt, vol * np.sqrt(dt)) * width
    payoff, holding = np.maximum(strike - spot * np.exp(grid), 0), np.zeros(len(grid))
    for _ in range(dates):
        holding = np.exp(-rate * dt) * step @ np.maximum(payoff, holding)
    return float(holding[len(grid) // 2])


def _follow_cases(vary: Variation) -> list[Case]:
    rate, dt = vary(0.06, 0.03, 0.09), vary(1, 0.25, 0.75)
    # Holding is said to be worth 2 - (S - 9)**2 / 2 and then 1.5, so the dates can be read off.
    rule = np.array([[-0.5, 9, -38.5], [0, 0, 1.5]])
    paths = np.array([[8, 7, 6], [9.5, 8, 5], [9.5, 9, 7], [13, 8, 11], [10.5, 11, 12]])
    paid, date = np.array([2, 2, 3, 2, 0]), np.array([1, 2, 3, 2, 3])
    discount = np.exp(-rate * dt * np.arange(4))
    wrong = {
        NO_DISCOUNT: paid,
        FROM_EXPIRY: paid * discount[3],
        OUT_OF_THE_MONEY: paid * discount[date] * [1, 1, 1, 0, 1],
        NEGATIVE_PAYOFF: np.array([2, 2, 3, -3, 0]) * discount[[1, 2, 3, 1, 3]],
        LAST_CHANCE: np.array([4, 5, 3, 2, 0]) * discount[[3, 3, 3, 2, 3]],
        OVERWRITTEN: np.array([3, 2, 3, 2, 0]) * discount[[2, 2, 3, 2, 3]],
    }
    return [Case("5 paths", (paths, rule, 10.0, rate, dt), paid * discount[date], wrong)]


def _fit_cases(vary: Variation) -> list[Case]:
    # The same example in other units of money and time, with its paths in another order.
    unit, dt = vary(1, 2, 40), vary(1, 0.25, 0.75)
    paths = EIGHT_PATHS if vary.practice else vary.rng.permutation(EIGHT_PATHS)
    last_cash = np.exp(-0.06) * np.maximum(1.1 - paths[:, 2], 0)

    def test(rule: np.ndarray) -> Mistake | None:
        def close(a: np.ndarray, b: np.ndarray) -> bool:
            return np.allclose(a / [1 / unit, 1, unit], b, atol=0.005)

        if close(rule, EIGHT_PATH_RULE):
            return None
        if close(rule[1], EIGHT_PATH_RULE[1]):
            return STALE_CASH
        if close(rule[1], EIGHT_PATH_RULE[1] * np.exp(0.06)):
            return NO_DISCOUNT
        if close(rule[:, ::-1], EIGHT_PATH_RULE):
            return POWERS_REVERSED
        if close(rule[::-1], EIGHT_PATH_RULE):
            return ROWS_REVERSED
        if close(rule[1], np.polyfit(paths[:, 1], last_cash, 2)):
            return ALL_PATHS
        return Mistake("wrong-value", "")

    arguments = (unit * paths, 1.1 * unit, 0.06 / dt, dt)
    return [Case("the eight paths", arguments, EIGHT_PATH_RULE, test=test)]


def _price_trials(vary: Variation) -> list[Trial]:
    market = (vary(36, 35, 36.5), 40.0, vary(0.06, 0.06, 0.07), vary(0.2, 0.19, 0.22), 1.0)
    growth = np.exp(market[2] * market[4])

    def trial(dates: int, n: int, runs: int, shortfall: float) -> Trial:
        price, european = exact_put(*market, dates), exact_put(*market, 1)
        return Trial(
            f"spot = {market[0]:g}, vol = {market[3]:g}, {dates} dates, n = {n}",
            (*market, dates, n),
            truth=price,
            crude=european**2 / n,  # only a scale: no gain is asked for
            draws=2 * n * dates,
            bias=(-shortfall * price, 0),  # a fitted rule is never the best one
            runs=runs,
            # With few paths the rule itself varies from run to run, which no error bar shows.
            error_bar=n >= 1000,
            means={
                NO_DISCOUNT: (price, price * growth),
                NEVER_EARLY: european,
                FROM_EXPIRY: (price / growth, price),
            }
            if n >= 1000
            else {HINDSIGHT: (price, np.inf)},
        )

    return [trial(4, 1500, 100, 0.005), trial(8, 50, 300, 0.15)]


EXERCISE = Exercise(
    parts=(
        Formula(
            "follow_rule",
            3,
            _follow_cases,
            advice="Return one sum for each path. A payment in column j is discounted over the "
            "time (j + 1) * dt.",
        ),
        Formula(
            "fit_rule",
            3,
            _fit_cases,
            advice="There is a row of three for each date but the last. Get the last row right "
            "first: it regresses the final payoff, discounted by one step, on the price one "
            "date earlier.",
        ),
        Estimator(
            "bermudan_put",
            4,
            _price_trials,
            advice="Get the two checks above to pass first, and give both functions the step "
            "expiry / dates.",
        ),
    ),
    questions=(
        Question("Why the best date on each path is not the price"),
        Question("What is regressed on what"),
        Question("The two biases against the number of paths"),
    ),
)
