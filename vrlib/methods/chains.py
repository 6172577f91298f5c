"""The mean of a Markov chain's output, with an error bar that allows for its correlation.

The variance of the mean is σ²τ/n, where τ is the autocorrelation time. The means of *batches* much
longer than τ are nearly independent, so the usual formula applies to them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vrlib import arguments
from vrlib.arguments import Array
from vrlib.engine.report import announce
from vrlib.engine.tails import infinite_variance
from vrlib.methods.mixing import batch_error, effective_size, split_rhat
from vrlib.result import Diagnostics, Result

FEWEST_STEPS = 20
FEWEST_EFFECTIVE_DRAWS = 100
FEWEST_EFFECTIVE_PER_BATCH = 3
FEWEST_EFFECTIVE_PER_CONTROL = 10
FEWEST_CHANGES = 30
LARGEST_RHAT = 1.1
MAX_CONTROLS = 256


@dataclass(frozen=True, repr=False, kw_only=True)
class ChainResult(Result):
    """A `Result` from Markov chains. Its `n` is the number of draws.

    Attributes
    ----------
    ess : float
        The effective sample size of the values, before any control or conditioning: the number of
        independent draws that would give as good a mean.
    rhat : float
        Their spread overall, over their spread within half a chain. It is near 1 if the chains
        agree with each other and with themselves.

    Examples
    --------
    >>> import numpy as np
    >>> from vrlib.methods import chain_mean
    >>> repeated = np.repeat(np.random.default_rng(1).normal(size=10_000), 5)
    >>> result = chain_mean(repeated)
    >>> round(result.n / result.ess), round(result.rhat, 2)
    (5, 1.0)
    """

    ess: float
    rhat: float


def chain_mean(
    values: ArrayLike,
    *,
    conditional: ArrayLike | None = None,
    controls: ArrayLike | None = None,
    batches: int = 32,
) -> ChainResult:
    """Estimate a mean from the output of any Markov chain sampler, by batch means.

    Parameters
    ----------
    values : array_like of shape (steps,) or (chains, steps)
        The quantity of interest at each draw, in order, without the warm-up.
    conditional : array_like of the same shape, optional
        Its mean given part of each draw, to be averaged in its place (Rao-Blackwellisation).
    controls : array_like of the same shape, or with one more axis for several, optional
        Quantities whose mean is zero, such as `score_controls`. They are fitted by least squares.
    batches : int
        How many to cut the draws into, rounded up to a multiple of the number of chains.

    Returns
    -------
    ChainResult

    Warns
    -----
    ReliabilityWarning
        If the chains are too short or disagree, if they contradict `conditional` or `controls`,
        or if the variance looks infinite. Nothing reveals a region that no chain has visited.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import signal
    >>> from vrlib.methods import chain_mean
    >>> noise = np.random.default_rng(1).standard_normal(100_000)
    >>> result = chain_mean(signal.lfilter([1], [1, -0.9], noise))  # τ is 19.
    >>> result.covers(0, level=0.999), 15 < result.n / result.ess < 23
    (True, True)
    """
    given = _numbers("values", values)
    if given.ndim not in (1, 2) or given.shape[-1] < FEWEST_STEPS:
        raise ValueError(
            f"values must have shape (steps,) or (chains, steps), with at least {FEWEST_STEPS} "
            f"steps, not {given.shape}; for one coordinate of the draws, pass draws[..., 0]"
        )
    batches = arguments.whole("batches", batches, least=2)
    # In units of the largest value, so that no square overflows or underflows.
    unit = float(np.abs(given).max()) or 1.0
    raw = terms = np.atleast_2d(given) / unit
    names, coefficients, zero_means = ["batch means"], None, {}
    if conditional is not None:
        means = _numbers("conditional", conditional)
        if means.shape != given.shape:
            raise ValueError(f"conditional has shape {means.shape}, but values has {given.shape}")
        terms = np.atleast_2d(means) / unit
        names.append("conditional")
        if np.ptp(raw) > 0:
            zero_means["The gap between values and conditional"] = raw - terms
    # A rare event may never occur in the chain, and then its conditional chance must speak for it.
    watched = [raw] if conditional is None else [terms]
    if controls is not None:
        columns = _columns(_numbers("controls", controls), given.shape)
        terms, slopes = _controlled(terms, columns)
        coefficients = tuple((unit * slopes).tolist())
        names.append("control")
        for index, column in enumerate(columns.T, start=1):
            zero_means[f"Control {index}"] = column.reshape(raw.shape)
        watched += [terms] * bool(np.ptp(terms) > 0)

    sizes = [effective_size(series) for series in watched]
    stderr, df = batch_error(terms, batches)
    doubt = _poor_mixing(watched, min(sizes), (df + 1) * (df + 1 > len(raw)), coefficients)
    doubt = doubt or _heavy_tail(terms)
    if np.ptp(terms) == 0:
        stderr = math.inf if np.ptp(watched[0]) == 0 else 0.0
    result = ChainResult(
        unit * float(terms.mean()),
        unit * stderr,
        raw.size,
        df=df,
        method=" + ".join(names),
        diagnostics=Diagnostics(coefficients=coefficients),
        warnings=(doubt,) if doubt else tuple(_contradictions(zero_means, min(sizes))),
        ess=sizes[0] if conditional is None else effective_size(raw),
        rhat=split_rhat(raw),
    )
    announce(result)
    return result


def score_controls(draws: ArrayLike, scores: ArrayLike, *, degree: int = 1) -> Array:
    """Return controls of mean zero, made from the gradient of the log density.

    Integration by parts gives E[Δg + ∇g · ∇ln p] = 0 for a polynomial g, provided that the density
    is smooth and falls to zero at the edges of its support. They suit smooth quantities of nearly
    normal laws.

    Parameters
    ----------
    draws : array_like of shape (steps, d) or (chains, steps, d)
        The states.
    scores : array_like of the same shape
        ∇ln p at each. The normalising constant plays no part.
    degree : 1 or 2
        Of g. The first gives the d scores themselves, and the second d(d + 1)/2 more.

    Returns
    -------
    array
        The controls lie along its last axis, as `chain_mean` expects.

    Examples
    --------
    >>> import numpy as np
    >>> from vrlib.methods import chain_mean, score_controls
    >>> x = np.random.default_rng(1).normal(3, 1, size=(1_000, 1))
    >>> chain_mean(x[:, 0] ** 2, controls=score_controls(x, 3 - x, degree=2))
    10 ± 0 (batch means + control, n = 1,000)
    """
    x, score = arguments.reals("draws", draws), arguments.reals("scores", scores)
    if x.shape != score.shape or x.ndim not in (2, 3):
        raise ValueError(
            "draws and scores must both have shape (steps, d) or (chains, steps, d), not "
            f"{x.shape} and {score.shape}"
        )
    if arguments.whole("degree", degree) > 2:
        raise ValueError(f"degree must be 1 or 2, not {degree}")
    width = x.shape[-1]
    _limit_controls(width if degree == 1 else width * (width + 3) // 2)
    if degree == 1:
        return score.copy()
    # Centring only adds multiples of the scores, and keeps the controls far from collinear.
    x = x - x.reshape(-1, width).mean(axis=0)
    i, j = np.triu_indices(width)
    quadratic = x[..., i] * score[..., j] + x[..., j] * score[..., i] + 2 * (i == j)
    return np.concatenate([score, quadratic], axis=-1)


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular: cut the chains to one length") from error
    return arguments.reals(name, array.astype(float) if array.dtype == bool else array)


def _limit_controls(count: int) -> None:
    if count > MAX_CONTROLS:
        raise ValueError(f"that makes {count:,} controls, and at most {MAX_CONTROLS} can be fitted")


def _columns(controls: Array, shape: tuple[int, ...]) -> Array:
    if shape not in (controls.shape, controls.shape[:-1]):
        raise ValueError(
            f"controls must have the shape of values, {shape}, or one more axis at the end; not "
            f"{controls.shape}"
        )
    columns = controls.reshape(math.prod(shape), -1)
    _limit_controls(columns.shape[1])
    return columns


def _controlled(terms: Array, columns: Array) -> tuple[Array, Array]:
    """Return Y − βC and β, the slopes of a regression with an intercept."""
    centred = columns - columns.mean(axis=0)
    scales = np.where(np.ptp(columns, axis=0) > 0, np.abs(centred).max(axis=0), np.inf)
    slopes = np.linalg.lstsq(centred / scales, (terms - terms.mean()).ravel())[0] / scales
    controlled = terms - (columns @ slopes).reshape(terms.shape)
    is_exact = np.ptp(controlled) < 1e-12 * np.ptp(terms)
    return np.full(terms.shape, controlled.mean()) if is_exact else controlled, slopes


def _poor_mixing(
    watched: list[Array], ess: float, batches: float, coefficients: tuple[float, ...] | None
) -> str | None:
    """Say why the error bar is in doubt. `batches` is 0 if each is a whole, independent chain."""
    changes = np.count_nonzero(np.diff(watched[0]))
    if changes < min(FEWEST_CHANGES, watched[0].size / 3):
        return (
            f"The values changed at only {changes} of {watched[0].size:,} steps. Either the "
            "chain is stuck, and needs smaller steps, or the event is rare, and needs conditional."
        )
    rhat = max(map(split_rhat, watched))
    if rhat > LARGEST_RHAT:
        return (
            f"The chains disagree with each other, or their halves do: R-hat is {rhat:.2f}. They "
            "have not forgotten where they started. Run them for longer, discard more as warm-up, "
            "or look for separate modes."
        )
    needed = max(
        FEWEST_EFFECTIVE_DRAWS,
        FEWEST_EFFECTIVE_PER_BATCH * batches,
        FEWEST_EFFECTIVE_PER_CONTROL * len(coefficients or ()),
    )
    if ess < needed:
        return (
            f"The effective sample size is only {ess:.0f}, and this error bar needs {needed:.0f}. "
            "Run the chains for longer, or tune the sampler."
        )
    return None


def _heavy_tail(terms: Array) -> str | None:
    sizes = np.abs(terms - np.median(terms)).ravel()
    # A chain repeats a value while it stays put, and each counts once in the tail.
    distinct = np.unique(sizes)
    seen = infinite_variance(distinct, len(distinct), distances=sizes)
    return seen and f"{seen} Estimate a tamer quantity, such as a probability."


def _contradictions(zero_means: dict[str, Array], ess: float) -> Iterator[str]:
    for name, series in zero_means.items():
        series = series / (np.abs(series).max() or 1.0)
        stderr = batch_error(series, 32)[0]
        # Far out, and with room for one excursion that the chains happened not to make.
        if abs(series.mean()) > 6 * stderr + np.ptp(series) / ess:
            yield (
                f"{name} should average zero, and is far from it. That biases the estimate. Check "
                "the formula; a score needs a density that falls to zero at its edges."
            )
