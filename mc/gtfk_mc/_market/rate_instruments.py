"""Each kind of rate quote as a sum of products of curves, which is 0 when the quote is repriced."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import (
    add_months,
    date_of,
    day_of,
    month_of,
    parse_tenor,
    third_wednesday,
    years_after,
)
from gtfk_mc._dates.schedule import ONE_PERIOD, Rules, in_months, leg_periods
from gtfk_mc._dates.tenor_end import TenorEnd, schedule_end
from gtfk_mc._market.index_names import spelling_of
from gtfk_mc._market.quoted import pillar_weights
from gtfk_mc._market.rate_quote import RateQuote

OWN = 0
_SHORT_DATES = {"ON": 0, "TN": 1, "SN": 2}
FRA_MONTHS = re.compile(r"(\d{1,3})\s*[x×]\s*(\d{1,3})", re.IGNORECASE)
# An overnight future on a period this short pays the rate's average.
_MONTHLY = 35


class Read(NamedTuple):
    """A curve by its number, at a time for each product, to the power of ±1."""

    curve: int
    times: Floats
    power: float = 1.0


class Products(NamedTuple):
    """Σ (amount + quote × per_quote) × Π reads."""

    amounts: Floats | float
    per_quote: Floats | float
    reads: list[Read]

    def sizes(self, curves: Sequence[Curve]) -> Floats:
        return np.exp(sum(power * curves[k].log_value(times) for k, times, power in self.reads))


class Instrument(NamedTuple):
    """A future has the `period` whose convexity its quote holds, and whether its rate compounds."""

    last_day: int
    products: list[Products]
    period: tuple[float, float, float, bool] | None = None  # start, end, accrual, compounds

    def value(self, quote: float, curves: Sequence[Curve]) -> float:
        return sum(
            float(((x.amounts + quote * x.per_quote) * x.sizes(curves)).sum())
            for x in self.products
        )

    def gradients(self, quote: float, curves: Sequence[Curve]) -> tuple[float, list[Floats]]:
        """In the quote, and in the logarithms of each curve's pillars."""
        by_quote, by_curve = 0.0, [np.zeros(curve.times.size - 1) for curve in curves]
        for each in self.products:
            by_quote += float((each.per_quote * (sizes := each.sizes(curves))).sum())
            values = (each.amounts + quote * each.per_quote) * sizes
            for k, times, power in each.reads:
                every = np.broadcast_to(times, values.shape).copy()
                by_curve[k] += pillar_weights(curves[k], every, power * values)
        return by_quote, by_curve


class Surroundings:
    """The curves and the spot that quotes may need. It numbers the `used` curves from 1."""

    def __init__(
        self,
        discount: Curve | None,
        projections: Mapping[str, Curve],
        base: Curve | None,
        spot: float | None,
    ) -> None:
        self._discount, self._projections, self._base, self._spot = (
            discount,
            projections,
            base,
            spot,
        )
        self.used: list[Curve] = []

    def _number(self, curve: Curve) -> int:
        if not any(curve is each for each in self.used):
            self.used.append(curve)
        return 1 + next(k for k, each in enumerate(self.used) if each is curve)

    @property
    def discount(self) -> int:
        return OWN if self._discount is None else self._number(self._discount)

    @property
    def base(self) -> int:
        if self._base is None or self._discount is not None:
            raise InputError(
                "this quote builds a foreign currency's discount curve, and needs the base "
                "currency's: put it under that currency's [rates], or pass --base"
            )
        return self._number(self._base)

    @property
    def spot(self) -> float:
        if self._spot is None:
            raise InputError("an fx_swap needs the spot rate: add it under [fx], or pass --spot")
        return self._spot

    def projection(self, quote: RateQuote, name: str | None, usual: int) -> int:
        """An overnight index with no curve of its own takes the `usual` one."""
        key = spelling_of(str(name)).key
        for known in self._projections:
            if spelling_of(known).key == key:
                return self._number(self._projections[known])
        if usual == OWN or not quote._index(name).conventions.overnight:
            raise InputError(f"this {quote.type} needs the projection curve of {name}: add it")
        return usual


