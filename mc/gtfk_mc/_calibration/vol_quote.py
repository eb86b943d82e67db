"""The quote of an option that a model is calibrated to."""

from dataclasses import dataclass

from gtfk import InputError
from gtfk_kernels import number, positive
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import DateLike
from gtfk_mc._dates.schedule import period_length
from gtfk_mc._market.market import decimal_rate
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.terms import check_of

QUOTE_TYPES = Choices("swaption", "cap", "cds_option")
MEASURES = ("normal_vol", "lognormal_vol", "price")
_FLOATING = ("float_day_count", "calendar", "spot_lag", "index", "overnight")
_CONVENTIONS = {
    "swaption": ("fixed_months", "float_months", "fixed_day_count", *_FLOATING),
    "cap": ("float_months", *_FLOATING),
    "cds_option": (),
}


@dataclass(frozen=True, kw_only=True)
class VolQuote:
    """The quote of a European swaption, a cap, or a CDS option that is void after a default.

    Give one of `normal_vol`, `lognormal_vol` and `price`.

    Parameters
    ----------
    type
        "swaption", "cap" or "cds_option".
    expiry
        A date, or a tenor from today. A cap with none starts at spot, and leaves out its first
        period.
    tenor
        The underlying's length, or its last date.
    strike
        Without it, the option is at the money.
    normal_vol
        Bachelier's volatility, as a decimal.
    lognormal_vol
        Black's volatility of the rate plus `shift`.
    price
        Today's price of the payer option or cap, on a notional of 1.
    shift
        That of a `lognormal_vol`.
    fixed_months, fixed_day_count
        A swaption's fixed leg, as for a `Swap`.
    float_months, float_day_count, calendar, index, overnight
        A swaption's or a cap's, as for a `Swap`.
    spot_lag
        Business days from the expiry to the start.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    type: str = "swaption"
    expiry: DateLike | None = None
    tenor: DateLike
    strike: float | None = None
    normal_vol: float | None = None
    lognormal_vol: float | None = None
    price: float | None = None
    shift: float = 0.0
    fixed_months: int = 12
    float_months: int = 3
    fixed_day_count: str = "ACT/365F"
    float_day_count: str = INDEX_DAY_COUNT
    calendar: str = "none"
    spot_lag: int = 0
    index: str | None = None
    overnight: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "type", QUOTE_TYPES("type", self.type))
        given = [name for name in MEASURES if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"a quote needs exactly one of {', '.join(MEASURES)}")
        level = positive(given[0], getattr(self, given[0]))
        if level >= {"normal_vol": 0.5, "lognormal_vol": 5.0, "price": 1.0}[given[0]]:
            raise InputError(f"{given[0]} is {level:g}, but it is a decimal: 85bp is 0.0085")
        if self.expiry is None and self.type != "cap":
            raise InputError(f"expiry is missing: a {self.type} needs it")
        if self.strike is not None:
            decimal_rate("strike", self.strike)
        if number("shift", self.shift, 0.0, 0.5) and self.lognormal_vol is None:
            raise InputError("shift applies to a lognormal_vol only: drop it")
        for name in _CONVENTIONS["swaption"]:
            if (value := getattr(self, name)) != getattr(VolQuote, name):
                if name not in _CONVENTIONS[self.type]:
                    raise InputError(f"{name} does not apply to a {self.type}: drop it")
                check = check_of(name)
                assert check is not None
                if name.endswith("months"):
                    value = period_length(name, value, in_days=False)
                object.__setattr__(self, name, check(name, value))

    def __str__(self) -> str:
        dates = f"{self.tenor}" if self.expiry is None else f"{self.expiry} into {self.tenor}"
        return f"{dates} {self.type}" + ("" if self.strike is None else f" at {self.strike:.3%}")
