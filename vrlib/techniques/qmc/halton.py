"""Halton's sequence.

Coordinate j of point i is the radical inverse of i in the j-th prime base b: its digits, mirrored
about the radix point. In large bases the first points fall on lines. Replacing each digit a by
(αa + β) mod b, with random α ≠ 0 and β for each position, breaks the lines and makes each point
uniform.
"""

import numpy as np

from vrlib.arguments import Array, IntArray
from vrlib.engine.design import Block
from vrlib.inputs import Points
from vrlib.techniques.qmc.primes import first_primes
from vrlib.techniques.replicated import Replicated

DIGITS = 32


class Halton(Replicated):
    """Scrambled Halton points, in up to 1,024 dimensions, for any `n`.

    They lose their advantage sooner than Sobol' points as the dimension grows.

    Parameters
    ----------
    replicates : int, optional
        About 32 by default. `n` is rounded down to a multiple of it.

    Examples
    --------
    >>> from scipy import stats
    >>> import vrlib as vr
    >>> volume = vr.Problem(lambda u: u.prod(axis=1), stats.uniform(), dim=3)
    >>> vr.estimate(volume, vr.Halton(), n=3_200, rng=1).covers(1 / 8, level=0.999)
    True
    """

    name = "Halton"
    max_dim = 1024

    def draw(self, block: Block, width: int, scores: bool) -> Points:
        # SciPy's class builds whole permutations for each replicate, at far more than this cost.
        bases = first_primes(width)
        noise = (block.replicate_bits(DIGITS + 1, width) >> np.uint64(1)).astype(np.int64)
        slopes = 1 + (noise[:, :-1] >> 31) % (bases - 1)
        offsets = (noise[:, :-1] & (2**31 - 1)) % bases
        indices = block.earlier + block.start + np.arange(block.counts[0])
        uniforms = radical_inverse(indices, bases, slopes, offsets)
        uniforms += (noise[:, -1] * 2.0**-63 * bases.astype(float) ** -DIGITS)[:, None]
        return Points(uniforms.reshape(-1, width), are_scores=False)


def radical_inverse(
    indices: IntArray, bases: IntArray, slopes: IntArray, offsets: IntArray
) -> Array:
    """Return scrambled points of shape (replicates, indices, bases).

    `slopes` and `offsets` have shape (replicates, DIGITS, bases).
    """
    places = bases.astype(float) ** -np.arange(1, DIGITS + 1)[:, None]
    # Start from the point whose digits are all 0, and correct the few digits that are not.
    points = np.repeat((offsets * places).sum(axis=1)[:, None], len(indices), axis=1)
    remaining = np.repeat(indices[:, None], len(bases), axis=1)
    for position in range(DIGITS):
        live = int(np.count_nonzero(remaining[-1]))
        if live == 0:
            break
        remaining, digits = np.divmod(remaining[:, :live], bases[:live])
        slope, offset = (a[:, position, None, :live].astype(np.int32) for a in (slopes, offsets))
        moved = (slope * digits.astype(np.int32) + offset) % bases[:live].astype(np.int32)
        points[:, :, :live] += (moved - offset) * places[position, :live]
    return points
