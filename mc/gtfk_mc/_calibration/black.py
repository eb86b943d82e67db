"""The market's formulas for options on a rate or a spread: Black's and Bachelier's."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gtfk_kernels import Floats


class Strip(NamedTuple):
    """Options that share a strike and a volatility. `side` is 1 for calls and −1 for puts.

    Each pays its annuity times the rate's excess. With a `shift`, the rate plus that is
    lognormal. With None, the rate is normal.
    """

    times: Floats
    annuities: Floats
    forwards: Floats
    strike: float
    side: float
    shift: float | None

    @property
    def measure(self) -> str:
        return "normal_vol" if self.shift is None else "lognormal_vol"

    def price(self, vol: float) -> float:
        deviations, side = np.maximum(vol * np.sqrt(self.times), 1e-100), self.side
        if self.shift is None:
            z = np.clip(side * (self.forwards - self.strike) / deviations, -1e100, 1e100)
            values = deviations * (z * ndtr(z) + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))
        else:
            forwards, strike = self.forwards + self.shift, self.strike + self.shift
            z = np.log(forwards / strike) / deviations + deviations / 2
            values = side * (forwards * ndtr(side * z) - strike * ndtr(side * (z - deviations)))
        return float(self.annuities @ values)

    def normal_slope(self, vol: float) -> float:
        """How much the normal volatility of the same price moves with this one."""
        normal = self._replace(shift=None)
        up, down = (normal.implied_vol(self.price(vol * step)) for step in (1.001, 0.999))
        return (up - down) / (0.002 * vol)

    def implied_vol(self, price: float) -> float:
        """A price beyond the formula's range gets the end of the range."""
        highest = 1.0 if self.shift is None else 10.0
        if not self.price(0.0) < price < self.price(highest):
            return highest if price >= self.price(highest) else 0.0
        return float(brentq(lambda vol: self.price(vol) - price, 0.0, highest, xtol=1e-14))
