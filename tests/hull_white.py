"""Options under Hull-White, by closed forms and by quadrature on a dense grid."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

import gtfk


class HullWhite:
    """`sigma` is a number or a Piecewise. Times are in years, and values on a notional of 1."""

    def __init__(self, curve, a, sigma):
        self.curve, self.a, self.sigma = curve, a, sigma
        self.fitted = gtfk.FittedModel.hull_white(curve, a, sigma)

    def duration(self, term):
        return -np.expm1(-self.a * term) / self.a if self.a else term

    def _variance(self, loading, start, end):
        """That of the integral of loading(t) σ(t) dW."""
        steps = self.sigma if callable(self.sigma) else gtfk.Piecewise([1], [self.sigma])
        jumps = [t for t in steps.times if start < t < end]
        return quad(lambda t: (loading(t) * steps(t)) ** 2, start, end, points=jumps, epsabs=0)[0]

    def deviation(self, start, end):
        return np.sqrt(self._variance(lambda t: np.exp(-self.a * (end - t)), start, end))

    def discount_deviation(self, end):
        """That of the logarithm of a path's discount."""
        return np.sqrt(self._variance(lambda t: self.duration(end - t), 0, end))

    def bond_option(self, expiry, times, amounts):
        """The right to the `amounts`, whose signs change once. Jamshidian's formula."""
        values = amounts * self.curve.value(times)
        vols = self.duration(times - expiry) * self.deviation(0, expiry)

        def gain(z):
            exponents = -vols * z - vols**2 / 2
            return values @ np.exp(exponents - exponents.max())

        if gain(-40) * gain(40) > 0:
            return max(values.sum(), 0.0)
        root = brentq(gain, -40, 40, xtol=1e-13)
        return values @ norm.cdf(np.sign(gain(-40)) * (root + vols))

    def swaption(self, times, strike, side):
        """On a swap whose fixed leg accrues between the `times`. A payer's side is 1."""
        amounts = np.append(1.0, -strike * np.diff(times))
        amounts[-1] -= 1
        return self.bond_option(times[0], times, side * amounts)

    def cap(self, times, strike, side):
        return sum(self.swaption(times[k : k + 2], strike, side) for k in range(len(times) - 1))

    def compounded_caplet(self, start, end, strike_growth, side):
        """Black's formula on the money account's growth from start to end."""
        variance = (self.duration(end - start) * self.deviation(0, start)) ** 2
        vol = np.sqrt(variance + self._variance(lambda t: self.duration(end - t), start, end))
        growth, strike = self.curve.value(start), strike_growth * self.curve.value(end)
        d = np.log(growth / strike) / vol + vol / 2
        return side * (growth * norm.cdf(side * d) - strike * norm.cdf(side * (d - vol)))

    def bermudan(self, exercises, nodes=3001):
        """`exercises` holds (expiry, times, amounts). The numeraire is the last bond."""
        last = max(times[-1] for _, times, _ in exercises)
        later = None
        for expiry, times, amounts in [*exercises[::-1], (0.0, np.empty(0), np.empty(0))]:
            # The martingale m = e^(at) x has these loadings in each bond over the last one.
            spread = np.exp(self.a * expiry) * self.deviation(0, expiry) if expiry else 0.0
            m = np.linspace(-8, 8, nodes) * spread
            loadings = (self.duration(last) - self.duration(times))[:, None]
            ratios = np.exp(loadings * m - (loadings * spread) ** 2 / 2)
            values = amounts * self.curve.value(times) @ ratios
            if later:
                ends, end_values, end_spread = later
                weights = norm.pdf(ends, m[:, None], np.sqrt(end_spread**2 - spread**2))
                held = weights @ end_values * (ends[1] - ends[0])
            later = m, np.maximum(values, held if later else 0.0), spread
        return later[1][0]
