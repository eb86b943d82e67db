"""A book's loss over a margin period from today, on daily Hull-White paths with closed forms."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import gtfk_mc as mc
from closed_forms import hull_white_bond
from gtfk import Curve, FittedModel, Piecewise
from support import day, market

FLAT = Curve.flat(0.0296)


def swaption(id, expiry, strike=0.03, **terms):
    """On one yearly coupon, so that the option is one on a bond."""
    usual = {"side": "payer", "notional": 1e6, "start": day(expiry), "end": day(expiry + 365)}
    usual |= {"float_months": 12, "fixed_day_count": "ACT/365F", "fixing_lag": 0}
    return mc.Swaption(id=id, fixed_rate=strike, **usual | terms)


def caplet(expiry, **terms):
    terms |= {"start": day(expiry), "end": day(expiry + 365), "fixing_lag": 0}
    terms |= {"float_months": 12, "float_day_count": "ACT/365F"}
    return mc.Cap(id=f"cap {expiry}", notional=1e6, strike=0.03, **terms)


class Setting(NamedTuple):
    """EUR and USD follow the same model, and a dollar costs a euro today.

    The correlations are those of the two rates, and of the dollar with its own.
    """

    a: float = 0.03
    sigma: Piecewise = Piecewise([1], [0.01])
    fx_vol: float = 0.1
    of_rates: float = 0.0
    of_dollar: float = 0.0
    days: int = 14

    @property
    def market(self):
        model = FittedModel.hull_white(FLAT, self.a, self.sigma)
        pairs = {("IR:EUR", "IR:USD"): self.of_rates, ("IR:USD", "FX:USD"): self.of_dollar}
        fx = {"USD": mc.Fx(1.0, self.fx_vol)}
        return market(model, foreign={"USD": model}, fx=fx, correlations=pairs)

    def losses(self, trades, paths):
        generator, x = np.random.default_rng(1), np.zeros((self.days + 1, 2, paths))
        rho = np.diag([self.of_rates, self.of_dollar], -1) + np.eye(3)
        root, log_fx = np.linalg.cholesky(rho) / 365**0.5, 0.0
        for k in range(self.days):
            noise, sigma = root @ generator.standard_normal((3, paths)), self.sigma((k + 0.5) / 365)
            x[k + 1] = np.exp(-self.a / 365) * x[k] + np.exp(-self.a / 730) * sigma * noise[:2]
            x[k + 1, 1] -= self.of_dollar * sigma * self.fx_vol / 365
            euro, dollar = 0.5 * (x[k] + x[k + 1])
            log_fx += (euro - dollar - self.fx_vol**2 / 2) / 365 + self.fx_vol * noise[2]
        losses = 0.0
        for trade in trades:
            own, fx = (x[:, 1], np.exp(log_fx)) if trade.currency == "USD" else (x[:, 0], 1.0)
            losses += self._worth(trade, own[:, :1], 0) - fx * self._worth(trade, own, self.days)
        return losses

    def _worth(self, trade, x, today):
        """From x[day, path]. Cash that fell due has grown on the curve."""

        def bond(on, due):
            # The σ only sets a convexity, of under a millionth in a few weeks.
            return hull_white_bond(FLAT, self.a, self.sigma(0.0), on / 365, due / 365, x[on])

        if isinstance(trade, mc.Cashflow):
            return trade.amount * bond(today, (trade.date - day(0)).days)
        expiry = (trade.start - day(0)).days
        rate = trade.strike if isinstance(trade, mc.Cap) else trade.fixed_rate
        side = -1 if getattr(trade, "side", "payer") == "receiver" else 1
        size = side * trade.notional * (1 if trade.position == "long" else -1)
        if expiry > today:
            near, far = bond(today, expiry), (1 + rate) * bond(today, expiry + 365)
            left = (np.arange(today, expiry) + 0.5) / 365
            noise = self.sigma(left) * np.exp(-self.a * (expiry / 365 - left)) / 365**0.5
            width = -np.expm1(-self.a) / self.a * np.linalg.norm(noise)
            d = side * (np.log(near / far) / width + width / 2)
            return size * (near * stats.norm.cdf(d) - far * stats.norm.cdf(d - side * width))
        gain = 1 - (1 + rate) * bond(expiry, expiry + 365)
        if getattr(trade, "settlement", None) == "cash":
            worth = gain / FLAT.value((today - expiry) / 365)
        else:
            worth = gain * bond(today, expiry + 365) / bond(expiry, expiry + 365)
        return size * worth * (side * gain > 0)
