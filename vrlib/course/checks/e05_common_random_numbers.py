"""Two servers compared on the same customers."""

import numpy as np

from vrlib.course.catalogue import Exercise, Question
from vrlib.course.estimator import Estimator
from vrlib.course.parts import Case, Formula, Number, Variation
from vrlib.course.trial import Trial
from vrlib.course.verdict import Mistake

NEGATIVE_WAITS = Mistake("negative-wait", "A wait cannot be negative: the server just stands idle.")
SERVICE_INCLUDED = Mistake("service-included", "The wait ends when service starts.")
OUT_OF_STEP = Mistake(
    "index-shifted",
    "The gaps are one column out. gaps[:, k] is the time from customer k - 1 to customer k, "
    "so it is the one that shortens the wait of customer k.",
)
REVERSED = Mistake("sign-flipped", "That is new minus old. The saving is old minus new.")
UNPAIRED = Mistake(
    "pairs-independent",
    "The two servers are treated as independent samples, but they share their days. Take the "
    "error from the daily differences.",
)
NOT_SHARED = Mistake(
    "no-gain",
    "It is correct, but no better than separate simulations. Draw each day's customers once and "
    "show them to both servers.",
)
HALF_SHARED = Mistake(
    "partly-shared", "Only some inputs are common. Share the arrivals and the work they bring."
)
RATE_AS_MEAN = Mistake(
    "rate-as-mean", "A rate is used as a mean. NumPy's `exponential` takes the mean, 1 / rate."
)
COVARIANCE_ONCE = Mistake("covariance-once", "The covariance enters the variance twice.")
OWN_SERVICE = Mistake(
    "index-shifted", "A customer waits for the service of the one before, not for their own."
)
FIRST_LEFT_OUT = Mistake("first-left-out", "The first customer's wait of 0 counts in the mean too.")
CONTROL_FORMULA = Mistake(
    "wrong-formula",
    "That is the gain of a control, 1 / (1 - rho**2). Here no coefficient is fitted: expand the "
    "variance of a plain difference.",
)


def _walk(gaps: np.ndarray, services: np.ndarray) -> np.ndarray:
    """Return the work brought in minus the time gone by, at each arrival."""
    return np.cumsum(services, axis=1) - services - np.cumsum(gaps, axis=1) + gaps[:, :1]


def _above_lowest(walk: np.ndarray) -> np.ndarray:
    return (walk - np.minimum.accumulate(walk, axis=1)).mean(axis=1)


def exact_wait(arrival: float, service: float, customers: int) -> float:
    """Return the mean wait, from the chain of how many people each arrival finds."""
    stays, size = arrival / (arrival + service), np.arange(customers)
    served = size[:, None] + 1 - size
    step = np.where(served >= 0, stays * (1 - stays) ** np.abs(served), 0)
    step[:, 0] = (1 - stays) ** (size + 1)
    found = [np.linalg.matrix_power(step, k)[0] @ size for k in range(customers)]
    return float(np.mean(found)) / service


def _wait_cases(vary: Variation) -> list[Case]:
    gaps, services = vary.rng.exponential(size=(2, 4, 12))
    exact = _above_lowest(_walk(gaps, services))
    wrong = {
        NEGATIVE_WAITS: _walk(gaps, services).mean(axis=1),
        SERVICE_INCLUDED: exact + services.mean(axis=1),
        OUT_OF_STEP: _above_lowest(_walk(np.roll(gaps, 1, axis=1), services)),
        OWN_SERVICE: _above_lowest(_walk(gaps, np.roll(services, -1, axis=1))),
        FIRST_LEFT_OUT: exact * 12 / 11,
    }
    return [Case("4 days of 12 customers", (gaps, services), exact, wrong)]


def _saving_trials(vary: Variation) -> list[Trial]:
    arrival, old, new = vary(0.8, 0.75, 0.9), 1.0, vary(1.1, 1.08, 1.13)
    customers, days = 10, 120
    truth = exact_wait(arrival, old, customers) - exact_wait(arrival, new, customers)
    # The variance of separate runs has no closed form. It only scales the VRF, so 2% will do.
    gaps, work = vary.rng.exponential(size=(2, 30_000, customers))
    separate = sum(_above_lowest(_walk(gaps / arrival, work / rate)).var() for rate in (old, new))
    inverted = [exact_wait(1 / arrival, 1 / rate, customers) for rate in (old, new)]
    return [
        Trial(
            f"rates {arrival:g}, {old:g} and {new:g}, {days} days of {customers} customers",
            (arrival, old, new, customers, days),
            truth=truth,
            crude=separate / days,
            gain=25,
            draws=2 * customers * days,
            runs=300,
            means={REVERSED: -truth, RATE_AS_MEAN: inverted[0] - inverted[1]},
            gains={NOT_SHARED: 1.0, HALF_SHARED: (1.0, 8.0)},
            naive=UNPAIRED,
        )
    ]


EXERCISE = Exercise(
    parts=(
        Formula(
            "mean_wait",
            3,
            _wait_cases,
            advice="Apply your recursion to each customer in turn, then average along each row, to "
            "leave one number for each day.",
        ),
        Number(
            "vrf",
            1,
            20,
            wrong={COVARIANCE_ONCE: 1.905, CONTROL_FORMULA: 10.26},
            advice="Divide the variance of the difference at rho = 0 by its variance at rho = "
            "0.95.",
        ),
        Estimator(
            "saving",
            6,
            _saving_trials,
            advice="Are the rates the right way up? A gap has mean 1 / arrival_rate, and a service "
            "takes its work divided by the server's rate.",
        ),
    ),
    questions=(
        Question("The recursion for the waits"),
        Question("The variance of a difference"),
        Question("Why the correlation is positive, and which test is right"),
        Question("The gain as the upgrade shrinks, and when streams slip"),
    ),
)
