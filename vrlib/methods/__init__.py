"""Estimators whose draws are not independent evaluations of one integrand.

Each has an error bar of its own making, and returns a `Result` like any other.
"""

from vrlib.methods.chains import ChainResult, chain_mean, score_controls
from vrlib.methods.metropolis_sampler import Chains, metropolis
from vrlib.methods.multilevel_estimator import MultilevelResult, multilevel
from vrlib.methods.schemes import euler, milstein
from vrlib.methods.subset import SubsetResult, subset_simulation

__all__ = [
    "ChainResult",
    "Chains",
    "MultilevelResult",
    "SubsetResult",
    "chain_mean",
    "euler",
    "metropolis",
    "milstein",
    "multilevel",
    "score_controls",
    "subset_simulation",
]
