"""Contracts whose payoff is certain, or that reduce to a simpler one."""

import numpy as np

from vrlib.finance.markets import BlackScholes, Heston, Market
from vrlib.finance.products import Asian, Barrier, Basket, Digital, EarlyExercise, Product
from vrlib.finance.products.base import Option

# A log-price that varies by less than this is lost in its own rounding.
NEGLIGIBLE_SD = 1e-14


def without_spent_barrier(product: Product, market: Market) -> Product:
    """Return the European option that a knock-in has become, or else the product itself."""
    if isinstance(product, Barrier) and not product.knocks_out and product.is_touched(market.spot):
        return product.european
    return product


def certain_price(product: Product, market: Market) -> float | None:
    """Return the price if every path gives the same payoff, and otherwise None."""
    if isinstance(product, Barrier) and product.knocks_out and _cannot_pay(product, market):
        return 0.0
    if _stands_still(product, market) or _ignores_the_path(product, market):
        return forward_path_price(product, market)
    return None


def forward_path_price(product: Product, market: Market) -> float:
    """Return the discounted payoff on the one path that follows the forward price."""
    payoff = product.payoff(market.forward(product.times)[None])[0]
    if isinstance(product, EarlyExercise):
        return float(np.max(payoff * np.exp(-market.rate * product.times)))
    return market.discount(product.expiry) * float(payoff)


def has_positive_level(product: Product) -> bool:
    """Say whether the product is an option on something that cannot fall below zero."""
    if isinstance(product, Basket) and product.weights is not None:
        return min(product.weights) >= 0
    return isinstance(product, Option)


def _stands_still(product: Product, market: Market) -> bool:
    last = product.times[-1]
    flat = market.flattened(last) if isinstance(market, Heston) else market
    assert isinstance(flat, BlackScholes)
    held = product.weights_for(market.assets) != 0 if isinstance(product, Basket) else True
    return bool(np.max(np.multiply(held, flat.vol)) * last**0.5 < NEGLIGIBLE_SD)


def _ignores_the_path(product: Product, market: Market) -> bool:
    """Spot an option whose strike is never reached, and so pays nothing or fixed cash."""
    if not (isinstance(product, Option) and has_positive_level(product)):
        return False
    floor = 0.0
    if isinstance(product, Asian) and product.average == "arithmetic" and product.times[0] == 0:
        floor = market.spot / len(product.times)
    return product.strike <= floor and (product.sign < 0 or isinstance(product, Digital))


def _cannot_pay(option: Barrier, market: Market) -> bool:
    pays_only_past_it = option.sign != option.side and option.is_touched(option.strike)
    checked_at_expiry = option.checks[-1] == option.expiry
    return option.is_touched(market.spot) or (pays_only_past_it and checked_at_expiry)