class _Dates:
    """A quote's first and last day before adjustment, and the rules of its schedules."""

    def __init__(self, quote: RateQuote, asof: datetime.date) -> None:
        self._quote, self._asof, calendar = quote, asof, quote.calendar
        maturity, first, lag = quote.maturity, quote.start, quote.spot_lag
        if (short := str(maturity).upper()) in _SHORT_DATES:
            maturity, lag = "1D", lag or 2 if short == "SN" else _SHORT_DATES[short]
        elif found := FRA_MONTHS.fullmatch(short):
            if quote.type != "fra" or first is not None or int(found[2]) <= int(found[1]):
                raise InputError(f"{maturity} must be a fra's months to its start and to its end")
            first, maturity = f"{found[1]}M", f"{int(found[2]) - int(found[1])}M"
            if quote.index and maturity != f"{quote.float_months}M":
                raise InputError(f"a {quote.maturity} fra is not on {quote.index}: correct one")
        self.start = advance(np.array([day_of(asof)]), lag, calendar)
        roll = "unadjusted" if quote.type in ("par_bond", "future") else "modified_following"
        if first is not None:
            self.start = adjust(self._after("start", first)[0], calendar, roll)
        elif quote.type == "fra" or (quote.type == "future" and parse_tenor(maturity)):
            raise InputError(
                f"a {quote.type} needs its start: add it"
                + ", or write it like 1x7" * (quote.type == "fra")
            )
        self.end, by_tenor = self._after("maturity", maturity)
        if quote.type == "future" and first is None:
            self.start = add_months(self.end, -in_months(quote.float_months))
            if third_wednesday(self.end) == self.end:
                self.start = third_wednesday(self.start)
        if self.start[0] < day_of(asof):
            raise InputError(f"its period began on {date_of(self.start[0])}: drop the quote")
        months, days = parse_tenor(maturity) or (0, 0)
        if days and not months and roll != "unadjusted":
            if days < 7:
                self.end = advance(self.start, days, calendar)
            elif quote.type in ("deposit", "fx_swap"):
                roll = "following"
        self._rules = Rules(calendar, roll, "short_front", quote.end_of_month, by_tenor)
        if quote.type == "par_bond":
            # Rolling back from a maturity of 28 February would miss a start on the 29th.
            whole = (month_of(self.end) - month_of(self.start)) // quote.fixed_months
            if add_months(self.start, whole * quote.fixed_months)[0] == self.end[0]:
                self._rules = self._rules._replace(stub="short_back")

    def _after(self, name: str, value: object) -> tuple[Ints, bool]:
        quote = self._quote
        date = schedule_end(name, value, date_of(self.start[0]), quote.calendar, quote.end_of_month)
        return np.array([day_of(date)]), isinstance(date, TenorEnd)

    def schedule(self, length: int | str) -> tuple[Ints, Ints, Ints]:
        """Each period's start, end and payment."""
        quote, end = self._quote, np.maximum(self.end, self.start)
        _, starts, ends = leg_periods(self.start, end, [length], self._rules)
        if not ends.size:
            start = date_of(self.start[0])
            raise InputError(f"the maturity {quote.maturity} is not after the start, {start}")
        lag = quote.payment_lag
        return starts, ends, advance(ends, lag, quote.calendar) if lag else ends

    def years(self, *days: Ints) -> list[Floats]:
        return [years_after(self._asof, each) for each in days]


def instrument_of(quote: RateQuote, asof: datetime.date, others: Surroundings) -> Instrument:
    dates = _Dates(quote, asof)
    if quote.type == "fx_swap":
        return _fx_swap(quote, dates, others)
    if quote.type in ("basis_swap", "cross_currency_basis"):
        return _basis_swap(quote, dates, others)
    is_single, discount = quote.type in ("deposit", "fra", "future"), others.discount
    starts, ends, paid = fixed = dates.schedule(ONE_PERIOD if is_single else quote.fixed_months)
    if quote.day_count:
        accruals: Floats = fractions(starts, ends, quote.day_count)
    else:
        months = quote.fixed_months
        accruals = np.full(ends.size, months / 12)
        if add_months(starts[:1], months)[0] > ends[0]:
            accruals[0] *= (ends[0] - starts[0]) / (ends[0] - add_months(ends[:1], -months)[0])
    floating = dates.schedule(quote.float_months) if quote.type == "swap" else fixed
    coupons = _coupons(dates.years(*floating), OWN, discount, 1.0, [])
    annuity = Products(0.0, -accruals, [Read(discount, dates.years(paid)[0])])
    if quote.type != "future":
        return Instrument(int(paid[-1]), [*coupons, annuity])
    compounds = quote.index is not None and quote._index(quote.index).conventions.overnight
    if compounds and (days := int(ends[0] - starts[0])) <= _MONTHLY:
        # It is the average that is quoted, and compounding adds to it.
        extra = (1 + quote.rate * accruals / days) ** days - 1 - quote.rate * accruals
        annuity = annuity._replace(amounts=-extra)
    (start,), (end,) = dates.years(starts, ends)
    return Instrument(int(paid[-1]), [*coupons, annuity], (start, end, accruals[0], compounds))


