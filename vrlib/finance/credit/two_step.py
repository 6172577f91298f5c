"""Glasserman and Li's two-step importance sampling for credit losses.

A large loss needs a bad economy, or bad luck in a fair one. So shift the factors by μ, and then,
given them, multiply each obligor's odds of default by exp(θcᵢ). The weight is
exp(−μ·Z + |μ|²/2) × exp(−θL + ψ(θ)).
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from vrlib.arguments import Array
from vrlib.engine.plan import Measure, Plan, Stage, Technique
from vrlib.finance.arguments import non_negative
from vrlib.finance.credit.copula import Defaults
from vrlib.inputs import Points


class TwoStep(Technique):
    """Importance sampling that aims a `CreditPortfolio` at a given loss.

    It takes the place of `Importance` in a mix, and works with ``vr.quantile`` and
    ``vr.shortfall``. It aims at one region of the factors, so a portfolio that can reach the loss
    in two unrelated ways is better served by ``Importance(shift=...)`` with a row for each.

    Parameters
    ----------
    level : float
        The loss to aim at: the threshold, the attachment point, or a guess at the value at risk.
    shift : bool
        Pass False to leave the factors alone, and see what the second step buys by itself.

    Examples
    --------
    >>> import vrlib as vr
    >>> from vrlib import finance as fin
    >>> loans = fin.CreditPortfolio([0.01] * 100, correlation=0.1)
    >>> result = vr.estimate(loans.exceeds(30), fin.TwoStep(30), n=10_000, rng=1)
    >>> result.value < 1e-6, result.stderr < 0.05 * result.value
    (True, True)
    """

    stage = Stage.MEASURE
    name = "two-step importance"

    def __init__(self, level: float, *, shift: bool = True) -> None:
        self.level, self.shift = non_negative("level", level), bool(shift)

    def apply(self, plan: Plan) -> Plan:
        defaults = plan.problem.inputs
        if not isinstance(defaults, Defaults):
            raise ValueError(
                "TwoStep needs a CreditPortfolio's problem with its defaults still simulated; "
                "on any other, or after Conditional, use Importance"
            )
        if self.level >= defaults.exposures.sum():
            raise ValueError(
                f"level must be below the total exposure, {defaults.exposures.sum():g}, not "
                f"{self.level:g}"
            )
        if plan.problem.deterministic:
            return plan
        shift = defaults.factor_shift(self.level) if self.shift else np.zeros(defaults.factors)
        return replace(plan, measure=_Twisted(defaults, shift, self.level))


class _Twisted(Measure):
    def __init__(self, defaults: Defaults, shift: Array, level: float) -> None:
        super().__init__(defaults)
        self.defaults, self.shift, self.level = defaults, shift, level
        self.prefers_scores = False

    def draw(self, points: Points) -> tuple[Array, Array]:
        model, shift = self.defaults, self.shift
        factors = points[:, : model.factors].scores() + shift
        log_odds = model.log_odds(factors)
        theta = model.twist(log_odds, self.level)
        twisted = expit(log_odds + np.outer(theta, model.exposures))
        defaults = (1 - points[:, model.factors :].uniforms() < twisted).astype(float)
        log_weights = model.cumulant(log_odds, theta) - theta * model.loss(defaults)
        return defaults, log_weights - factors @ shift + shift @ shift / 2
