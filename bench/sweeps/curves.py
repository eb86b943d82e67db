"""Random discount and survival curves, each with a QuantLib curve through the same pillars."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from sweeps import peer
from sweeps.conventions import CALENDAR_OF, DAY_COUNTS, INDICES, calendar_of
from sweeps.draws import Draws

_MONTHS = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360])
_CDS_YEARS = np.array([1, 3, 5, 7, 10])


class Twin(NamedTuple):
    """`repriced` holds each quote of a bootstrapped curve, and QuantLib's par rate for it."""

    ours: gtfk.Curve
    theirs: ql.YieldTermStructureHandle | ql.DefaultProbabilityTermStructureHandle
    repriced: tuple[tuple[float, float], ...] = ()


def _shape(draws: Draws, short: float, long: float, years: np.ndarray) -> np.ndarray:
    """Averages of a forward that moves from `short` to `long`: flat, steep or inverted."""
    scaled = years / draws.uniform(1, 6)
    return long + (short - long) * -np.expm1(-scaled) / scaled


def _nodes(curve: gtfk.Curve, pillars: list[ql.Date]) -> tuple[list, list[float], ql.DayCounter]:
    dates = [peer.today(), *pillars, pillars[-1] + ql.Period("30Y")]
    return dates, [float(curve.value(peer.years(date))) for date in dates], ql.Actual365Fixed()


def _discounting(curve: gtfk.Curve, pillars: list[ql.Date]) -> Twin:
    return Twin(curve, ql.YieldTermStructureHandle(ql.DiscountCurve(*_nodes(curve, pillars))))


def _from_zero_rates(rates: np.ndarray) -> Twin:
    tenors = [f"{months}M" for months in _MONTHS]
    curve = mc.discount_curve(peer.today().to_date(), tenors, zero_rates=rates)
    return _discounting(curve, [peer.today() + ql.Period(tenor) for tenor in tenors])


def _from_swap_quotes(currency: str, market: Twin) -> Twin:
    """The quotes are the par rates of overnight swaps on the `market` curve, to 0.1 bp."""
    calendar, make_index = CALENDAR_OF[currency], next(iter(INDICES[currency].values()))
    spot = calendar_of(calendar).advance(peer.today(), 2, ql.Days)
    counter = make_index(market.theirs).dayCounter()
    day_count = next(name for name, each in DAY_COUNTS.items() if each == counter)
    schedules = [peer.Dates(spot, f"{months}M", calendar).schedule(12) for months in _MONTHS]

    def par_rates(curve: ql.YieldTermStructureHandle) -> list[float]:
        # The last term lets each coupon telescope, which saves listing its days.
        terms = 0.0, counter, make_index(curve), 0.0, 0, ql.Following, calendar_of(calendar), True
        swaps = [ql.OvernightIndexedSwap(ql.Swap.Payer, 1.0, each, *terms) for each in schedules]
        for swap in swaps:
            swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        return [swap.fairRate() for swap in swaps]

    rates = np.round(par_rates(market.theirs), 5).tolist()
    quotes = [
        mc.RateQuote("ois", f"{months}M", rate, day_count=day_count, calendar=calendar, spot_lag=2)
        for months, rate in zip(_MONTHS, rates, strict=True)
    ]
    curve = mc.bootstrap_curve(peer.today().to_date(), quotes)
    twin = _discounting(curve, [each.endDate() for each in schedules])
    return twin._replace(repriced=tuple(zip(rates, par_rates(twin.theirs), strict=True)))


def discount_curve(draws: Draws, currency: str) -> Twin:
    short = draws.uniform(*draws.choice([(-0.005, 0.005), (0.005, 0.06), (0.06, 0.15)]))
    long = short if draws.chance(0.2) else np.clip(short + draws.uniform(-0.04, 0.04), 0.002, 0.15)
    curve = _from_zero_rates(_shape(draws, short, long, _MONTHS / 12))
    return _from_swap_quotes(currency, curve) if draws.chance(0.3) else curve


def projection_curve(draws: Draws, discount: Twin) -> Twin:
    years = _MONTHS / 12
    basis = _shape(draws, draws.uniform(0, 0.005), draws.uniform(0, 0.003), years)
    return _from_zero_rates(basis - np.log(discount.ours.value(years)) / years)


def survival_curve(draws: Draws, recovery: float, discount: Twin) -> Twin:
    """From spreads of 10 to 1,500 bp at the short end. Wide ones invert, and tight ones rise."""
    short = draws.log_uniform(0.001, 0.15)
    long = short * (draws.uniform(0.7, 1.1) if short > 0.04 else draws.uniform(0.8, 3))
    spreads, today = _shape(draws, short, long, _CDS_YEARS), peer.today().to_date()
    tenors, quoted = [f"{years}Y" for years in _CDS_YEARS], draws.chance(0.4)
    if quoted:
        curve = mc.cds_curve(today, tenors, spreads, recovery, discount.ours)
        # A maturity on a Saturday has its pillar a day later.
        pillars = [peer.cds_maturity(tenor) + late for tenor in tenors for late in (0, 1)]
    else:
        curve = mc.survival_curve(today, tenors, hazards=spreads / (1 - recovery))
        pillars = [peer.today() + ql.Period(tenor) for tenor in tenors]
    dates, survival, day_count = _nodes(curve, pillars)
    hazards = (
        (-np.diff(np.log(survival)) / np.diff([peer.years(x) for x in dates])).clip(0).tolist()
    )
    flat = ql.HazardRateCurve(dates, [hazards[0], *hazards], day_count)
    theirs = ql.DefaultProbabilityTermStructureHandle(flat)
    if not quoted:
        return Twin(curve, theirs)
    terms = theirs, recovery, discount.theirs
    pars = [peer.cds(tenor, 0.01, *terms, rebated=True).fairSpread() for tenor in tenors]
    return Twin(curve, theirs, tuple(zip(spreads, pars, strict=True)))
