"""A rough size of a netting set's risk on each day, from today's curves. It only chooses dates.

An option counts as half of its underlying, and as hedged by nothing.
"""

from typing import NamedTuple

import numpy as np

from gtfk import Curve
from gtfk_kernels import Floats, Ints, kernel
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._products.claims import Caplets, CompoundedCaplets, Exercise, Protection
from gtfk_mc._products.clauses import Terminated
from gtfk_mc._products.flows import Claim, Flows
from gtfk_mc._products.prices import Converted
from gtfk_mc._products.trades.price_options import PriceOption

_LAST_DAYS = 30


class RoughRisk(NamedTuple):
    """Variances in the base currency, by day from today.

    `whole` is that of the value's move on the day. Of that, a rate's part ends on a fixing or an
    exercise, and an exchange rate's on a payment: those parts are `fixed` and `paid`. `level` is
    the mean square of the value itself, but for what running coupons alone have added to it.
    `of_rates` is the part of `whole` from linear flows' rates, and `options` that of its sum from
    options.
    """

    whole: Floats
    fixed: Floats
    paid: Floats
    level: Floats
    of_rates: Floats
    options: float = 0.0


class RoughModel:
    """Gaussian rates, each with the normal volatility of its mean level over so many `years`."""

    def __init__(self, market: Market, years: float) -> None:
        self._market, self._years, self._today = market, years, day_of(market._today)
        self._vols: dict[Rate, tuple[RateNoise, Floats]] = {}

    def risk(self, flows: Flows, days: int) -> RoughRisk:
        found = self._of_linear(flows, days)
        linear = found[0].sum()
        for _, claim in flows.claims:
            if isinstance(claim, Protection):
                # As protection runs out, its last days' run-off outweighs its risk.
                end = max(claim.end - self._today, 0)
                RoughRisk(*found).fixed[max(end - _LAST_DAYS, 0) : end + 1] = np.inf
            elif isinstance(claim, Terminated | Converted):
                found += (own := self._of_wrapped(claim, days))
                linear += own[0].sum()
            else:
                found += self._of_claim(claim, days)
        return RoughRisk(*found)._replace(options=found[0].sum() - linear)

    def _of_linear(self, flows: Flows, days: int) -> Floats:
        rates, parts = self._market._rates, flows.by_currency().items()
        return sum(
            (self._of_flows(rates[k], own, days) for k, own in parts), np.zeros((5, days + 1))
        )

    def _of_wrapped(self, claim: Terminated | Converted, days: int) -> Floats:
        if isinstance(claim, Converted):
            spots = self._market._spots
            found = (
                self._of_linear(claim.flows, days) * (spots[claim.unit] / spots[claim.rate]) ** 2
            )
            ends = np.clip(claim.fixings - self._today, 0, days)
            RoughRisk(*found).fixed[ends] = np.inf if ends.size == 1 else 0.0
            return found
        end = claim.day - self._today
        found = np.array(self.risk(claim.flows, claim.flows.last_day - self._today + days)[:5])[
            :, : days + 1
        ]
        found[:, end + 1 :], RoughRisk(*found).paid[end] = 0.0, found[0, end]
        return found

    def _of_claim(self, claim: Claim, days: int) -> Floats:
        found = 0.25 * self._of_linear(_underlying(claim), days)
        decided = claim.days if isinstance(claim, Exercise) else claim.payment_days()
        risk, ends = RoughRisk(*found), np.clip(np.array(decided, np.int64) - self._today, 0, days)
        risk.of_rates[:] = 0.0
        if isinstance(claim, Exercise):
            risk.fixed[ends] = risk.whole[ends]
            found[:, ends[-1] + 1 :] *= claim.physical
        elif isinstance(claim, PriceOption):
            expiry = min(claim.expiry - self._today, days)
            risk.fixed[expiry] = risk.whole[expiry]
        elif not found.any():
            # Nothing is known of it, so all risk may end there.
            risk.fixed[ends] = np.inf
        return found

    def _of_flows(self, rate: Rate, flows: Flows, days: int) -> Floats:
        """The rows of a `RoughRisk`, for flows in one currency."""
        (payments, coupons, overnight, _), market = flows, self._market

        def by_day(when: Ints, amounts: Floats) -> Floats:
            return np.bincount(np.clip(when - self._today, 0, days), amounts, days + 1).astype(
                float
            )

        # What the value gains as the forward rate of each day rises, until it fixes or is paid.
        paid, notionals = by_day(payments.day, payments.value), overnight.discounted_notional
        unpaid = np.cumsum(paid[::-1])[::-1]
        accruals = coupons.discounted_notional * (coupons.end - coupons.start)
        fixed = by_day(coupons.fixing, accruals)
        earning = np.cumsum(by_day(overnight.start, notionals) - by_day(overnight.end, notionals))
        owed = by_day(coupons.paid, accruals)
        owed += by_day(overnight.due, notionals * (overnight.end - overnight.start))

        noise, vols = self._normal_vols(rate)
        decays, spot = noise.decays(np.array(1 / 365)), market._spots[rate]
        fx_vol = np.sqrt(PriceNoise.of(market, rate).variances(np.arange(days + 1) / 365))
        of_rates, lasting = (
            noise.variance(vols[:, None] * _decayed(x - unpaid, decays))
            for x in (fixed + earning, owed)
        )
        of_fx = (fx_vol * unpaid) ** 2
        level = (lasting + of_fx) * np.arange(days + 1) + 365 * unpaid**2
        ending = noise.variance(vols) * fixed**2, (fx_vol * paid) ** 2
        return spot**2 / 365 * np.array([of_rates + of_fx, *ending, level, of_rates])

    def _normal_vols(self, rate: Rate) -> tuple[RateNoise, Floats]:
        """With each state's, over 365."""
        model, years = self._market._sources[rate], self._years
        if rate not in self._vols:
            noise, slope = RateNoise.of(model, years), 0.0
            if not isinstance(model, Curve):
                level = model.shift - float(model.curve.log_value(years)) / years
                slope = noise.rate_slope(model.is_scaled) * (level if model.is_scaled else 1.0)
            self._vols[rate] = noise, noise.mean_sigmas(years) * slope / 365
        return self._vols[rate]


def _underlying(claim: Claim) -> Flows:
    if isinstance(claim, Caplets):
        return Flows(coupons=claim.coupons)
    if isinstance(claim, CompoundedCaplets):
        return Flows(overnight=claim.coupons)
    return getattr(claim, "underlying", Flows())


@kernel
def _decayed(values: Floats, decays: Floats) -> Floats:
    """out[k, d] = Σ values[u] · decays[k]^(u − d), over the days u ≥ d."""
    out = np.empty((decays.size, values.size))
    for k, decay in enumerate(decays):
        later = 0.0
        for day in range(values.size - 1, -1, -1):
            out[k, day] = later = values[day] + decay * later
    return out
