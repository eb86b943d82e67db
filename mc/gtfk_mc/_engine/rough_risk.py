"""A rough size of a netting set's risk on each day, from today's curves. It only chooses dates.

Risk is the deviation of the value's move over a year, in the base currency. An option counts as
half of its underlying, and as hedged by nothing.
"""

from typing import NamedTuple

import numpy as np

from gtfk import FittedModel, StateProcess
from gtfk_kernels import Floats, Ints, kernel
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.claims import Caplets, CompoundedCaplets, Exercise, Protection
from gtfk_mc._products.flows import Claim, Flows
from gtfk_mc._products.resolve import ResolvedSet


class RoughRisk(NamedTuple):
    """By day from today: the `whole` risk as that day starts, and the parts that end on it.

    A rate's risk ends on a fixing or an exercise, and an exchange rate's on a payment.
    """

    whole: Floats
    fixed: Floats
    paid: Floats

    @classmethod
    def of(cls, market: Market, resolved: ResolvedSet, days: int) -> "RoughRisk":
        squares, today = np.zeros((3, days + 1)), day_of(market._today)
        for currency, flows in resolved.flows.by_currency().items():
            squares += _squares(market, market._rates[currency], flows, days)
        for _, claim in resolved.flows.claims:
            if isinstance(claim, Protection):
                continue
            its = 0.25 * _squares(market, claim.rate, _underlying(claim), days)
            decided = claim.days if isinstance(claim, Exercise) else claim.payment_days()
            ends = np.clip(np.array(decided, np.int64) - today, 0, days)
            if isinstance(claim, Exercise):
                its[1, ends] = its[0, ends]
                its[:, ends[-1] + 1 :] *= claim.physical
            elif not its.any():
                # Nothing is known of it, so all may end there.
                its[1, ends] = np.inf
            squares += its
        return cls(*np.sqrt(squares))


def _underlying(claim: Claim) -> Flows:
    if isinstance(claim, Caplets):
        return Flows(coupons=claim.coupons)
    if isinstance(claim, CompoundedCaplets):
        return Flows(overnight=claim.coupons)
    return claim.underlying if isinstance(claim, Exercise) else Flows()


def _squares(market: Market, rate: Rate, flows: Flows, days: int) -> Floats:
    """Those of the three rows of a `RoughRisk`, for flows in one currency."""
    (payments, coupons, overnight, _), today = flows, day_of(market._today)

    def by_day(when: Ints, amounts: Floats) -> Floats:
        return np.bincount(np.clip(when - today, 0, days), amounts, days + 1).astype(float)

    paid = by_day(payments.day, payments.value)
    fixed = by_day(
        coupons.fixing, coupons.discounted_notional * (coupons.end - coupons.start) / 365
    )
    opened, closed = (
        by_day(x, overnight.discounted_notional) for x in (overnight.start, overnight.end)
    )
    unpaid, source = np.cumsum(paid[::-1])[::-1], market._sources[rate]
    by_forward = fixed + (np.cumsum(opened - closed) - unpaid) / 365
    duration = _decayed(by_forward, np.exp(-getattr(source, "reversion", 0.0) / 365))
    vol, fx = _normal_vol(market, rate, days / 365), market.fx.get(rate.name)
    spot, fx_vol = (fx.spot, fx.vol) if fx else (1.0, 0.0)
    whole = np.hypot(vol * duration, fx_vol * unpaid)
    return (spot * np.array([whole, vol * fixed, fx_vol * paid])) ** 2


@kernel
def _decayed(values: Floats, decay: float) -> Floats:
    """out[d] = Σ values[u] · decay^(u − d), over u ≥ d. Both are (day,)."""
    out = values.copy()
    for day in range(values.size - 2, -1, -1):
        out[day] += decay * out[day + 1]
    return out


def _normal_vol(market: Market, rate: Rate, years: float) -> float:
    """That of a rate at its mean level over so many years."""
    model = market._sources[rate]
    if not isinstance(model, FittedModel):
        return 0.0
    process = StateProcess(model, years)
    low, middle, high = process.rate(process.x0 + np.array([-1e-4, 0.0, 1e-4]))
    level = model.shift - float(model.curve.log_value(years)) / years
    scale = level / middle if model.is_scaled else 1.0
    return abs(process.sigma * process.mean_scale(0.0, years) * scale * (high - low) / 2e-4)
