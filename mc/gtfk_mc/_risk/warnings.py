"""Warnings of sensitivities that are known to be approximate."""

from gtfk_mc._basics.warnings import warn
from gtfk_mc._market.factors import FxRate, Intensity
from gtfk_mc._market.market import Market
from gtfk_mc._market.quoted import is_correlated_fit
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._products.trades.fra import Fra


def warn_of_adjoint(market: Market, book: list[NettingSet], sets: list[ResolvedSet]) -> None:
    remedy = "can be over 1% off by the adjoint: check it with the method 'bump'"
    for given, each in zip(book, sets, strict=True):
        has_prices = any(isinstance(factor, FxRate) for factor in each.factors(market))
        if has_prices and each.csa and each.csa.initial_margin_quantile:
            warn(f"the rate risk of MVA, in a set with FX or asset prices, {remedy}")
        if given.trades and all(isinstance(trade, Fra) for trade in given.trades):
            warn(f"the small discount risk of a set of FRAs alone {remedy}")


def warn_of_fits(market: Market, sets: list[ResolvedSet]) -> None:
    used = {factor for each in sets for factor in each.factors(market)}
    for factor, model in market._models.items():
        if isinstance(factor, Intensity) and factor in used and is_correlated_fit(model):
            warn(
                f"the risk of {factor} holds the move of its correlated fit fixed, so it can be a "
                "few percent off that of fitting again: fit and value a moved market to check it"
            )
