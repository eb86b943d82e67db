"""Option quotes resolved on a market, and their prices under a trial model.

Rate options are priced by the very tables that value them as trades.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gtfk import FittedModel, InputError
from gtfk_kernels import Floats
from gtfk_mc._calibration.black import Strip
from gtfk_mc._calibration.forward_cds import ForwardCds, option_prices
from gtfk_mc._calibration.model_family import Family
from gtfk_mc._calibration.vol_quote import VolQuote
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.days import date_of, date_or_tenor, day_of, days_of, years_after
from gtfk_mc._market.cds import standard_maturity
from gtfk_mc._market.factors import Factor, Intensity
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._pricing.position import build_position
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.doubts import warn_of_indices
from gtfk_mc._products.flows import Flows, joined
from gtfk_mc._products.legs import annuities_and_forwards, variance_times
from gtfk_mc._products.trades.cap import Cap, Floor
from gtfk_mc._products.trades.swaption import Swaption


class Instrument(NamedTuple):
    """The quote's option that is out of the money, as its price says the most about volatility."""

    strip: Strip
    vol: float
    underlying: Any


def resolve_quote(quote: VolQuote, market: Market, factor: Factor) -> Instrument:
    if (quote.type == "cds_option") != isinstance(factor, Intensity):
        other = "a CR: factor" if quote.type == "cds_option" else "an IR: factor"
        raise InputError(f"a {quote.type} says nothing of {factor}: choose {other}")
    build = {"swaption": _swaption, "cap": _cap, "cds_option": _cds_option}[quote.type]
    strip, underlying = build(quote, market, factor.name)
    vol = quote.normal_vol or quote.lognormal_vol
    if vol is None:
        vol = strip._replace(side=1.0).implied_vol(quote.price or 0.0)
        if not 0 < vol < 1:
            raise InputError(f"no volatility gives the price {quote.price:g}: check the strike")
    at_the_money = strip._replace(strike=float(strip.forwards[-1]))
    if strip.price(vol) - strip.price(0.0) < 1e-4 * at_the_money.price(vol):
        raise InputError("the strike is too far from the forward to show a volatility: drop it")
    return Instrument(strip, vol, underlying)


def model_prices(instruments: Sequence[Instrument], family: Family, fitted: FittedModel) -> Floats:
    market, factor = family.market, family.factor
    if isinstance(factor, Intensity):
        return option_prices(fitted, [(each.underlying, each.strip) for each in instruments])
    flows = joined([([k], each.underlying) for k, each in enumerate(instruments)])
    trial = Market(asof=market.asof, currency=factor.name, rates={factor.name: fitted})
    expiries = np.unique([each.strip.times[-1] for each in instruments])
    horizon = (flows.last_day - day_of(market._today)) / 365
    timeline = Timeline.through(expiries, horizon, trial)
    model = CrossAssetModel(trial, timeline, flows.observables(trial._rates))
    today = np.zeros(1, np.int64)
    values = build_position(flows, TracedModel(model), Rows(today, today))[0].trade_values
    return np.array([values.get(k, 0.0) for k in range(len(instruments))])


def _strip(quote: VolQuote, times: Floats, annuities: Floats, forwards: Floats) -> Strip:
    par = float(annuities @ forwards / annuities.sum())
    strike = par if quote.strike is None else quote.strike
    if quote.lognormal_vol is not None and min(strike, forwards.min()) + quote.shift <= 0:
        raise InputError(
            f"a lognormal_vol needs the forward and the strike above {0.0 - quote.shift:g}, but "
            f"one is {min(strike, forwards.min()):.3%}: give its shift, or a normal_vol"
        )
    shift = None if quote.lognormal_vol is None else quote.shift
    return Strip(times, annuities, forwards, strike, 1.0 if strike >= par else -1.0, shift)


def _expiry(quote: VolQuote, market: Market) -> int:
    date = date_or_tenor("expiry", quote.expiry, market._today)
    day = int(adjust(days_of(date), quote.calendar, "modified_following")[0])
    if day <= day_of(market._today):
        raise InputError(f"the expiry {quote.expiry} is not after {market._today}: drop the quote")
    return day


def _terms(quote: VolQuote, day: int) -> dict[str, Any]:
    """The terms that caps and swaptions share, for a rate that fixes on `day`."""
    start = advance(np.array([day]), quote.spot_lag, quote.calendar)[0] if quote.spot_lag else day
    names = ("calendar", "float_months", "float_day_count", "index", "overnight")
    return {name: getattr(quote, name) for name in names} | {
        "id": str(quote),
        "notional": 1.0,
        "start": date_of(start),
        "end": date_or_tenor("tenor", quote.tenor, date_of(start)),
        "fixing_lag": 0 if quote.overnight else quote.spot_lag,
    }


def _alone(market: Market, currency: str) -> Market:
    """The market in which that currency is the only one."""
    rates = {currency: curve_of(market.rates[currency])}
    indices: dict[str, Any] = {"projections": market.projections, "indices": market.indices}
    return Market(asof=market.asof, currency=currency, rates=rates, **indices)


def _swaption(quote: VolQuote, market: Market, currency: str) -> tuple[Strip, Flows]:
    market, expiry = _alone(market, currency), _expiry(quote, market)
    fixed_leg = {"fixed_months": quote.fixed_months, "fixed_day_count": quote.fixed_day_count}
    terms: dict[str, Any] = _terms(quote, expiry) | fixed_leg
    trade = Swaption(side="payer", fixed_rate=0.0, exercise_dates=[date_of(expiry)], **terms)
    warn_of_indices([dataclasses.replace(trade, fixing_lag=0)], market)
    (fixed, _), floating = (annuities_and_forwards(leg, market) for leg in trade._legs(market))
    annuity, times = fixed.sum(keepdims=True), years_after(market._today, np.array([expiry]))
    strip = _strip(quote, times, annuity, np.dot(*floating) / annuity)
    side = "payer" if strip.side > 0 else "receiver"
    trade = dataclasses.replace(trade, side=side, fixed_rate=strip.strike)
    return strip, Swaption._resolve([trade], market)


def _cap(quote: VolQuote, market: Market, currency: str) -> tuple[Strip, Flows]:
    market, spot = _alone(market, currency), quote.expiry is None
    day = day_of(market._today) if spot else _expiry(quote, market)
    terms = _terms(quote, day)
    if spot:
        first = date_or_tenor("tenor", f"{quote.float_months}M", terms["start"])
        if first >= terms["end"]:
            raise InputError(f"a cap of {quote.tenor} has no period after its first: drop it")
        terms["start"] = first
    plain = Cap(strike=0.0, **terms)
    warn_of_indices([dataclasses.replace(plain, fixing_lag=0)], market)
    (leg,) = plain._legs(market)
    times = variance_times(leg, market)
    if times[0] <= 0:
        raise InputError(f"the cap's first rate has fixed by {market._today}: drop the quote")
    strip = _strip(quote, times, *annuities_and_forwards(leg, market))
    trade: Any = (Cap if strip.side > 0 else Floor)(strike=strip.strike, **terms)
    return strip, trade._resolve([trade], market)


def _cds_option(quote: VolQuote, market: Market, name: str) -> tuple[Strip, ForwardCds]:
    expiry = date_of(_expiry(quote, market))
    cds = ForwardCds.of(market, Intensity(name), expiry, standard_maturity(expiry, quote.tenor))
    protection, annuity = cds.legs(curve_of(market._sources[Intensity(name)]).value(cds.times))
    return _strip(quote, cds.times[:1], annuity[None], protection[None] / annuity), cds
