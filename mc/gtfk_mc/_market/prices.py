"""Lognormal prices: exchange rates, equities and commodities.

An asset is held as a currency is. Its yield takes the place of the interest rate, and its price in
the base currency that of the exchange rate.
"""

import datetime
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gtfk import Curve, InputError, Piecewise
from gtfk_kernels import number, positive, whole_number
from gtfk_mc._basics.names import label
from gtfk_mc._dates.calendars import advance, calendar_name
from gtfk_mc._dates.days import DateLike, day_of, days_of, to_date

HIGHEST_VOL = 2.0


def _checked_vol(vol: object) -> float | Piecewise:
    if isinstance(vol, Piecewise):
        number("vol", max(vol.values), 0.0, HIGHEST_VOL)
        return vol
    return number("vol", vol, 0.0, HIGHEST_VOL)


def vol_steps(vol: float | Piecewise) -> Piecewise:
    return vol if isinstance(vol, Piecewise) else Piecewise([1.0], [vol])


@dataclass(frozen=True)
class Fx:
    """A lognormal exchange rate.

        dS/S = (r_base − r_foreign) dt + σ(t) dW

    Parameters
    ----------
    spot
        The price of the currency in the base currency, for delivery on the spot date.
    vol
        The volatility σ, from 0 to 2: a number, or a `gtfk.Piecewise`. `calibrate_vol` finds it
        from options.
    spot_date
        That of the quote, by default today. The curves carry it back to today's S.
    spot_lag, calendar
        In place of `spot_date`: the business days from today to it, and their calendar. A later
        fixing is for delivery after that lag too, or without one after two days.

    Raises
    ------
    InputError
        If the spot is not above 0, or the volatility is out of range.
    """

    spot: float
    vol: float | Piecewise
    _: KW_ONLY
    spot_date: DateLike | None = None
    spot_lag: int | None = None
    calendar: str = "none"

    def __post_init__(self) -> None:
        vars(self).update(
            spot=positive("spot", self.spot),
            vol=_checked_vol(self.vol),
            spot_date=None if self.spot_date is None else to_date("spot_date", self.spot_date),
            spot_lag=None
            if self.spot_lag is None
            else whole_number("spot_lag", self.spot_lag, 0, 30),
            calendar=calendar_name("calendar", self.calendar),
        )
        if self.spot_date and self.spot_lag:
            raise InputError("spot_date and spot_lag say the same: keep one")
        if self.calendar != "none" and not self.spot_lag:
            raise InputError("a calendar has no effect without a spot_lag: add one, such as 2")

    def _spot_day(self, today: datetime.date) -> int:
        if not isinstance(self.spot_date, datetime.date):
            return int(advance(days_of(today), self.spot_lag or 0, self.calendar)[0])
        if not 0 <= (self.spot_date - today).days <= 31:
            raise InputError(
                f"the spot_date {self.spot_date} must be within a month from {today}: update it, "
                "or give a spot_lag"
            )
        return day_of(self.spot_date)


@dataclass(frozen=True, eq=False)
class Asset:
    """An equity, an index or a commodity, with a lognormal price in its own currency.

        dS/S = (r − q(t)) dt + σ(t) dW,  so that its forward is S P_q(0, T)/P(0, T)

    Parameters
    ----------
    spot
        Today's price S of one unit.
    vol
        The volatility σ, from 0 to 2: a number, or a `gtfk.Piecewise`.
    currency
        That of the price; by default the base currency.
    yields
        The dividend or convenience yield q: a continuous rate, or the curve P_q. `yield_curve`
        makes that from forward prices.
    category
        For capital: "equity", "equity_index", "electricity", "energy", "metals", "agricultural" or
        "other_commodity".
    cva_bucket
        For SA-CVA: the number of its bucket among the equities' or the commodities'.

    Raises
    ------
    InputError
        If the spot is not above 0, or another term is out of range.
    """

    spot: float
    vol: float | Piecewise
    _: KW_ONLY
    currency: str | None = None
    yields: float | Curve = 0.0
    category: str | None = None
    cva_bucket: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(spot=positive("spot", self.spot), vol=_checked_vol(self.vol))
        for name in ("currency", "category"):
            if getattr(self, name) is not None:
                label(name, getattr(self, name))
        if self.cva_bucket is not None:
            vars(self)["cva_bucket"] = whole_number("cva_bucket", self.cva_bucket, 1, 99)
        if not isinstance(self.yields, Curve):
            rate = number("yields", self.yields, -1.0, 1.0)
            object.__setattr__(self, "yields", Curve.from_logs(np.ones(1), np.array([-rate])))
