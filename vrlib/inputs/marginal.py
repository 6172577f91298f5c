"""One SciPy distribution, sampled by inversion."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from vrlib.arguments import Array
from vrlib.inputs.base import Points

LONGEST_TABLE = 2**14
SMALLEST_TAIL = 1e-300


class Marginal:
    """A univariate distribution, of SciPy's classic kind or of its newer one (`stats.Normal`)."""

    prefers_scores = False

    def __init__(self, law: Any) -> None:
        self.law = law
        self.low, self.high = (float(end) for end in law.support())
        if hasattr(law, "ppf"):
            self.quantile, self.upper_quantile, self.survival = law.ppf, law.isf, law.sf
            self.discrete = hasattr(law, "logpmf")
        else:
            self.quantile, self.upper_quantile, self.survival = law.icdf, law.iccdf, law.ccdf
            # These give an atom an infinite density.
            self.discrete = bool(np.isposinf(law.logpdf(law.icdf(np.array([0.4, 0.6])))).all())

    def at(self, points: Points) -> Array:
        """Invert the distribution function at each coordinate."""
        if not points.are_scores:
            return self.invert_lower(points.uniforms())
        # Φ(z) rounds to 1 past z = 8, so the upper half is inverted from its own end.
        upper = points.values > 0
        tails = np.maximum(ndtr(-np.abs(points.values)), SMALLEST_TAIL)
        x = np.empty_like(tails)
        x[upper] = self.invert_upper(tails[upper])
        x[~upper] = self.invert_lower(tails[~upper])
        return x

    def invert_lower(self, below: Array) -> Array:
        """Return the values with these probabilities below them."""
        if self._table is None:
            return np.asarray(self.quantile(below), dtype=float)
        values, cdf, _ = self._table
        return values[np.minimum(np.searchsorted(cdf, below), len(values) - 1)]

    def invert_upper(self, above: Array) -> Array:
        """Return the values with these probabilities above them."""
        if self._table is None:
            # Some of SciPy's discrete laws return NaN for a tail below the spacing of floats at 1.
            above = np.maximum(above, 2.0**-52) if self.discrete else above
            return np.asarray(self.upper_quantile(above), dtype=float)
        values, _, survival = self._table
        return values[np.searchsorted(-survival, -above)]

    @cached_property
    def _table(self) -> tuple[Array, Array, Array] | None:
        """Tabulate a count distribution, since SciPy's quantile searches afresh for each draw."""
        if not self.discrete or not np.isfinite(self.low) or hasattr(family(self.law), "xk"):
            return None
        size = 64
        while self.survival(self.low + size - 1) > SMALLEST_TAIL:
            size *= 4
            if size > LONGEST_TABLE:
                return None
        values = self.low + np.arange(size, dtype=float)
        return values, self.law.cdf(values), self.survival(values)

    def log_density(self, x: Array) -> Array:
        """Return the log of the density, or of the mass."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.law.logpmf(x) if self.discrete else self.law.logpdf(x)

    def score(self, x: float) -> float:
        """Return the normal score that has as much probability below it as `x` has."""
        below = self.law.cdf(x)
        return float(ndtri(below) if below < 0.5 else -ndtri(self.survival(x)))

    @cached_property
    def median(self) -> float:
        """The middle value."""
        return float(self.law.median())


class _Normal(Marginal):
    """Like the two classes below, it skips SciPy's overhead on each call."""

    prefers_scores = True

    def __init__(self, law: Any) -> None:
        super().__init__(law)
        self.mean, self.sd = float(law.mean()), float(law.std())

    def at(self, points: Points) -> Array:
        z = points.scores()
        return z if (self.mean, self.sd) == (0, 1) else self.mean + self.sd * z

    def log_density(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def score(self, x: float) -> float:
        return (x - self.mean) / self.sd


class _Uniform(Marginal):
    def at(self, points: Points) -> Array:
        u = points.uniforms()
        return u if (self.low, self.high) == (0, 1) else self.low + (self.high - self.low) * u


class _Exponential(Marginal):
    def __init__(self, law: Any) -> None:
        super().__init__(law)
        self.scale = float(law.std())

    def invert_lower(self, below: Array) -> Array:
        return self.low - self.scale * np.log1p(-below)

    def invert_upper(self, above: Array) -> Array:
        return self.low - self.scale * np.log(above)


def family(law: Any) -> Any:
    """Return the family of a classic SciPy distribution: `stats.norm` for `stats.norm(4)`."""
    return getattr(law, "dist", law)


def marginal(law: Any) -> Marginal:
    """Wrap a distribution in the fastest class that can sample it."""
    direct = {
        type(stats.norm): _Normal,
        type(stats.uniform): _Uniform,
        type(stats.expon): _Exponential,
    }
    return direct.get(type(family(law)), Marginal)(law)
