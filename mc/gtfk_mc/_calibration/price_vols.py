"""The volatility of an exchange rate or an asset's price, from options at the money."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gtfk import InputError, Piecewise
from gtfk_kernels import Floats, Ints
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import date_or_tenor, day_of
from gtfk_mc._market.curves import QuoteError, check_pillars, quoted_values, refuse_quotes
from gtfk_mc._market.factors import FxRate
from gtfk_mc._market.market import Market
from gtfk_mc._market.prices import HIGHEST_VOL, Asset, Fx
from gtfk_mc._market.quoted import keep_calibration
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._pricing.price_options import option_table, value_today
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.prices import forward_prices
from gtfk_mc._products.trades.price_options import PriceOption

_MOST_QUOTES, _NUDGE = 200, 1e-4


class _Fit(NamedTuple):
    """A `Calibrated`. The quotes are in order of their expiry `days`."""

    market: Market
    price: FxRate
    days: Ints
    vols: Floats
    labels: list[str]
    rise: float = 0.01

    def levels(self, shifts: Any = 0.0) -> Floats:
        """Each step in turn matches its own expiry. An error's `quote` counts in that order."""
        from scipy.optimize import brentq

        implied, levels = self._implied(), np.zeros(self.days.size)
        for k, quoted in enumerate((self.vols + shifts).tolist()):

            def miss(level: float, k: int = k, quoted: float = quoted) -> float:
                levels[k] = level
                return implied(levels, k) - quoted

            # Against a correlated rate, a little volatility may lower the forward's.
            trials = [quoted / 2**n for n in range(1, 8)] + [0.0]
            low = next((each for each in trials if miss(each) < 0), None)
            if low is None or miss(HIGHEST_VOL) < 0:
                remedy = "the earlier quotes and the rates' own volatilities already give more"
                raise QuoteError(
                    f"no volatility gives {quoted:.2%} for the {self.labels[k]}: "
                    + (remedy if low is None else "check it against the earlier quotes"),
                    k,
                )
            levels[k] = brentq(miss, low, HIGHEST_VOL, xtol=1e-12)
        return levels

    def changes(self, shifts: Floats) -> Floats:
        return self.levels(shifts) - self.levels()

    def slopes(self) -> Floats:
        implied, levels, count = self._implied(), self.levels(), self.days.size
        vegas = np.zeros((count, count))
        for quote, step in zip(*np.tril_indices(count), strict=True):
            up, down = (
                implied(levels + x * (np.arange(count) == step), quote) for x in (_NUDGE, -_NUDGE)
            )
            vegas[quote, step] = (up - down) / (2 * _NUDGE)
        return np.asarray(np.linalg.inv(vegas), float)

    def model(self, levels: Floats) -> Fx | Asset:
        times = (self.days - day_of(self.market._today)) / 365
        return replace(
            self.market._prices[self.price], vol=Piecewise(times, levels.clip(0, HIGHEST_VOL))
        )

    def _implied(self) -> Any:
        """From σ's steps and a quote's place, the volatility of that option as trades value it."""
        market, unit = self.market, self.price.rate
        chain = market._price_chain(unit)
        paid = chain[1].rate if len(chain) > 1 else market._base_rate
        times, strikes = (
            (self.days - day_of(market._today)) / 365,
            forward_prices(market, unit, paid, self.days),
        )
        traced = TracedModel(CrossAssetModel(market, Timeline.through(times, times[-1], market)))
        values = strikes * market._discounts(paid.name, self.days)

        def implied(levels: Floats, k: int) -> float:
            # The lattices and the bonds' noise do not depend on the price's volatility.
            traced.market = market._with_price(self.price, self.model(levels))
            day = int(self.days[k])
            call = PriceOption(paid, unit, 1.0, strikes[k], 1.0, 1.0, day, day, False, Flows())
            value = value_today(
                traced, call, option_table(traced, call, self.days[:0], self.days[:0])
            )
            return float(
                2 * ndtri(0.5 + 0.5 * min(value / values[k], 1 - 1e-15)) / np.sqrt(times[k])
            )

        return implied


def calibrate_vol(market: Market, name: str, vols: Mapping[Any, float]) -> Fx | Asset:
    """The stepped volatility under which options struck at the forward have these quotes.

    A forward price moves with the two rates as well, so σ is not the quoted volatility.

    Parameters
    ----------
    market
        Today's market, with its rates' models and its correlations. The price's own volatility is
        not used.
    name
        A foreign currency, for its options against the base currency; or an asset.
    vols
        The lognormal volatility to each expiry, such as `{"1Y": 0.08, "5Y": 0.095}`.

    Returns
    -------
    Fx or Asset
        It takes the place of the one in the market. It remembers the quotes, so that `risk` gives
        the sensitivity to each.

    Raises
    ------
    InputError
        If no volatility gives a quote.
    """
    if not isinstance(market, Market) or not isinstance(vols, Mapping) or len(vols) > _MOST_QUOTES:
        raise InputError(
            f"give a Market, and a dict of up to {_MOST_QUOTES} volatilities by expiry"
        )
    prices = {price.name: price for price in market._prices}
    if name not in prices:
        raise unknown("foreign currency or asset", name, prices)
    quoted = quoted_values("vols", list(vols.values()), expiries := list(vols))
    wrong = (quoted <= 0) | (quoted > HIGHEST_VOL)
    refuse_quotes(wrong, expiries, quoted, "but a volatility is a decimal above 0: 9.5% is 0.095")
    days = np.array([day_of(date_or_tenor("expiry", each, market._today)) for each in expiries])
    check_pillars(days, expiries, day_of(market._today) + 1)
    order = np.argsort(days)
    fit = _Fit(
        market, prices[name], days[order], quoted[order], [f"{expiries[k]} option" for k in order]
    )
    try:
        found = fit.model(fit.levels())
    except QuoteError as error:
        raise QuoteError(str(error), int(order[error.quote])) from None
    keep_calibration(found, fit)
    return found
