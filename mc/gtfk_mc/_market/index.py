"""The conventions of a floating-rate index, and those of the indices that are built in."""

from dataclasses import dataclass

from gtfk import InputError
from gtfk_kernels import whole_number
from gtfk_mc._basics.names import flag, label
from gtfk_mc._dates.calendars import calendar_name
from gtfk_mc._dates.day_counts import DAY_COUNTS


@dataclass(frozen=True, kw_only=True)
class Index:
    """A rate that is published on the business days of `calendar`, as simple interest.

    A term rate fixes `fixing_lag` of those days before its period. An `overnight` rate runs from
    its day to the next business day, and a coupon compounds it: Π (1 + rᵢ τᵢ), with τᵢ in
    `day_count`. A leg takes the currency, day count and lag that its trade leaves out from here.
    """

    currency: str
    calendar: str
    day_count: str
    fixing_lag: int = 0
    overnight: bool = False

    def __post_init__(self) -> None:
        tidied = {
            "currency": label("currency", self.currency),
            "calendar": calendar_name("calendar", self.calendar),
            "day_count": DAY_COUNTS("day_count", self.day_count),
            "fixing_lag": whole_number("fixing_lag", self.fixing_lag, 0, 30),
            "overnight": flag("overnight", self.overnight),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        if self.overnight and self.fixing_lag:
            raise InputError("an overnight index has no fixing_lag: drop it")


def _overnight(currency: str, calendar: str, day_count: str) -> Index:
    return Index(currency=currency, calendar=calendar, day_count=day_count, overnight=True)


def _term(currency: str, calendar: str, day_count: str, fixing_lag: int) -> Index:
    return Index(currency=currency, calendar=calendar, day_count=day_count, fixing_lag=fixing_lag)


# By family: all tenors of a term rate share their conventions. A currency's first overnight index
# is the one that CCY-ON stands for.
BUILT_IN = {
    "SOFR": _overnight("USD", "US-SOFR", "ACT/360"),
    "FEDFUNDS": _overnight("USD", "US-Fed", "ACT/360"),
    "ESTR": _overnight("EUR", "TARGET", "ACT/360"),
    "EONIA": _overnight("EUR", "TARGET", "ACT/360"),
    "SONIA": _overnight("GBP", "UK", "ACT/365F"),
    "TONA": _overnight("JPY", "Japan", "ACT/365F"),
    "SARON": _overnight("CHF", "Switzerland", "ACT/360"),
    "CORRA": _overnight("CAD", "Canada", "ACT/365F"),
    "AONIA": _overnight("AUD", "Australia", "ACT/365F"),
    "EURIBOR": _term("EUR", "TARGET", "ACT/360", 2),
    "USD-LIBOR": _term("USD", "UK", "ACT/360", 2),
    "GBP-LIBOR": _term("GBP", "UK", "ACT/365F", 0),
    "JPY-LIBOR": _term("JPY", "UK", "ACT/360", 2),
    "CHF-LIBOR": _term("CHF", "UK", "ACT/360", 2),
    "EUR-LIBOR": _term("EUR", "TARGET+UK", "ACT/360", 2),
}
