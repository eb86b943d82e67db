"""An intensity that reprices its CDS quotes under its correlation with the base rate."""

from dataclasses import replace
from typing import Any

import numpy as np

from gtfk import AccuracyError, Curve, FittedModel, InputError
from gtfk_kernels import Floats
from gtfk_mc._basics.names import unknown
from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._market.market import Credit, Market, curve_of
from gtfk_mc._market.quoted import calibration_of, keep_calibration, mark_correlated_fit, quotes_of
from gtfk_mc._pricing.correlated_credit import is_correlated
from gtfk_mc._products.resolve import resolve_sets
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._products.trades.default_swap import Cds
from gtfk_mc._valuation.today import values_today

_MOST_ROUNDS, _SETTLED = 30, 1e-7


def correlated_fit(market: Market, name: str) -> Credit:
    """A name's credit, with the curve on which its model reprices its CDS quotes.

    The standard model reads quotes as if rates were fixed. If the intensity is correlated with the
    base rate, a CDS at its quote then has a value. This curve takes that away.

    Parameters
    ----------
    market
        Today's market, with its models and its correlations.
    name
        A counterparty, a reference, or "own". Its curve must come from CDS spreads or upfronts.

    Returns
    -------
    Credit
        It takes the place of the one in the market.

    Raises
    ------
    InputError
        If the name's curve has no CDS quotes.
    """
    if not isinstance(market, Market):
        raise InputError(f"market must be a Market, not {type(market).__name__}")
    names = [*market._names, *[OWN.name] * bool(market.own)]
    if name not in names:
        raise unknown("name", name, names)
    credit, base = market._credit(factor := Intensity(name)), market._base_rate
    model, quoted = credit.survival, quotes_of(curve := curve_of(credit.survival))
    if quoted is None or quoted.recovery is None:
        raise InputError(
            f"the curve of {name} has no CDS quotes to reprice: give spreads or upfronts"
        )
    if not (isinstance(model, FittedModel) and is_correlated(market, base, factor)):
        return credit
    shifts = np.zeros(len(quoted.labels))
    for _ in range(_MOST_ROUNDS):
        # In the standard model, the quotes move by as much as takes that value away.
        added = _added(market, factor, replace(model, curve=curve), quoted)
        earlier, shifts = shifts, added / quoted.gradients(curve).quotes
        curve = quoted.rebuilt(shifts, quoted.others, 0.0)
        if np.abs(shifts - earlier).max() < _SETTLED:
            found = replace(model, curve=curve)
            mark_correlated_fit(found)
            if calibrated := calibration_of(model):
                keep_calibration(found, calibrated)
            return replace(credit, survival=found)
    raise AccuracyError(f"the correlated fit of {name} does not settle: lower its volatility")


def _added(market: Market, name: Intensity, model: FittedModel, quoted: Any) -> Floats:
    """What the correlation adds to each quoted contract's value."""
    base, reference = market._base_rate, Intensity("reference")
    trial = Market(
        asof=market.asof,
        currency=market.currency,
        rates={base.name: market.rates[base.name]},
        counterparties={"seller": Credit(Curve.flat(0.0), 0.0)},
        references={reference.name: Credit(model, quoted.recovery)},
        correlations={(str(base), str(reference)): market._correlation(base, name)},
    )
    terms = {"reference": reference.name, "protection": "bought", "notional": 1.0}
    pairs = enumerate(zip(quoted.maturities, quoted.spreads.tolist(), strict=True))
    trades = [Cds(id=str(k), end=end, spread=spread, **terms) for k, (end, spread) in pairs]  # type: ignore[arg-type]
    linked = values_today(trial, resolve_sets([NettingSet("quotes", "seller", trades)], trial))
    # A trade's value has no upfront, and keeps the accrued premium.
    plain = (
        x._replace(upfront=0.0, contract=x.contract._replace(rebate=0.0))
        for x in quoted.instruments()
    )
    discount = curve_of(market.rates[base.name])
    return linked - [each.value(discount, model.curve) for each in plain]
