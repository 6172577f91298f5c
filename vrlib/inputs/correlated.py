"""Inputs from SciPy's multivariate normal and t distributions."""

from typing import Any

import numpy as np
from scipy import stats

from vrlib.arguments import Array, reals
from vrlib.inputs.base import Inputs, Points, Rotation
from vrlib.inputs.marginal import marginal


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, largest first, and the eigenvectors as columns."""
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
    # A solver may return any basis for a repeated eigenvalue, and either sign for each vector.
    # Projecting fixed vectors makes the choice, and so each seeded result, the same everywhere.
    fixed = np.random.default_rng(0).random(covariance.shape)
    distinct = np.flatnonzero(variances[:-1] - variances[1:] > 1e-11 * variances[0]) + 1
    axes = axes * np.where(fixed[:, 0] @ axes < 0, -1, 1)
    starts, stops = np.append(0, distinct), np.append(distinct, len(variances))
    for start, stop in np.column_stack([starts, stops])[stops - starts > 1]:
        equal = np.arange(start, stop)
        turn, triangle = np.linalg.qr(axes[:, equal].T @ fixed[:, : len(equal)])
        axes[:, equal] = axes[:, equal] @ (turn * np.sign(np.diag(triangle)))
    return np.where(variances > 1e-14 * variances[0], variances, 0), axes


def covariance_matrix(name: str, value: object) -> Array:
    """Return `value` as a symmetric, positive semidefinite matrix."""
    matrix = np.atleast_2d(reals(name, value))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    rounding = 1e-10 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding:
        raise ValueError(f"{name} must be symmetric")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -rounding:
        raise ValueError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is {smallest:.3g}"
        )
    return matrix


class MultivariateNormal(Inputs):
    """X = mean + Σ^½ Z. The symmetric root exists for a singular Σ, unlike Cholesky's factor."""

    def __init__(self, law: Any, centre: Array, covariance: Array) -> None:
        self.law = law
        self.centre = centre
        self.width = len(centre)
        self.shape = (len(centre),)
        variances, self.axes = principal_axes(covariance)
        self.root = (self.axes * np.sqrt(variances)) @ self.axes.T
        self.singular = variances[-1] == 0

    def at(self, points: Points) -> Array:
        return self.centre + points.scores() @ self.root

    def log_density(self, x: Array) -> Array:
        if self.singular:
            return super().log_density(x)
        return np.atleast_1d(self.law.logpdf(x.reshape(len(x), -1)))

    def rotation(self, construction: str) -> Rotation:
        if construction != "pca" or self.width != len(self.centre):
            return super().rotation(construction)
        return self._from_components

    def _from_components(self, z: Array) -> Array:
        return z @ self.axes.T


class MultivariateT(MultivariateNormal):
    """A normal vector divided by a shared √(χ²/ν), which takes one more coordinate."""

    def __init__(self, law: Any) -> None:
        super().__init__(law, law.loc, law.shape)
        self.width += 1
        self.divisor = marginal(stats.chi(law.df, scale=law.df**-0.5))

    def at(self, points: Points) -> Array:
        spread = points[:, :-1].scores() @ self.root
        return self.centre + spread / self.divisor.at(points[:, -1:])
