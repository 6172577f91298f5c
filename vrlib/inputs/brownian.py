"""Brownian paths on any time grid.

A path at times t₁ < … < t_m is A z, for independent normals z and any matrix with
(A Aᵀ)ᵢⱼ = min(tᵢ, tⱼ). Step by step, z_j makes the j-th increment. The bridge and the principal
components are other such matrices, so each is a rotation of z. They leave the law of the path
alone, and give the first coordinates most of its variance.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from vrlib.arguments import Array, IntArray, reals
from vrlib.inputs.base import Inputs, Points, Rotation
from vrlib.inputs.correlated import covariance_matrix, principal_axes

# A rotation is a dense matrix with a row and a column for each step.
MAX_ROTATED_STEPS = 4096


class Brownian(Inputs):
    """Inputs that are a Brownian motion, started at 0 and observed at given times.

    Paths are built step by step unless the call includes `BrownianBridge` or
    `PrincipalComponents`.

    Parameters
    ----------
    times : array_like
        Increasing positive times. The integrand sees shape ``(n, len(times))``.
    covariance : array_like, optional
        For k motions at once, their k by k covariance per unit time, which may be singular. The
        integrand then sees shape ``(n, len(times), k)``.

    Examples
    --------
    >>> import vrlib as vr
    >>> product = vr.Problem(lambda w: w[:, 0] * w[:, 2], vr.Brownian([0.25, 0.5, 2.0]))
    >>> vr.estimate(product, n=10_000, rng=1).covers(0.25, level=0.999)
    True
    """

    def __init__(self, times: ArrayLike, covariance: ArrayLike | None = None) -> None:
        self.times = np.atleast_1d(reals("times", times))
        if self.times.ndim != 1 or (np.diff(self.times, prepend=0) <= 0).any():
            raise ValueError("times must be a list of positive times in increasing order")
        self._step_sd = np.sqrt(np.diff(self.times, prepend=0))
        self.shape = (len(self.times),)
        self.covariance = None
        self._variances, self._axes = np.ones(1), np.ones((1, 1))
        if covariance is not None:
            self.covariance = covariance_matrix("covariance", covariance)
            self._variances, self._axes = principal_axes(self.covariance)
            self.shape += (len(self.covariance),)
        self._root = (self._axes * np.sqrt(self._variances)) @ self._axes.T
        self.width = int(np.prod(self.shape))

    def at(self, points: Points) -> Array:
        # With time on the first axis, each step is one addition over all the paths, which is
        # several times as fast as a running sum along each path.
        z = points.scores().T.reshape(*self.shape, len(points))
        paths, sd = np.empty(z.shape), self._step_sd.reshape(-1, *[1] * len(self.shape))
        # Transposed a slice at a time, which stays in the cache.
        rows = max(1, len(points)) if z.flags.c_contiguous else max(64, 2**15 // self.width)
        for start in range(0, len(points), rows):
            np.multiply(z[..., start : start + rows], sd, out=paths[..., start : start + rows])
        if self.covariance is not None:
            paths = self._root @ paths
        if len(points) < len(paths):
            np.cumsum(paths, axis=0, out=paths)
        else:
            for before, step in pairwise(paths):
                step += before
        return np.moveaxis(paths, -1, 0)

    def rotation(self, construction: str) -> Rotation:
        if len(self.times) > MAX_ROTATED_STEPS:
            raise ValueError(
                f"the {construction!r} construction takes at most {MAX_ROTATED_STEPS:,} steps, "
                f"not {len(self.times):,}"
            )
        in_time, variances = _time_rotation(tuple(self.times), construction)
        if self.covariance is None:
            return _Rotate(in_time, None, None)
        if construction == "bridge":
            return _Rotate(in_time, self._axes, None)
        # Rounded, so that components of equal variance keep their order on every machine.
        shares = np.outer(variances, self._variances).ravel()
        order = np.argsort(-shares.astype(np.float32), kind="stable")
        return _Rotate(in_time, self._axes, np.argsort(order))


@dataclass(frozen=True, eq=False)
class _Rotate:
    """Turn scores in order of importance into scores in order of time."""

    in_time: Array
    across_motions: Array | None
    rank: IntArray | None

    def __call__(self, z: Array) -> Array:
        if self.across_motions is None:
            return (self.in_time @ z.T).T
        ordered = z if self.rank is None else z[:, self.rank]
        motions = len(self.across_motions)
        mixed = (ordered.reshape(-1, motions) @ self.across_motions.T).reshape(len(z), -1, motions)
        return np.einsum("st,ntk->nsk", self.in_time, mixed, optimize=True).reshape(z.shape)


@lru_cache(maxsize=8)
def _time_rotation(grid: tuple[float, ...], construction: str) -> tuple[Array, Array]:
    """Return the rotation for one motion, and the path variance that each coordinate carries."""
    times = np.array(grid)
    if construction == "bridge":
        factor = _bridge_factor(times)
    else:
        variances, axes = principal_axes(np.minimum.outer(times, times))
        factor = axes * np.sqrt(variances)
    increments = np.diff(factor, axis=0, prepend=0) / np.sqrt(np.diff(times, prepend=0))[:, None]
    # With times very close together, rounding spoils the rotation, and with it the path's law.
    rotation, triangle = np.linalg.qr(increments)
    return rotation * np.where(np.diag(triangle) < 0, -1, 1), (factor**2).sum(axis=0)


def _bridge_factor(times: Array) -> Array:
    """Return A for the bridge: the end point first, then the middle of each gap in turn."""
    t = np.concatenate([[0.0], times])
    factor = np.zeros((len(t), len(times)))
    factor[-1, 0] = np.sqrt(t[-1])
    gaps, coordinate = deque([(0, len(times))]), 1
    while gaps:
        left, right = gaps.popleft()
        if right - left < 2:
            continue
        middle = (left + right) // 2
        share = (t[middle] - t[left]) / (t[right] - t[left])
        factor[middle] = (1 - share) * factor[left] + share * factor[right]
        factor[middle, coordinate] = np.sqrt(share * (t[right] - t[middle]))
        gaps.extend([(left, middle), (middle, right)])
        coordinate += 1
    return factor[1:]
