"""How a calibrated σ moves with its quotes, while the mean reversion is held.

With two factors, so are their correlation and the ratio of their σ.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk import Piecewise
from gtfk_kernels import Floats
from gtfk_mc._calibration.vol_fit import VolFit

# The share by which σ and the quotes move, for central differences.
_NUDGE = 0.01
# A step whose quotes are missed by this share of a typical one is at the end of its range.
_STUCK = 1e-4


class Recalibration(NamedTuple):
    """A `Calibrated`: the fit, its quotes' names and rise, and the parameters that it found."""

    fit: VolFit
    labels: list[str]
    rise: float
    a: float
    sigma: float | Piecewise

    def changes(self, shifts: Floats) -> Floats:
        fit = self.fit.requoted(shifts)
        if isinstance(self.sigma, Piecewise):
            found: Any = fit.bootstrapped(self.a, fit.first_guess)[0].values
        else:
            found = fit.constant(self.a)[1]
        return self._of_each_factor(found - self._levels)

    def slopes(self) -> Floats:
        return self._of_each_factor(self._first_slopes())

    def _of_each_factor(self, first: Floats) -> Floats:
        second = self.fit.family.second
        return np.concatenate((first, second.ratio * first)) if second else first

    def _first_slopes(self) -> Floats:
        """The fit keeps its conditions c(σ, q) at 0, so dσ/dq = −(∂c/∂σ)⁻¹ ∂c/∂q.

        With the weights w and the errors e = w (model − q), each step of σ has c = Σ e over its
        quotes. One σ for all times minimises Σ e², and so has c = Σ w e ∂model/∂σ.
        """
        fit, levels, nudges = self.fit, self._levels, _NUDGE * self.fit.quoted
        vols, moves = self._vols(levels), _NUDGE * np.diag(levels)
        up, down = (np.array([self._vols(levels + x) for x in sign * moves]) for sign in (1, -1))
        vegas = (up - down) / (2 * _NUDGE * levels[:, None])
        higher, lower = fit.requoted(nudges), fit.requoted(-nudges)
        if not isinstance(self.sigma, Piecewise):
            bends = (up + down - 2 * vols) / (_NUDGE * levels[:, None]) ** 2
            by_sigma = np.sum((fit.weights * vegas) ** 2 + fit.weights * fit.errors(vols) * bends)
            terms = higher.weights * higher.errors(vols) - lower.weights * lower.errors(vols)
            return -vegas * terms / (2 * nudges * by_sigma)
        members = fit.steps == np.arange(levels.size)[:, None]
        free = np.abs(members @ fit.errors(vols)) < _STUCK
        by_quotes = members[free] * (higher.errors(vols) - lower.errors(vols)) / (2 * nudges)
        slopes = np.zeros(members.shape)
        slopes[free] = -np.linalg.solve((members[free] * fit.weights) @ vegas[free].T, by_quotes)
        return slopes

    @property
    def _levels(self) -> Floats:
        return np.array(self.sigma.values if isinstance(self.sigma, Piecewise) else [self.sigma])

    def _vols(self, levels: Floats) -> Floats:
        if isinstance(self.sigma, Piecewise):
            return self.fit.vols(self.a, Piecewise(self.sigma.times, levels))
        return self.fit.vols(self.a, float(levels[0]))
