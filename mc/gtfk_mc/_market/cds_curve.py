"""Survival curves from CDS par spreads, under the ISDA standard model's conventions."""

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk import Curve, InputError
from gtfk_kernels import Floats, finite_array, number
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import DateLike, date_of, day_of, to_date
from gtfk_mc._market.cds import CdsQuote, standard_contract, standard_legs, standard_maturity
from gtfk_mc._market.curves import (
    QuoteError,
    Trial,
    bootstrapped,
    check_curve_date,
    check_pillars,
    quoted_values,
    refuse_quotes,
)
from gtfk_mc._market.quoted import Gradients, by_pillar

_MAX_HAZARD = 50.0


def cds_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    spreads: ArrayLike,
    recovery: float,
    discount: Curve,
) -> Curve:
    """The piecewise-flat hazards that reprice standard CDS at their par spreads.

        (1 − recovery) · protection = spread · annuity

    The legs are those of the ISDA standard model. The contracts pay quarterly, ACT/360, with the
    accrued premium paid on default and rebated at the start.

    Parameters
    ----------
    asof
        Today's date.
    maturities
        Dates, or tenors that roll to standard dates, in any order.
    spreads
        The par spread of each maturity, as a decimal.
    recovery
        The share of the notional that is recovered on default.
    discount
        The discount curve of the contract's currency.

    Returns
    -------
    gtfk.Curve
        Survival probabilities. It remembers its quotes, so that `risk` can report to them.

    Raises
    ------
    InputError
        If two quotes end on one day, or one needs a hazard below 0 or above 50.
    """
    quotes = quoted_values("spreads", spreads, maturities)
    terms = list(maturities), np.zeros(quotes.size), quotes, recovery, discount
    return _bootstrap(_CdsQuotes(to_date("asof", asof), *terms, upfront=False))


def upfront_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    upfronts: ArrayLike,
    coupon: ArrayLike,
    recovery: float,
    discount: Curve,
) -> Curve:
    """As `cds_curve`, from clean upfronts on a running coupon.

        (1 − recovery) · protection = coupon · annuity + upfront · D(cash settlement)

    Parameters
    ----------
    asof
        Today's date.
    maturities
        Dates, or tenors that roll to standard dates, in any order.
    upfronts
        For each maturity, the share of the notional that the buyer of protection pays at cash
        settlement.
    coupon
        The running coupon, as a decimal: one for all, or one each.
    recovery
        The share of the notional that is recovered on default.
    discount
        The discount curve of the contract's currency.

    Returns
    -------
    gtfk.Curve
        Survival probabilities. It remembers its quotes, so that `risk` can report to them.

    Raises
    ------
    InputError
        If two quotes end on one day, or one needs a hazard below 0 or above 50.
    """
    quotes = quoted_values("upfronts", upfronts, maturities)
    too_large = np.abs(quotes) >= 1
    refuse_quotes(too_large, maturities, quotes, "but upfronts are decimals: 5 points is 0.05")
    given = finite_array("coupon", coupon)
    coupons = quoted_values("coupon", given if given.ndim else [given] * quotes.size, maturities)
    terms = list(maturities), quotes, coupons, recovery, discount
    return _bootstrap(_CdsQuotes(to_date("asof", asof), *terms, upfront=True))


class CdsUpfront(NamedTuple):
    """What changes hands when a standard CDS settles, as shares of its notional.

    Attributes
    ----------
    clean
        What the buyer of protection pays at cash settlement.
    accrued
        The accrued premium, which the buyer then gets back.
    maturity
        The contract's last date.
    """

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
    """The ISDA conversion of a quoted spread to an upfront, by a flat hazard.

        clean = (spread − coupon) · annuity / D(cash settlement)

    Parameters
    ----------
    asof
        Today's date.
    maturity
        A date, or a tenor that rolls to a standard date.
    spread
        The quoted spread, as a decimal.
    coupon
        The contract's running coupon, as a decimal.
    recovery
        The share of the notional that is recovered on default.
    discount
        The discount curve of the contract's currency.

    Returns
    -------
    CdsUpfront
        The clean upfront, the accrued premium and the maturity.

    Raises
    ------
    InputError
        If an argument is out of range, or no hazard gives the spread.
    """
    today, coupon = to_date("asof", asof), number("coupon", coupon, 0.0, 1.0)
    survival = cds_curve(today, [maturity], [number("spread", spread)], recovery, discount)
    end = standard_maturity(today, maturity)
    contract = standard_contract(today, end)
    value = CdsQuote(contract, 0.0, coupon, 1 - recovery).value(discount, survival)
    clean = value / discount.value(contract.settlement)
    return CdsUpfront(float(clean), float(coupon * contract.rebate), date_of(end))


