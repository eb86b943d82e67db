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
