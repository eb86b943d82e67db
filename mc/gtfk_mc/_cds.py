"""Survival curves from CDS par spreads, under the ISDA standard model's conventions."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._curve import Curve
from gtfk._errors import InputError, finite_array, number
from gtfk._jit import Floats, Ints
from gtfk_mc._calendars import adjust, advance
from gtfk_mc._curves import (
    DatedCurve,
    QuoteError,
    check_curve_date,
    check_pillars,
    quoted_values,
    refuse_quotes,
)
from gtfk_mc._dates import (
    DateLike,
    add_months,
    date_of,
    date_or_tenor,
    day_of,
    month_of,
    month_start,
    parse_tenor,
    to_date,
    years_after,
)

# From this date on, standard maturities roll in March and September only.
_SEMIANNUAL_ROLL = datetime.date(2015, 12, 20)
_MAX_HAZARD = 50.0


def _last_roll(day: int) -> Ints:
    """The latest 20 March, June, September or December up to `day`."""
    month = month_of(np.array(day - 19))
    return month_start(month - (month + 1) % 3) + 19


def standard_maturity(asof: datetime.date, maturity: DateLike) -> int:
    date = date_or_tenor("maturity", maturity, asof)
    tenor = parse_tenor(maturity)
    if tenor is None:
        return day_of(date)
    months, days = tenor
    if days or months % 3:
        raise InputError(f"a CDS tenor is a multiple of 3M, not {maturity}: give a date instead")
    roll = _last_roll(day_of(asof))
    held = asof >= _SEMIANNUAL_ROLL and month_of(roll) % 6 == 5
    return int(add_months(roll, months if held else months + 3))


class _Contract(NamedTuple):
    """Times are in years from the end of the trade date. Accruals are ACT/360."""

    maturity: float
    accrual_starts: Floats
    payments: Floats
    accruals: Floats
    rebate: float
    settlement: float


def standard_contract(asof: datetime.date, maturity: int) -> _Contract:
    today = day_of(asof)
    count = int(month_of(np.array(maturity)) - month_of(np.array(today))) // 3 + 4
    rolls = add_months(_last_roll(today), 3 * np.arange(-1, count))
    starts = adjust(rolls[rolls < maturity], "weekends", "following")
    starts = starts[starts < maturity]
    starts = starts[np.searchsorted(starts, today + 1, side="right") - 1 :]
    payments = adjust(np.append(starts[1:], maturity), "weekends", "following")
    return _Contract(
        (maturity - today) / 365,
        years_after(asof, starts),
        years_after(asof, payments),
        np.diff(np.append(starts, maturity + 1)) / 360,
        (today + 1 - starts[0]) / 360,
        (advance(np.array([today]), 3, "weekends")[0] - today) / 365,
    )


def standard_legs(contract: _Contract, discount: Curve, survival: Curve) -> tuple[float, float]:
    """The values of protection for a loss of 1, and of a spread of 1 net of the accrued rebate."""
    day = 1 / 365
    observed = contract.payments - day
    knots = np.concatenate((discount._times, survival._times, observed, [contract.maturity]))
    knots = np.unique(knots[knots <= max(contract.maturity, observed[-1])])
    log_survival = survival._log_value(knots)
    log_risky = log_survival + discount._log_value(knots)
    decay, lengths = -np.diff(log_risky), np.diff(knots)
    small = np.abs(decay) < 1e-4
    safe = np.where(small, 1.0, decay)
    level = np.where(small, 1 - decay / 2 + decay**2 / 6, -np.expm1(-safe) / safe)
    ramp = np.where(small, 1 / 2 - decay / 3 + decay**2 / 8, (level - np.exp(-safe)) / safe)
    defaults = -np.diff(log_survival) * np.exp(log_risky[:-1])

    middles = knots[:-1] + lengths / 2
    protection = (defaults * level)[middles < contract.maturity].sum()
    period = np.minimum(np.searchsorted(observed, middles), observed.size - 1)
    # The standard model counts the accrued premium from a day and a half before the period.
    accrued = knots[:-1] - contract.accrual_starts[period] + 1.5 * day
    on_default = (defaults * (accrued * level + lengths * ramp))[middles < observed[-1]].sum()
    alive = np.exp(discount._log_value(contract.payments) + survival._log_value(observed))
    rebate = contract.rebate * discount.value(contract.settlement)
    return protection, (contract.accruals * alive).sum() + on_default * 365 / 360 - rebate


def cds_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    spreads: ArrayLike,
    recovery: float,
    discount: Curve,
) -> Curve:
    """The piecewise-flat hazards that reprice standard CDS at their par `spreads` (decimals).

    Maturities are dates, or tenors that roll to standard dates, in any order. The contracts pay
    quarterly, ACT/360, with the accrued premium paid on default and rebated at the start.
    """
    quotes = quoted_values("spreads", spreads, maturities)
    return _bootstrap(
        to_date("asof", asof), maturities, np.zeros(quotes.size), quotes, recovery, discount
    )


def upfront_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    upfronts: ArrayLike,
    coupon: ArrayLike,
    recovery: float,
    discount: Curve,
) -> Curve:
    """As `cds_curve`, from clean upfronts on a running `coupon`: one for all, or one each.

    An upfront is the share of the notional that the buyer of protection pays at cash settlement.
    """
    quotes = quoted_values("upfronts", upfronts, maturities)
    refuse_quotes(
        np.abs(quotes) >= 1, maturities, quotes, "but upfronts are decimals: 5 points is 0.05"
    )
    coupons = finite_array("coupon", coupon)
    coupons = quoted_values(
        "coupon", coupons if coupons.ndim else np.full(quotes.size, coupons), maturities
    )
    return _bootstrap(to_date("asof", asof), maturities, quotes, coupons, recovery, discount)


class CdsUpfront(NamedTuple):
    """Shares of the notional. At cash settlement the buyer pays `clean` and gets back `accrued`."""

    clean: float
    accrued: float
    maturity: datetime.date


def cds_upfront(
    asof: DateLike,
    maturity: DateLike,
    spread: float,
    coupon: float,
    recovery: float,
    discount: Curve,
) -> CdsUpfront:
    """The ISDA conversion of a quoted `spread` to an upfront on `coupon`, by a flat hazard."""
    today, coupon = to_date("asof", asof), number("coupon", coupon, 0.0, 1.0)
    survival = cds_curve(today, [maturity], [number("spread", spread)], recovery, discount)
    end = standard_maturity(today, maturity)
    contract = standard_contract(today, end)
    protection, premium = standard_legs(contract, discount, survival)
    clean = ((1 - recovery) * protection - coupon * premium) / discount.value(contract.settlement)
    return CdsUpfront(float(clean), float(coupon * contract.rebate), date_of(end))


def _bootstrap(
    today: datetime.date,
    maturities: Sequence[DateLike],
    upfronts: Floats,
    quotes: Floats,
    recovery: float,
    discount: Curve,
) -> Curve:
    loss = 1.0 - number("recovery", recovery, 0.0, 0.999)
    if not isinstance(discount, Curve):
        raise InputError(f"discount must be a gtfk.Curve, not {type(discount).__name__}")
    check_curve_date("the discount curve", discount, today)
    refuse_quotes(quotes < 0, maturities, quotes, "but a spread cannot be negative")
    refuse_quotes(quotes > 10, maturities, quotes, "but spreads are decimals: 125bp is 0.0125")
    ends = np.array([standard_maturity(today, maturity) for maturity in maturities])
    check_pillars(ends, maturities, day_of(today) + 1)
    # The last premium depends on survival up to the day before it is paid.
    pillars = np.maximum(ends, adjust(ends, "weekends", "following") - 1)
    check_pillars(pillars, maturities, day_of(today) + 1)

    order = np.argsort(ends)
    times, logs = np.append(0.0, years_after(today, pillars[order])), np.zeros(order.size + 1)
    for known, quote in enumerate(order.tolist(), start=1):
        solved = times[: known + 1], logs[: known + 1]
        hazard = _hazard(
            standard_contract(today, ends[quote]),
            upfronts[quote],
            quotes[quote],
            loss,
            discount,
            *solved,
        )
        if not 0 <= hazard <= _MAX_HAZARD:
            need = "a negative hazard" if hazard < 0 else f"a hazard above {_MAX_HAZARD:g}"
            quoted = (
                f"{upfronts[quote]:.2%} upfront"
                if upfronts.any()
                else f"{quotes[quote] * 1e4:g} bp"
            )
            since = today if known == 1 else date_of(pillars[order[known - 2]])
            raise QuoteError(
                f"the {maturities[quote]} CDS quote of {quoted} needs {need} "
                f"after {since}: check it against the shorter quotes"
                + ("" if hazard < 0 else ", or lower the recovery"),
                quote,
            )
        logs[known] = logs[known - 1] - hazard * (times[known] - times[known - 1])
    return DatedCurve(today, pillars[order], logs[1:])


def _hazard(
    contract: _Contract,
    upfront: float,
    spread: float,
    loss: float,
    discount: Curve,
    times: Floats,
    logs: Floats,
) -> float:
    """The hazard on the last interval that reprices the contract; ±∞ if none is in range."""
    from scipy.optimize import brentq

    settlement = float(discount.value(contract.settlement))

    def value(hazard: float) -> float:
        trial = np.append(logs[:-1], logs[-2] - hazard * (times[-1] - times[-2]))
        protection, premium = standard_legs(contract, discount, Curve._of_logs(times, trial))
        return loss * protection - spread * premium - upfront * settlement

    if value(0.0) >= 0:
        return 0.0 if value(0.0) < 1e-14 else -np.inf
    low, high = 0.0, 0.01
    while value(high) < 0:
        if high >= _MAX_HAZARD:
            return np.inf
        low, high = high, min(3 * high, _MAX_HAZARD)
    return float(brentq(value, low, high, xtol=1e-15))
