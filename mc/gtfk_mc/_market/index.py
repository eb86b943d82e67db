"""The conventions of a floating-rate index, and those of the indices that are built in."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from gtfk import InputError
from gtfk_kernels import whole_number
from gtfk_mc._basics.names import flag, label
from gtfk_mc._dates.calendars import calendar_name
from gtfk_mc._dates.day_counts import DAY_COUNTS


@dataclass(frozen=True, kw_only=True)
class Index:
    """The conventions of a floating rate, which is published as simple interest.

    A leg takes the currency, day count and lag that its trade leaves out from here.

    Parameters
    ----------
    currency
        That of the rate.
    calendar
        The rate is published on its business days.
    day_count
        "ACT/365F", "ACT/360", "ACT/ACT", "30/360", "30/360 US" or "30E/360".
    fixing_lag
        The business days by which a term rate fixes before its period.
    overnight
        Whether the rate runs from its day to the next business day. A coupon then compounds it: Π
        (1 + rᵢ τᵢ), with τᵢ in `day_count`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    currency: str
    calendar: str
    day_count: str
    fixing_lag: int = 0
    overnight: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            currency=label("currency", self.currency),
            calendar=calendar_name("calendar", self.calendar),
            day_count=DAY_COUNTS("day_count", self.day_count),
            fixing_lag=whole_number("fixing_lag", self.fixing_lag, 0, 30),
            overnight=flag("overnight", self.overnight),
        )
        if self.overnight and self.fixing_lag:
            raise InputError("an overnight index has no fixing_lag: drop it")


INDEX_DATA = tomllib.loads(Path(__file__).with_name("indices.toml").read_text("utf-8"))
BUILT_IN = {family: Index(**terms) for family, terms in INDEX_DATA["conventions"].items()}