class _CdsQuotes(NamedTuple):
    """Either the `upfronts` are quoted, or the `spreads`."""

    asof: datetime.date
    maturities: list[DateLike]
    upfronts: Floats
    spreads: Floats
    recovery: float
    discount: Curve
    upfront: bool

    @property
    def labels(self) -> list[str]:
        return [f"{each} {'upfront' if self.upfront else 'spread'}" for each in self.maturities]

    @property
    def others(self) -> tuple[Curve]:
        return (self.discount,)

    def instruments(self) -> list[CdsQuote]:
        ends = (standard_maturity(self.asof, each) for each in self.maturities)
        contracts = (standard_contract(self.asof, end) for end in ends)
        rows = zip(contracts, self.upfronts.tolist(), self.spreads.tolist(), strict=True)
        return [CdsQuote(*row, 1 - float(self.recovery)) for row in rows]

    def values(self, curve: Curve) -> Floats:
        return np.array([each.value(self.discount, curve) for each in self.instruments()])

    def gradients(self, curve: Curve) -> Gradients:
        rows, discount = [], self.discount
        for each in self.instruments():
            contract, end = each.contract, each.contract.payments[-1]
            protection, premium = standard_legs(contract, discount, curve)
            by_quote = -discount.value(contract.settlement) if self.upfront else -premium
            by_survival = by_pillar(functools.partial(each.value, discount), curve, end)
            by_discount = by_pillar(functools.partial(each.value, survival=curve), discount, end)
            rows.append((by_quote, -protection, by_survival, by_discount))
        by_quotes, by_recovery, own, other = map(np.array, zip(*rows, strict=True))
        return Gradients(by_quotes, by_recovery, own, [other])

    def rebuilt(self, shifts: Floats, others: Sequence[Curve], recovery_shift: float) -> Curve:
        quoted = "upfronts" if self.upfront else "spreads"
        terms: Any = {quoted: getattr(self, quoted) + shifts, "discount": others[0]}
        return _bootstrap(self._replace(**terms, recovery=self.recovery + recovery_shift))


def _bootstrap(quoted: _CdsQuotes) -> Curve:
    today, maturities, upfronts, spreads, recovery, discount, _ = quoted
    number("recovery", recovery, 0.0, 0.999)
    if not isinstance(discount, Curve):
        raise InputError(f"discount must be a gtfk.Curve, not {type(discount).__name__}")
    check_curve_date("the discount curve", discount, today)
    refuse_quotes(spreads < 0, maturities, spreads, "but a spread cannot be negative")
    refuse_quotes(spreads > 10, maturities, spreads, "but spreads are decimals: 125bp is 0.0125")
    ends = np.array([standard_maturity(today, maturity) for maturity in maturities])
    check_pillars(ends, maturities, day_of(today) + 1)
    # The last premium depends on survival up to the day before it is paid.
    pillars = np.maximum(ends, adjust(ends, "weekends", "following") - 1)
    check_pillars(pillars, maturities, day_of(today) + 1)
    instruments = quoted.instruments()

    def hazard(k: int, trial: Trial) -> float:
        found = _hazard(lambda hazard: instruments[k].value(discount, trial(hazard)))
        if 0 <= found <= _MAX_HAZARD:
            return found
        need = "a negative hazard" if found < 0 else f"a hazard above {_MAX_HAZARD:g}"
        shown = f"{upfronts[k]:.2%} upfront" if upfronts.any() else f"{spreads[k] * 1e4:g} bp"
        since = date_of(pillars[pillars < pillars[k]].max(initial=day_of(today)))
        message = f"the {maturities[k]} CDS quote of {shown} needs {need} after {since}"
        remedy = "" if found < 0 else ", or lower the recovery"
        raise QuoteError(f"{message}: check it against the shorter quotes{remedy}", k)

    return bootstrapped(today, pillars, quoted, hazard)


def _hazard(value: Callable[[float], float]) -> float:
    """The hazard at which protection has a `value` of 0; ±∞ if none is in range."""
    from scipy.optimize import brentq

    if value(0.0) >= 0:
        return 0.0 if value(0.0) < 1e-14 else -np.inf
    low, high = 0.0, 0.01
    while value(high) < 0:
        if high >= _MAX_HAZARD:
            return np.inf
        low, high = high, min(3 * high, _MAX_HAZARD)
    return float(brentq(value, low, high, xtol=1e-15))
