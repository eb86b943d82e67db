"""The terms that every leg comes down to, and its periods with their notionals and rates."""

import datetime
import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from gtfk import InputError
from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._dates.calendars import lagged
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import date_of, days_of
from gtfk_mc._dates.schedule import Rules, leg_periods
from gtfk_mc._products.fixings import Observation

Kind = Literal["fixed", "zero_coupon", "floating", "fra", "cap", "floor"]
Steps = tuple[tuple[datetime.date, float], ...]


class Reset(NamedTuple):
    """After its first period, a notional is the price of an `amount` of another currency."""

    currency: str
    amount: float
    lag: int


class Paying(NamedTuple):
    """How payments roll, where that is not as the periods do; and the notional's own lag."""

    calendar: str
    roll: str
    exchange_lag: int


class Style(NamedTuple):
    """What legs share when resolved together. `exchanges` say when the notional changes hands.

    All but fixed legs have an `observed` index, which says whether they compound.
    """

    kind: Kind
    currency: str
    day_count: str
    rules: Rules
    observed: Observation | None = None
    payment_lag: int = 0
    exchanges: str = "none"
    in_days: bool = False
    paying: Paying | None = None

    def payment_days(self, days: Ints, lag: int) -> Ints:
        calendar, roll = self.paying[:2] if self.paying else (self.rules.calendar, "unadjusted")
        return lagged(days, lag, calendar, roll)


class LegTerms(NamedTuple):
    """We receive the coupons if the notional is positive. `length` is a `period_length`.

    `rate` is a fixed rate, a floating leg's spread, or a strike. `steps` hold dates and the share
    of the notional that is left from each on. Periods that start before `first_day` are left out.
    """

    style: Style
    trade_id: str
    notional: float
    start: datetime.date
    end: datetime.date
    length: int | str
    rate: float
    steps: Steps = ()
    first_day: int = -(10**6)
    rate_steps: Steps = ()
    dates: tuple[datetime.date, ...] = ()
    reset: Reset | None = None


class Periods(NamedTuple):
    """Where a notional or a rate steps inside a period, it is the period's mean."""

    leg: Ints
    start: Ints
    end: Ints
    paid: Ints
    notional: Floats
    accrual: Floats
    rate: Floats

    @property
    def struck(self) -> Floats:
        """The growth of money at the leg's `rate`."""
        return 1 + self.rate * self.accrual

    def selected(self, keep: Ints | Flags | slice) -> "Periods":
        return Periods(*(column[keep] for column in cast(Any, self)))


def periods_of(legs: Sequence[LegTerms], of_notional: bool = False) -> Periods:
    """For legs of one style. Those `of_notional` are cut at its steps, and paid as it is repaid."""
    style = legs[0].style
    _, _, notionals, *_, rates = zip(*(each[:7] for each in legs), strict=True)
    leg, start, end = _schedules(legs)
    counts = np.bincount(leg, minlength=len(legs))
    if not counts.all():
        raise InputError(
            f"trade {legs[int(counts.argmin())].trade_id}: start and end roll to the same business "
            "day: move the end, or change the roll"
        )
    lag = style.paying.exchange_lag if of_notional and style.paying else style.payment_lag
    paid = style.payment_days(end, lag)
    if style.observed and style.observed.of.overnight and (early := paid < end).any():
        raise InputError(
            f"trade {legs[leg[early][0]].trade_id}: an overnight coupon would be paid before its "
            'period ends: set the payment_roll "following"'
        )
    paid, accrual = start if style.kind == "fra" else paid, fractions(start, end, style.day_count)
    found = Periods(leg, start, end, paid, np.array(notionals)[leg], accrual, np.array(rates)[leg])
    lasts, parts, done = np.cumsum(counts), [], 0
    for k, each in enumerate(legs):
        if each.steps or each.rate_steps:
            own = found.selected(rows := slice(lasts[k] - counts[k], lasts[k]))
            pieces, period = _pieces(each, own)
            own.notional[:], own.rate[:] = _means(pieces, period)
            parts += [found.selected(slice(done, rows.start)), pieces]
            done = rows.stop
    if of_notional and parts:
        return Periods(
            *map(np.concatenate, zip(*parts, found.selected(slice(done, None)), strict=True))
        )
    return found


def _schedules(legs: Sequence[LegTerms]) -> tuple[Ints, Ints, Ints]:
    rules, parts = legs[0].style.rules, []
    if rolled := [k for k, each in enumerate(legs) if not each.dates]:
        starts, ends, lengths = zip(*(legs[k][3:6] for k in rolled), strict=True)
        leg, *days = leg_periods(days_of(*starts), days_of(*ends), lengths, rules)
        if len(rolled) == len(legs):
            return leg, days[0], days[1]
        parts.append(np.array([np.array(rolled)[leg], *days]))
    for k, each in enumerate(legs):
        if each.dates:
            edges = np.unique(rules.adjust(days_of(*each.dates)))
            parts.append(np.array([np.full(edges.size - 1, k), edges[:-1], edges[1:]]))
    rows = np.hstack(parts)
    leg, start, end = rows[:, np.argsort(rows[0], kind="stable")]
    return leg, start, end


def _pieces(leg: LegTerms, p: Periods) -> tuple[Periods, Ints]:
    """One leg's periods cut at its steps, and the period of each piece."""
    style = leg.style
    days = [style.rules.adjust(days_of(*dict(steps))) for steps in (leg.steps, leg.rate_steps)]
    if (cuts := np.concatenate(days)).max() >= p.end[-1]:
        raise InputError(
            f"trade {leg.trade_id}: a step on {date_of(cuts.max())} is not before the end: drop it"
        )
    start = np.union1d(p.start, cuts[cuts > p.start[0]])
    end, period = np.append(start[1:], p.end[-1]), np.searchsorted(p.end, start, side="right")
    shares, rates = (
        np.array([first, *dict(steps).values()])[np.searchsorted(when, start, side="right")]
        for first, steps, when in zip(
            (1.0, leg.rate), (leg.steps, leg.rate_steps), days, strict=True
        )
    )
    paid, accruals = (
        np.where(end == p.end[period], p.paid[period], end),
        fractions(start, end, style.day_count),
    )
    return Periods(p.leg[period], start, end, paid, leg.notional * shares, accruals, rates), period


def _means(pieces: Periods, period: Ints) -> tuple[Floats, Floats]:
    """The notional and the rate on which each period earns as much as its pieces."""
    # The 30th to the 31st is no time under 30/360, and a notional may step to 0.
    times = pieces.accrual + 1e-200
    sizes = times * np.abs(pieces.notional) + 1e-250
    notionals = np.bincount(period, times * pieces.notional) / np.bincount(period, times)
    return notionals, np.bincount(period, sizes * pieces.rate) / np.bincount(period, sizes)


def shared_starts(legs: Sequence[LegTerms]) -> Ints:
    """The days on which every leg starts a coupon."""
    starts = (periods_of([x]).start[: 1 if x.style.kind == "zero_coupon" else None] for x in legs)
    return functools.reduce(np.intersect1d, starts)


def stepping_with_periods(legs: list[LegTerms]) -> list[LegTerms]:
    """A step of the legs' common notional waits for their next period, if they share its start."""
    starts, steps = [periods_of([leg._replace(steps=())]).start for leg in legs], {}
    for date, share in legs[0].steps:
        day = legs[0].style.rules.adjust(days_of(date))[0]
        first, *others = {tuple(each[each >= day][:1]) for each in starts}
        steps[date_of(first[0]) if first and not others else date] = share
    return [leg._replace(steps=tuple(sorted(steps.items()))) for leg in legs]
