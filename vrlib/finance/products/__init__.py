"""Contracts. A product says when it looks at the price and what it pays, and knows no market."""

from vrlib.finance.products.averages import Asian, Basket
from vrlib.finance.products.barrier import Barrier
from vrlib.finance.products.base import PathPayoff, Product
from vrlib.finance.products.early import American, Bermudan, EarlyExercise
from vrlib.finance.products.terminal import Butterfly, Digital, European, Straddle, Terminal

__all__ = [
    "American",
    "Asian",
    "Barrier",
    "Basket",
    "Bermudan",
    "Butterfly",
    "Digital",
    "EarlyExercise",
    "European",
    "PathPayoff",
    "Product",
    "Straddle",
    "Terminal",
]
