"""Discount and projection curves from deposits, swaps and par bond yields."""

import datetime
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints, whole_number
from gtfk_mc._basics.names import Choices, flag
from gtfk_mc._dates.calendars import advance, calendar_name
from gtfk_mc._dates.day_counts import DAY_COUNTS, fractions
from gtfk_mc._dates.days import (
    DateLike,
    add_months,
    date_of,
    day_of,
    month_of,
    parse_tenor,
    to_date,
    years_after,
)
from gtfk_mc._dates.schedule import ONE_PERIOD, Rules, periods
from gtfk_mc._dates.tenor_end import TenorEnd, schedule_end
from gtfk_mc._market.curves import QuoteError, Trial, bootstrapped, check_curve_date, check_pillars
from gtfk_mc._market.market import decimal_rate
from gtfk_mc._market.quoted import Gradients, pillar_weights

_KINDS = Choices("deposit", "swap", "ois", "par_bond")
# The forward rate is sought in this range.
_FORWARDS = (-0.5, 3.0)


@dataclass(frozen=True)
class RateQuote:
    """The quote of a deposit, a swap or a par bond, for `bootstrap_curve`.

    Dates roll modified following, but a deposit of days or weeks rolls following, and a bond not at
    all.

    Parameters
    ----------
    type
        A "deposit", a term "swap", an overnight swap ("ois") or a "par_bond" yield.
    maturity
        A date, or a tenor from the start. A tenor under a week counts business days.
    rate
        The quoted rate, as a decimal.
    day_count
        That of the quoted rate, by default ACT/360. A par bond takes none: it always accrues as a
        share of its coupon period.
    fixed_months
        The months between payments of the quoted rate: by default 12, and for a par bond 6.
    float_months
        The months between a term swap's floating payments.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    spot_lag
        Business days from today to the start.
    end_of_month
        Whether periods stay on month ends, as for a trade.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    type: str
    maturity: DateLike
    rate: float
    _: KW_ONLY
    day_count: str | None = None
    fixed_months: int | None = None
    float_months: int = 3
    calendar: str = "none"
    spot_lag: int = 0
    end_of_month: bool = False

    def __post_init__(self) -> None:
        kind = _KINDS("type", self.type)
        is_bond = kind == "par_bond"
        if is_bond and self.day_count:
            raise InputError("a par_bond accrues as a share of its coupon period: drop day_count")
        months = self.fixed_months or (6 if is_bond else 12)
        vars(self).update(
            type=kind,
            rate=decimal_rate("rate", self.rate),
            day_count=None if is_bond else DAY_COUNTS("day_count", self.day_count or "ACT/360"),
            fixed_months=whole_number("fixed_months", months, 1, 1200),
            float_months=whole_number("float_months", self.float_months, 1, 1200),
            calendar=calendar_name("calendar", self.calendar),
            spot_lag=whole_number("spot_lag", self.spot_lag, 0, 30),
            end_of_month=flag("end_of_month", self.end_of_month),
        )


class _Instrument(NamedTuple):
    """A floating leg against a fixed one. Times are in years."""

    last_day: int
    rate: float
    accruals: Floats
    paid: Floats
    opened: Floats
    closed: Floats

    def legs(self, curve: Curve, discount: Curve) -> tuple[Floats, Floats]:
        """Each floating coupon's value, and each fixed period's annuity."""
        rates = np.expm1(curve.log_value(self.opened) - curve.log_value(self.closed))
        annuities = self.accruals * np.exp(discount.log_value(self.paid))
        return rates * np.exp(discount.log_value(self.closed)), annuities

    def value(self, curve: Curve, discount: Curve | None) -> float:
        floating, annuities = self.legs(curve, discount or curve)
        return float(floating.sum() - self.rate * annuities.sum())


class _RateQuotes(NamedTuple):
    asof: datetime.date
    quotes: list[RateQuote]
    instruments: list[_Instrument]
    discount: Curve | None
    recovery: None = None

    @property
    def labels(self) -> list[str]:
        return [f"{quote.maturity} {quote.type}" for quote in self.quotes]

    def values(self, curve: Curve) -> Floats:
        return np.array([each.value(curve, self.discount) for each in self.instruments])

    def gradients(self, curve: Curve) -> Gradients:
        discount, rows = self.discount or curve, []
        for each in self.instruments:
            floating, annuities = each.legs(curve, discount)
            notionals = floating + discount.value(each.closed)
            ends = np.append(each.opened, each.closed)
            projecting = pillar_weights(curve, ends, np.append(notionals, -notionals))
            amounts = np.append(floating, -each.rate * annuities)
            discounting = pillar_weights(discount, np.append(each.closed, each.paid), amounts)
            pillars = projecting if self.discount else projecting + discounting
            rows.append((-annuities.sum(), 0.0, pillars, discounting))
        return Gradients(*map(np.array, zip(*rows, strict=True)))

    def rebuilt(self, shifts: Floats, discount: Curve | None, recovery_shift: float) -> Curve:
        pairs = zip(self.quotes, shifts.tolist(), strict=True)
        return bootstrap_curve(self.asof, [replace(q, rate=q.rate + x) for q, x in pairs], discount)


def _end_and_rules(quote: RateQuote, spot: Ints) -> tuple[Ints, Rules]:
    calendar, to_month_end = quote.calendar, quote.end_of_month
    date = schedule_end("maturity", quote.maturity, date_of(spot[0]), calendar, to_month_end)
    end, roll = np.array([day_of(date)]), "modified_following"
    months, days = parse_tenor(quote.maturity) or (0, 0)
    if days and not months and quote.type != "par_bond":
        if days < 7:
            end = advance(spot, days, calendar)
        elif quote.type == "deposit":
            roll = "following"
    return end, Rules(calendar, roll, "short_front", to_month_end, isinstance(date, TenorEnd))


def _instrument(quote: RateQuote, asof: datetime.date) -> _Instrument:
    spot = advance(np.array([day_of(asof)]), quote.spot_lag, quote.calendar)
    (end, rules), months = _end_and_rules(quote, spot), quote.fixed_months or 12
    if quote.type == "par_bond":
        # Rolling back from a maturity of 28 February would miss a start on the 29th.
        whole = add_months(spot, (month_of(end) - month_of(spot)) // months * months)[0] == end[0]
        rules = rules._replace(roll="unadjusted", stub="short_back" if whole else "short_front")

    def schedule(months: int) -> tuple[Ints, Ints]:
        length = np.array([ONE_PERIOD if quote.type == "deposit" else months])
        _, starts, ends = periods(spot, np.maximum(end, spot), length, rules)
        if not ends.size:
            start = date_of(spot[0])
            raise InputError(f"the maturity {quote.maturity} is not after the start, {start}")
        return starts, ends

    starts, ends = schedule(months)
    if quote.day_count:
        accruals: Floats = fractions(starts, ends, quote.day_count)
    else:
        accruals = np.full(ends.size, months / 12)
        if add_months(starts[:1], months)[0] > ends[0]:
            accruals[0] *= (ends[0] - starts[0]) / (ends[0] - add_months(ends[:1], -months)[0])
    floating = schedule(quote.float_months) if quote.type == "swap" else (starts, ends)
    times = (years_after(asof, days) for days in (ends, *floating))
    return _Instrument(int(ends[-1]), quote.rate, accruals, *times)


def bootstrap_curve(
    asof: DateLike, quotes: Sequence[RateQuote], discount: Curve | None = None
) -> Curve:
    """The log-linear curve that reprices the quotes, with a pillar at each one's last date.

    With P this curve and D the discount curve, a quote's rate K on accruals τ satisfies

        Σ (P(start)/P(end) − 1) D(end) = K Σ τ D(payment)

    Parameters
    ----------
    asof
        Today's date.
    quotes
        In any order, each with its own last date.
    discount
        With it, the result is the projection curve of the quotes' floating index. Without it, the
        curve discounts itself.

    Returns
    -------
    gtfk.Curve
        It remembers its quotes, so that `risk` can report to them.

    Raises
    ------
    InputError
        If two quotes end on one day, or no forward rate reprices one.
    """
    from scipy.optimize import brentq

    today, listed = to_date("asof", asof), list(quotes)
    if not listed or not all(isinstance(quote, RateQuote) for quote in listed):
        raise InputError("quotes must be a list of RateQuote, and not empty")
    if discount is not None:
        check_curve_date("the discount curve", discount, today)
    instruments = []
    for number, quote in enumerate(listed):
        try:
            instruments.append(_instrument(quote, today))
        except InputError as error:
            raise QuoteError(str(error), number) from None
    days = np.array([each.last_day for each in instruments])
    check_pillars(days, [quote.maturity for quote in listed], day_of(today) + 1)

    def forward(number: int, trial: Trial) -> float:
        def value(forward: float) -> float:
            return instruments[number].value(trial(forward), discount)

        if not value(_FORWARDS[0]) < 0 < value(_FORWARDS[1]):
            quote = listed[number]
            raise QuoteError(
                f"no forward rate reprices the {quote.maturity} {quote.type} at {quote.rate:.4%}: "
                "check it against the shorter quotes",
                number,
            )
        return brentq(value, *_FORWARDS, xtol=1e-15)

    return bootstrapped(today, days, _RateQuotes(today, listed, instruments, discount), forward)
