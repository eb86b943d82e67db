"""Survival curves from CDS par spreads, under the ISDA standard model's conventions."""

import datetime
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk import Curve, InputError
from gtfk_kernels import Floats, finite_array, number
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import DateLike, date_of, day_of, to_date, years_after
from gtfk_mc._market.cds import Contract, standard_contract, standard_legs, standard_maturity
from gtfk_mc._market.curves import (
    DatedCurve,
    QuoteError,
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
    """The piecewise-flat hazards that reprice standard CDS at their par `spreads` (decimals).

    Maturities are dates, or tenors that roll to standard dates, in any order. The contracts pay
    quarterly, ACT/360, with the accrued premium paid on default and rebated at the start.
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
    terms = list(maturities), quotes, coupons, recovery, discount
    return _bootstrap(_CdsQuotes(to_date("asof", asof), *terms, upfront=True))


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

    def _contracts(self) -> Iterator[tuple[Contract, float, float]]:
        """Each with its upfront and its spread."""
        ends = (standard_maturity(self.asof, each) for each in self.maturities)
        contracts = (standard_contract(self.asof, end) for end in ends)
        return zip(contracts, self.upfronts.tolist(), self.spreads.tolist(), strict=True)

    def values(self, curve: Curve) -> Floats:
        terms = 1 - self.recovery, self.discount, curve
        return np.array([_value(*each, *terms) for each in self._contracts()])

    def gradients(self, curve: Curve) -> Gradients:
        rows, discount = [], self.discount
        for contract, upfront, spread in self._contracts():
            value = functools.partial(_value, contract, upfront, spread, 1 - self.recovery)
            (protection, premium), end = (
                standard_legs(contract, discount, curve),
                contract.payments[-1],
            )
            rows.append(
                (
                    -discount.value(contract.settlement) if self.upfront else -premium,
                    -protection,
                    by_pillar(functools.partial(value, discount), curve, end),
                    by_pillar(functools.partial(value, survival=curve), discount, end),
                )
            )
        return Gradients(*map(np.array, zip(*rows, strict=True)))

    def rebuilt(self, shifts: Floats, discount: Curve | None, recovery_shift: float) -> Curve:
        quoted = (
            {"upfronts": self.upfronts + shifts}
            if self.upfront
            else {"spreads": self.spreads + shifts}
        )
        terms: Any = quoted | {"discount": discount, "recovery": self.recovery + recovery_shift}
        return _bootstrap(self._replace(**terms))


def _value(
    contract: Contract, upfront: float, spread: float, loss: float, discount: Curve, survival: Curve
) -> float:
    protection, premium = standard_legs(contract, discount, survival)
    settlement = np.exp(discount.log_value(np.array(contract.settlement)))
    return float(loss * protection - spread * premium - upfront * settlement)


def _bootstrap(quoted: _CdsQuotes) -> Curve:
    today, maturities, upfronts, quotes, recovery, discount, _ = quoted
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
            shown = (
                f"{upfronts[quote]:.2%} upfront"
                if upfronts.any()
                else f"{quotes[quote] * 1e4:g} bp"
            )
            since = today if known == 1 else date_of(pillars[order[known - 2]])
            raise QuoteError(
                f"the {maturities[quote]} CDS quote of {shown} needs {need} "
                f"after {since}: check it against the shorter quotes"
                + ("" if hazard < 0 else ", or lower the recovery"),
                quote,
            )
        logs[known] = logs[known - 1] - hazard * (times[known] - times[known - 1])
    return DatedCurve(today, pillars[order], logs[1:], quoted)


def _hazard(
    contract: Contract,
    upfront: float,
    spread: float,
    loss: float,
    discount: Curve,
    times: Floats,
    logs: Floats,
) -> float:
    """The hazard on the last interval that reprices the contract; ±∞ if none is in range."""
    from scipy.optimize import brentq

    def value(hazard: float) -> float:
        trial = np.append(logs[:-1], logs[-2] - hazard * (times[-1] - times[-2]))
        return _value(contract, upfront, spread, loss, discount, Curve.from_logs(times, trial))

    if value(0.0) >= 0:
        return 0.0 if value(0.0) < 1e-14 else -np.inf
    low, high = 0.0, 0.01
    while value(high) < 0:
        if high >= _MAX_HAZARD:
            return np.inf
        low, high = high, min(3 * high, _MAX_HAZARD)
    return float(brentq(value, low, high, xtol=1e-15))
