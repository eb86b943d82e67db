"""Survival curves from CDS par spreads, under the ISDA standard model's conventions."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._curve import Curve
from gtfk._errors import InputError, number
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
    today = to_date("asof", asof)
    quotes = quoted_values("spreads", spreads, maturities)
    loss = 1.0 - number("recovery", recovery, 0.0, 0.999)
    if not isinstance(discount, Curve):
        raise InputError(f"discount must be a gtfk.Curve, not {type(discount).__name__}")
    check_curve_date("the discount curve", discount, today)
    refuse_quotes(quotes < 0, maturities, quotes, "but a spread cannot be negative")
    refuse_quotes(quotes > 10, maturities, quotes, "but spreads are decimals: 125bp is 0.0125")
    ends = np.array([standard_maturity(today, maturity) for maturity in maturities])
    check_pillars(ends, maturities, day_of(today) + 2)
    # The last premium depends on survival up to the day before it is paid.
    pillars = np.maximum(ends, adjust(ends, "weekends", "following") - 1)
    check_pillars(pillars, maturities, day_of(today) + 2)

    order = np.argsort(ends)
    times, logs = np.append(0.0, years_after(today, pillars[order])), np.zeros(order.size + 1)
    for known, quote in enumerate(order.tolist(), start=1):
        solved = times[: known + 1], logs[: known + 1]
        hazard = _hazard(
            standard_contract(today, ends[quote]), quotes[quote], loss, discount, *solved
        )
        if not 0 <= hazard <= _MAX_HAZARD:
            need = "a negative hazard" if hazard < 0 else f"a hazard above {_MAX_HAZARD:g}"
            since = today if known == 1 else date_of(pillars[order[known - 2]])
            raise QuoteError(
                f"the {maturities[quote]} CDS quote of {quotes[quote] * 1e4:g} bp needs {need} "
                f"after {since}: check it against the shorter quotes"
                + ("" if hazard < 0 else ", or lower the recovery"),
                quote,
            )
        logs[known] = logs[known - 1] - hazard * (times[known] - times[known - 1])
    return DatedCurve(today, pillars[order], logs[1:])


def _hazard(
    contract: _Contract, spread: float, loss: float, discount: Curve, times: Floats, logs: Floats
) -> float:
    """The hazard on the last interval that prices the contract at par; ±∞ if none is in range."""
    from scipy.optimize import brentq

    def value(hazard: float) -> float:
        trial = np.append(logs[:-1], logs[-2] - hazard * (times[-1] - times[-2]))
        protection, premium = standard_legs(contract, discount, Curve._of_logs(times, trial))
        return loss * protection - spread * premium

    if value(0.0) >= 0:
        return 0.0 if value(0.0) < 1e-14 else -np.inf
    low, high = 0.0, 0.01
    while value(high) < 0:
        if high >= _MAX_HAZARD:
            return np.inf
        low, high = high, min(3 * high, _MAX_HAZARD)
    return float(brentq(value, low, high, xtol=1e-15))
