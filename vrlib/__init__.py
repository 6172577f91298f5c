"""Monte Carlo variance reduction with honest error bars.

State a `Problem`, then `estimate` it under any valid mix of techniques. `compare` shows what each
one buys, and `audit` proves that an error bar is true. The public interface is the names in
`__all__` here and in `plots`, `finance`, `applications`, `methods` and `course`; the modules behind
them may change.
"""

from vrlib.auditing import Audit, audit
from vrlib.auto import Auto
from vrlib.comparison import Comparison, compare
from vrlib.derived import difference, ratio
from vrlib.engine.draws import draws
from vrlib.engine.estimate import estimate
from vrlib.engine.quantile import quantile, shortfall
from vrlib.inputs import Brownian
from vrlib.problem import Problem
from vrlib.result import ReliabilityWarning, Result
from vrlib.techniques.antithetic import Antithetic
from vrlib.techniques.conditional import Conditional
from vrlib.techniques.control_variates import Control
from vrlib.techniques.importance import Importance
from vrlib.techniques.latin_hypercube import LatinHypercube
from vrlib.techniques.moment_matching import MomentMatching
from vrlib.techniques.paths import BrownianBridge, PrincipalComponents
from vrlib.techniques.post_stratified import PostStratified
from vrlib.techniques.qmc import Halton, Lattice, Niederreiter, Sobol
from vrlib.techniques.stratified import Stratified

__all__ = [
    "Antithetic",
    "Audit",
    "Auto",
    "Brownian",
    "BrownianBridge",
    "Comparison",
    "Conditional",
    "Control",
    "Halton",
    "Importance",
    "LatinHypercube",
    "Lattice",
    "MomentMatching",
    "Niederreiter",
    "PostStratified",
    "PrincipalComponents",
    "Problem",
    "ReliabilityWarning",
    "Result",
    "Sobol",
    "Stratified",
    "audit",
    "compare",
    "difference",
    "draws",
    "estimate",
    "quantile",
    "ratio",
    "shortfall",
]
