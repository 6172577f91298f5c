"""Call a user's functions, and refuse any output that would spoil an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vrlib.arguments import Array
from vrlib.problem import Function, Problem


@dataclass(frozen=True, eq=False)
class KnownMean:
    """One or more controls computed by one function, with their means.

    A coefficient of NaN is still to be fitted. Fitting needs `fewest_draws` from the inputs' law.
    """

    name: str
    function: Function
    means: Array
    coefficients: Array
    from_pilot: bool = False
    fewest_draws: float = 0


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a problem's functions returned for some draws, before any weighting."""

    values: Array
    denominator: Array | None
    controls: Array
    log_weights: Array | None
    is_indicator: bool

    def with_values(self, values: Array) -> "Outputs":
        """Return the outputs of another integrand at the same draws."""
        return replace(self, values=values.astype(float), is_indicator=values.dtype == bool)


def evaluate(
    problem: Problem,
    x: Array,
    log_weights: Array | None = None,
    controls: Sequence[KnownMean] = (),
) -> Outputs:
    """Evaluate the problem and the controls at the draws `x`, which it may overwrite."""
    if len(x) > 1 and len(x) in x.shape[1:]:
        return _evaluate_in_two(problem, x, log_weights, controls)
    rows = len(x)
    state = x if problem.transform is None else problem.transform(x)

    def own_copy() -> Any:
        return state.copy(order="K") if isinstance(state, np.ndarray) else state

    columns = [
        checked(control.name, control.function, own_copy(), rows, len(control.means))
        for control in controls
    ]
    denominator = None
    if problem.denominator is not None:
        denominator = checked("the denominator", problem.denominator, own_copy(), rows)
    if problem.log_weight is not None:
        tilt = checked("log_weight", problem.log_weight, own_copy(), rows, is_log=True)
        log_weights = tilt if log_weights is None else log_weights + tilt
    values = checked(getattr(problem.f, "role", "the integrand"), problem.f, state, rows)
    return Outputs(
        values.astype(float, copy=False),
        None if denominator is None else denominator.astype(float),
        np.column_stack(columns).T.astype(float) if columns else np.empty((0, rows)),
        log_weights,
        is_indicator=values.dtype == bool,
    )


def _evaluate_in_two(
    problem: Problem, x: Array, log_weights: Array | None, controls: Sequence[KnownMean]
) -> Outputs:
    """Split a square block, on which a sum along the wrong axis would have the right shape."""
    parts = [
        evaluate(problem, x[rows], None if log_weights is None else log_weights[rows], controls)
        for rows in (slice(1), slice(1, None))
    ]

    def joined(name: str) -> Any:
        pieces = [getattr(part, name) for part in parts]
        return None if pieces[0] is None else np.concatenate(pieces, axis=-1)

    arrays = map(joined, ("values", "denominator", "controls", "log_weights"))
    return Outputs(*arrays, is_indicator=parts[0].is_indicator)  # type: ignore[misc]


def checked(
    name: str, function: Function, state: Any, rows: int, columns: int = 1, is_log: bool = False
) -> Array:
    """Return `function(state)` if it is `columns` finite real numbers for each draw."""
    seen = (
        f"an array of shape {state.shape}"
        if isinstance(state, np.ndarray)
        else type(state).__name__
    )
    advice = (
        f"It gets all {rows:,} draws of a block at once, one per row, and must return a value for "
        "each: use NumPy operations (np.exp, np.where, x[:, 0], axis=1), or np.vectorize."
    )
    try:
        returned = function(state)
    except Exception as error:
        if not any(sign in str(error) for sign in _SIGNS_OF_SCALAR_CODE):
            error.add_note(f"This was raised in {name}, which was given {seen}.")
            raise
        raise TypeError(f"{name} is not vectorised: it failed on {seen}. {advice}") from error
    if np.ma.is_masked(returned):
        raise ValueError(f"{name} returned masked values; every draw needs a number")
    values = np.asarray(returned)
    if values.dtype.kind not in "biuf":
        kind = "None" if returned is None else f"values of type {values.dtype}"
        raise TypeError(f"{name} must return real numbers, but returned {kind}")
    if columns == 1 and values.shape == (rows, 1):
        values = values[:, 0]
    expected = (rows,) if columns == 1 else (rows, columns)
    if values.shape != expected:
        raise ValueError(f"{name} returned shape {values.shape}, not {expected}. {advice}")
    finite = np.isfinite(values) | (values == -np.inf) if is_log else np.isfinite(values)
    if not finite.all():
        bad = values[~finite]
        raise ValueError(
            f"{name} returned {'NaN' if np.isnan(bad).any() else 'infinity'}: {len(bad):,} of "
            f"{values.size:,} values in a block were not finite. Look for a logarithm or root of "
            "a negative number, a division by zero, or an overflow."
        )
    return values


_SIGNS_OF_SCALAR_CODE = (
    "converted to Python scalars",
    "truth value of an array",
    "values to unpack",
    "doesn't define __round__",
)
