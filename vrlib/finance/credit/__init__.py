"""Credit portfolio loss under a Gaussian copula."""

from vrlib.finance.credit.portfolio import CreditPortfolio
from vrlib.finance.credit.two_step import TwoStep

__all__ = ["CreditPortfolio", "TwoStep"]
