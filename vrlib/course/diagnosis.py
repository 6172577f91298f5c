"""From many runs of an estimator to the name of its mistake.

Three things are tested: the mean of the values against the truth, their variance against the
crude one, and the reported error against their spread. Each test allows `Z` standard errors. For
normal values a right answer fails one less than 3 times in a million, and the budget allows 10, as
the values are only nearly normal. No exercise makes more than 20 such tests, so a right notebook
fails less than once in 5,000 gradings.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vrlib.course.trial import Signature, Trial
from vrlib.course.verdict import Mistake, Verdict, failed, passed

Z = 5.0
ERROR_BAR_SLACK = 1.05  # for choices that do not matter, such as ddof
DRAWS_SLACK = 4  # rejection sampling and the like need several random numbers for one draw
ERRATIC = 6  # the largest reported error, in medians, that a finite variance explains
UNEVEN = 3  # a reported error beyond this many medians marks an unusual run
HALF_CREDIT = 0.5  # for a good estimate with a wrong error bar

RNG_IGNORED = Mistake(
    "rng-ignored",
    "It ignores `rng`. Draw every random number from that argument, not from np.random or from a "
    "generator of your own.",
)
CONSTANT = Mistake("constant", "It returns a constant or a formula. The task is to simulate.")
NO_HITS = Mistake(
    "no-gain",
    "Like crude simulation, it hardly ever sees the event. Draw where the event happens.",
)
NO_GAIN = Mistake("no-gain", "It is correct, but no better than crude simulation.")
WEAK = Mistake("weak", "It is correct, but its variance is larger than the method should give.")
BIASED = Mistake("biased", "")  # the part adds its own advice
VARIANCE_RETURNED = Mistake("variance-returned", "That is the variance: take its square root.")
ROOT_N_FORGOTTEN = Mistake(
    "root-n-forgotten",
    "That is the spread of one term. The error of a mean divides it by the root of their number.",
)
HALF_WIDTH = Mistake(
    "half-width",
    "That is about twice too large. Return one standard error, not the half-width of a 95% "
    "interval.",
)
WRONG_ERROR = Mistake(
    "wrong-error",
    "Find the terms that are independent, and divide their standard deviation by the root of "
    "their number.",
)


def diagnose(trial: Trial, record: dict[str, Any]) -> Verdict:
    """Judge the runs of one trial. Each row holds value, stderr, evaluations and draws."""
    runs = np.asarray(record["runs"], dtype=float)
    if verdict := overspent(trial, runs):
        return verdict
    if runs.shape != (trial.runs, 4):
        raise ValueError("the record does not hold every run")
    values, errors = runs[:, 0], runs[:, 1]
    return (
        _not_a_simulation(trial, runs, record)
        or _erratic(trial, errors)
        or _biased(trial, values)
        or _variance_and_error_bar(trial, values, errors)
    )


def overspent(trial: Trial, runs: np.ndarray) -> Verdict | None:
    """Return a verdict if any run spent more than it was given."""
    evaluations, draws = runs[:, 2].max(), runs[:, 3].max()
    if trial.budget is not None and evaluations > trial.budget:
        seen = f"makes {evaluations:,.0f} evaluations where {trial.budget:,} are allowed"
    elif trial.draws is not None and draws > DRAWS_SLACK * trial.draws:
        seen = f"draws {draws / trial.draws:.0f} times the random numbers that it needs"
    else:
        return None
    return Verdict("over-budget", f"With {trial.label} it {seen}. {trial.overspending}")


def _not_a_simulation(trial: Trial, runs: np.ndarray, record: dict[str, Any]) -> Verdict | None:
    values = runs[:, 0]
    if not np.isfinite(runs[:, :2]).all():
        return Verdict("not-finite", f"With {trial.label} it returns nan or inf for some seeds.")
    if not np.isclose(record["first"][0], values[0], rtol=1e-9, atol=0):
        return failed(RNG_IGNORED, "Two calls with the same seed give different values.")
    if runs[:, 3].any() and np.mean(values == 0) > 0.5:
        return failed(NO_HITS, f"With {trial.label} most seeds give exactly 0.")
    if np.ptp(values) <= 1e-12 * abs(values[0]):
        known = _closest(trial.means, values[0], 1e-9 * abs(values[0]))
        if known and runs[:, 3].any():
            return failed(known, f"With {trial.label} every seed gives {values[0]:.4g}.")
        simulates = record["seeds_itself"] or runs[:, 2].any()
        mistake = RNG_IGNORED if simulates and not runs[:, 3].any() else CONSTANT
        return failed(mistake, f"Every seed gives the same value, {values[0]:.4g}.")
    if trial.budget is not None and not runs[:, 2].any():
        return Verdict("function-ignored", "It never calls the function that it is given.")
    return None


def _erratic(trial: Trial, errors: np.ndarray) -> Verdict | None:
    if trial.erratic and errors.max() > ERRATIC * np.median(errors) > 0:
        times = errors.max() / np.median(errors)
        seen = f"With {trial.label} one seed reports {times:.3g} times the usual error."
        return failed(trial.erratic, seen)
    return None


def _closest(known: Mapping[Mistake, Signature], seen: float, within: float) -> Mistake | None:
    """Return the known mistake that best explains what was seen, if any does."""

    def distance(mistake: Mistake) -> float:
        signature = known[mistake]
        if isinstance(signature, tuple):
            # A range is vaguer than a value, so it wins only when no value fits.
            return within if signature[0] <= seen <= signature[1] else np.inf
        return abs(seen - signature)

    best = min(known, key=distance, default=None)
    return best if best and distance(best) <= within else None


def _biased(trial: Trial, values: np.ndarray) -> Verdict | None:
    mean, noise = values.mean(), Z * values.std(ddof=1) / np.sqrt(len(values))
    bias, (low, high) = mean - trial.truth, trial.bias
    # Wild values widen `noise` until no bias shows, but their median still gives them away.
    median = np.median(values)
    wild = abs(median - trial.truth) > 100 * (abs(trial.truth) + np.sqrt(trial.crude))
    if low - noise <= bias <= high + noise and not wild:
        return None
    share = bias / abs(trial.truth)
    size = f"{bias:+.3g} ({share:+.1%})" if abs(share) < 10 else f"{bias:+.3g}"
    seen = (
        f"With {trial.label} it is biased by {size}: "
        f"{len(values)} runs average {mean:.5g} and the exact value is {trial.truth:.5g}."
    )
    # However noisy the values, a mistake explains nothing unless it explains most of the bias.
    within = min(noise + high - low, abs(bias) / 2)
    return failed(_closest(trial.means, mean, within) or BIASED, seen)


def _spread_tolerance(values: np.ndarray) -> float:
    """Return the factor by which chance can move the standard deviation of these values."""
    centred = values - values.mean()
    kurtosis = np.mean(centred**4) / np.mean(centred**2) ** 2
    # Heavy tails earn a wider margin, but not without limit, or they would excuse anything.
    return float(np.exp(Z / 2 * np.sqrt((np.clip(kurtosis, 3, 6) - 1) / len(values))))


def _is_honest(values: np.ndarray, errors: np.ndarray, limit: float) -> bool:
    """Say whether the reported errors match the spread of the values, to within a factor."""
    ratios = [np.sqrt(np.mean(errors**2)) / values.std(ddof=1)]
    # An adaptive method has the odd bad run, and says so. Such a run can swamp both sides of the
    # ratio, so each run may also be measured by its own error bar.
    if errors.max() > UNEVEN * np.median(errors):
        ratios.append(np.mean(((values - np.median(values)) / errors) ** 2) ** -0.5)
    return errors.min() >= 0 and any(1 / limit <= ratio <= limit for ratio in ratios)


def _variance_and_error_bar(trial: Trial, values: np.ndarray, errors: np.ndarray) -> Verdict:
    spread, reported = values.std(ddof=1), np.sqrt(np.mean(errors**2))
    tolerance = _spread_tolerance(values)
    limit = tolerance * ERROR_BAR_SLACK
    honest = _is_honest(values, errors, limit)
    if honest:
        # Honest error bars measure the variance more sharply than the spread of the runs does.
        gain = trial.crude / reported**2
        best_case = 1.1 * trial.crude / np.mean(np.minimum(errors, UNEVEN * np.median(errors)) ** 2)
    else:
        gain = trial.crude / spread**2
        best_case = gain * tolerance**2
    if not best_case >= trial.gain:
        return _too_noisy(trial, gain, tolerance)

    share = float(np.mean([best_case >= tier for tier in trial.tiers])) if trial.tiers else 1.0
    if trial.error_bar and not honest:
        seen = (
            f"With {trial.label} the estimate is good, but it reports an error of {reported:.2g} "
            f"while its values spread by {spread:.2g}."
        )
        mistake = _error_bar_mistake(trial, spread, reported, limit)
        return failed(mistake, seen, HALF_CREDIT * share)
    findings = ["no bias found"]
    if trial.error_bar:
        findings.append("an honest error bar")
    if trial.gain > 1:
        findings.append(f"VRF about {float(f'{gain:.2g}'):,.10g}")
    summary = f"Over {len(values)} seeds with {trial.label}: {', '.join(findings)}."
    if trial.tiers:
        summary += (
            f" It is scored as a VRF of {np.floor(best_case):,.0f}, which gives it the benefit of "
            "the check's noise and forgives a few bad runs."
        )
    if share < 1:
        goal = min(tier for tier in trial.tiers if tier > best_case)
        return Verdict("weak", f"{summary} The next points come at a VRF of {goal:g}.", share)
    return passed(summary)


def _too_noisy(trial: Trial, gain: float, tolerance: float) -> Verdict:
    if trial.weak:
        return failed(
            trial.weak, f"With {trial.label} its variance is {1 / gain:.2g} times the aim."
        )
    mistake = _closest(_logs(trial.gains), np.log(gain), 2 * np.log(tolerance))
    seen = f"With {trial.label} its VRF is {gain:.2g}, and at least {trial.gain:.3g} is needed."
    return failed(mistake or (NO_GAIN if gain < tolerance**2 and trial.gain > 1 else WEAK), seen)


def _error_bar_mistake(trial: Trial, spread: float, reported: float, limit: float) -> Mistake:
    known: dict[Mistake, Signature] = dict(trial.ratios)
    if trial.naive:
        known[trial.naive] = np.sqrt(trial.crude) / spread
    if not reported > 0:
        return WRONG_ERROR
    if mistake := _closest(_logs(known), np.log(reported / spread), np.log(limit)):
        return mistake
    if 1 / limit < np.sqrt(reported) / spread < limit:
        return VARIANCE_RETURNED
    if 1 / 1.15 < reported / spread / 1.96 < 1.15:
        return HALF_WIDTH
    return ROOT_N_FORGOTTEN if reported > 7 * spread else WRONG_ERROR


def _logs(known: Mapping[Mistake, Signature]) -> dict[Mistake, Signature]:
    return {
        mistake: (np.log(s[0]), np.log(s[1])) if isinstance(s, tuple) else np.log(s)
        for mistake, s in known.items()
    }
