"""Randomised quasi-Monte Carlo.

Low-discrepancy points fill the cube more evenly than random ones. Randomising them makes each point
uniform and keeps the set even, so the mean over one set is unbiased. The error bar comes from
independent randomisations, with a t interval.
"""

from vrlib.techniques.qmc.halton import Halton
from vrlib.techniques.qmc.lattice import Lattice
from vrlib.techniques.qmc.niederreiter import Niederreiter
from vrlib.techniques.qmc.sobol import Sobol

__all__ = ["Halton", "Lattice", "Niederreiter", "Sobol"]