def _coupons(
    times: list[Floats], index: int, discount: int, sign: float, scale: list[Read]
) -> list[Products]:
    """sign × scale × (P(start)/P(end) − 1) D(payment)."""
    starts, ends, paid = times
    growth, discounted = (
        [Read(index, starts), Read(index, ends, -1.0)],
        [Read(discount, paid), *scale],
    )
    return [Products(sign, 0.0, growth + discounted), Products(-sign, 0.0, discounted)]


def _fx_swap(quote: RateQuote, dates: _Dates, others: Surroundings) -> Instrument:
    """The forward price over the near one is the ratio of the two currencies' discounts."""
    starts, ends, _ = dates.schedule(ONE_PERIOD)
    (near, far), base, sign = dates.years(starts, ends), others.base, 1.0 - 2 * quote.inverted
    reads = [
        Read(OWN, far, sign),
        Read(OWN, near, -sign),
        Read(base, near, sign),
        Read(base, far, -sign),
    ]
    points = Products(-1.0, -(others.spot**-sign), [Read(OWN, np.zeros(1))])
    return Instrument(int(ends[-1]), [Products(1.0, 0.0, reads), points])


def _basis_swap(quote: RateQuote, dates: _Dates, others: Surroundings) -> Instrument:
    """The leg with the spread, less the other. Across currencies both lend a notional of 1."""
    is_cross, names = quote.type == "cross_currency_basis", (quote.index, quote.other_index)
    own, other = indices = [quote._index(name) for name in names]
    lengths = [quote.float_months, quote.other_months or other.months or quote.float_months]
    tenors = [
        in_months(x) * (not y.conventions.overnight) for x, y in zip(lengths, indices, strict=True)
    ]
    discounts = (OWN, others.base) if is_cross else (others.discount,) * 2
    projections = (
        others.projection(quote, quote.index, OWN) if is_cross else OWN,
        others.projection(quote, quote.other_index, discounts[1]),
    )
    if (own.conventions.currency != other.conventions.currency) != is_cross:
        raise InputError(f"{' and '.join(map(str, names))} cannot be the indices of a {quote.type}")
    on_other = quote.spread_on == "other_index"
    spread_leg = int(on_other if quote.spread_on or is_cross else tenors[1] < tenors[0])
    products = []
    for leg, (index, discount) in enumerate(zip(projections, discounts, strict=True)):
        starts, ends, paid = days = dates.schedule(lengths[leg])
        opened, _, due = times = dates.years(*days)
        sign, scale = (
            1.0 if leg == spread_leg else -1.0,
            [Read(discount, opened[:1], -1.0)] * is_cross,
        )
        if quote.resets and leg != spread_leg:
            fixed = discounts[spread_leg]
            scale = [
                Read(fixed, opened),
                Read(fixed, opened[:1], -1.0),
                Read(discount, opened, -1.0),
            ]
        products += _coupons(times, index, discount, sign, scale)
        if leg == spread_leg:
            day_count = indices[leg].conventions.day_count if leg else str(quote.day_count)
            products.append(
                Products(0.0, fractions(starts, ends, day_count), [Read(discount, due), *scale])
            )
        if is_cross:
            # Each period's notional is lent as the last one's is repaid.
            products.append(
                Products(-sign, 0.0, [Read(discount, np.append(opened[0], due[:-1])), *scale])
            )
            products.append(Products(sign, 0.0, [Read(discount, due), *scale]))
    return Instrument(int(paid[-1]), products)
