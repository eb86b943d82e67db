"""The standard CDS contract, and its legs under the ISDA standard model."""

import datetime
from typing import NamedTuple

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.days import (
    DateLike,
    add_months,
    date_or_tenor,
    day_of,
    month_of,
    month_start,
    parse_tenor,
    years_after,
)

# From this date on, standard maturities roll in March and September only.
_SEMIANNUAL_ROLL = datetime.date(2015, 12, 20)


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


class Contract(NamedTuple):
    """Times are in years from the end of the trade date. Accruals are ACT/360."""

    maturity: float
    accrual_starts: Floats
    payments: Floats
    accruals: Floats
    rebate: float
    settlement: float

    @property
    def period_ends(self) -> Floats:
        """A premium is earned by surviving to its period's end."""
        return np.append(self.payments[:-1], self.maturity)


def standard_contract(asof: datetime.date, maturity: int) -> Contract:
    today = day_of(asof)
    count = int(month_of(np.array(maturity)) - month_of(np.array(today))) // 3 + 4
    rolls = add_months(_last_roll(today), 3 * np.arange(-1, count))
    starts = adjust(rolls[rolls < maturity], "weekends", "following")
    starts = starts[starts < maturity]
    starts = starts[np.searchsorted(starts, today + 1, side="right") - 1 :]
    payments = adjust(np.append(starts[1:], maturity), "weekends", "following")
    return Contract(
        (maturity - today) / 365,
        years_after(asof, starts),
        years_after(asof, payments),
        np.diff(np.append(starts, maturity + 1)) / 360,
        (today + 1 - starts[0]) / 360,
        (advance(np.array([today]), 3, "weekends")[0] - today) / 365,
    )


def standard_legs(contract: Contract, discount: Curve, survival: Curve) -> tuple[float, float]:
    """The values of protection for a loss of 1, and of a spread of 1 net of the accrued rebate."""
    day = 1 / 365
    observed = contract.payments - day
    knots = np.concatenate((discount.times, survival.times, observed, [contract.maturity]))
    knots = np.unique(knots[knots <= max(contract.maturity, observed[-1])])
    log_survival = survival.log_value(knots)
    log_risky = log_survival + discount.log_value(knots)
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
    alive = np.exp(discount.log_value(contract.payments) + survival.log_value(observed))
    rebate = contract.rebate * discount.value(contract.settlement)
    return protection, (contract.accruals * alive).sum() + on_default * 365 / 360 - rebate


class CdsQuote(NamedTuple):
    """Protection on a notional of 1, bought for an upfront and a running spread."""

    contract: Contract
    upfront: float
    spread: float
    loss: float

    def value(self, discount: Curve, survival: Curve) -> float:
        protection, premium = standard_legs(self.contract, discount, survival)
        paid = self.upfront * np.exp(discount.log_value(self.contract.settlement))
        return float(self.loss * protection - self.spread * premium - paid)
