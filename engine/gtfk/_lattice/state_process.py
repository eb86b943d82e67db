"""A fitted model's state, in the coordinate in which its noise does not depend on it."""

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.fitted import FittedModel
from gtfk._models.potential import Potential, mean_drift
from gtfk._models.reach import deviation_after
from gtfk_kernels import WIDTH, Floats, kernel, number, positive
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import at_least, load, padded, splat, sqrt, store


class StateProcess:
    """dx = μ(x) dt + σ s(t) dW: the state of a fitted model, as its lattice holds it.

    x is y under Hull-White, ln y under Black-Karasinski and GARCH, and ∫dy/vol(y) otherwise.

    Parameters
    ----------
    model : FittedModel
    horizon : float
        The years over which paths are followed.

    Attributes
    ----------
    x0 : float
        Today's state.
    sigma : float
        σ, the highest volatility of x at any time.
    vol_scale : Piecewise or None
        s(t), from 0 to 1. None stands for 1 throughout.
    reversion : float
        The speed a at which the state forgets where it was.
    linear_drift : tuple of float
        The terms m₀ and m₁ of μ(x) = m₀ + m₁ x + …
    """

    def __init__(self, model: FittedModel, horizon: float) -> None:
        if not isinstance(model, FittedModel):
            raise InputError(f"model must be a gtfk.FittedModel, not {type(model).__name__}")
        self._fitting = fitting = model._fitting(positive("horizon", horizon))
        self._process, potential = fitting.model, fitting.model._potential
        self.x0, self.sigma, self.vol_scale = fitting.x0, potential.sigma, fitting.noise
        self.reversion, self.linear_drift = self._process._reversion, (potential.m0, potential.m1)

    def to_y(self, x: ArrayLike) -> Floats:
        """The model's own state y at each x.

        Parameters
        ----------
        x : array_like
        """
        return self._process._to_y(np.asarray(x, float))

    def rate(self, x: ArrayLike) -> Floats:
        """The model's r(y) at each x, before the fit scales or shifts it.

        Parameters
        ----------
        x : array_like
        """
        return self._process._rate(np.asarray(x, float))

    def sigmas(self, t: ArrayLike) -> Floats:
        """σ s(t), just after each time.

        Parameters
        ----------
        t : array_like
        """
        return self.sigma * (self.vol_scale(t) if self.vol_scale else np.ones(np.shape(t)))

    def mean_scale(self, start: float, end: float) -> float:
        """The constant s that gives the state the same variance at `end` as s(t) does.

        Parameters
        ----------
        start, end : float
            In years.
        """
        return self._fitting.noise_share(start, end)

    def deviation(self, years: float, scale: float = 1.0) -> float:
        """s σ √((1 − e^(−2at))/2a): the state's standard deviation, if its drift is linear.

        So it is under Hull-White and Black-Karasinski. For others it holds over short times only.

        Parameters
        ----------
        years : float
            The time t since the state was known.
        scale : float
            The s in force, as from `mean_scale`.
        """
        return deviation_after(self._process, number("years", years, 0.0)) * scale

    def moments(self, x: ArrayLike, years: float, scale: float = 1.0) -> Floats:
        """The Gaussian that follows the drift from each x over a short time.

        Parameters
        ----------
        x : array_like, shape (state,)
        years : float
        scale : float
            The s in force, as from `mean_scale`.

        Returns
        -------
        ndarray, shape (2, state)
            The mean of the move, and its standard deviation.
        """
        states = np.asarray(x, float)
        out = np.empty((2, padded(states.size)))
        potential = self._process._calmed(scale)._potential
        _moments(potential, float(years), np.resize(states, out.shape[1]), out)
        return out[:, : states.size]


@kernel
def _moments(p: Potential, years: float, states: Floats, out: Floats) -> None:
    """m′ = ⟨μ⟩ and v′ = 2⟨μ′⟩v + σ², by implicit steps. `out` is (2, state): m − x and √v."""
    steps = 8 + int(100 * years)
    length = years / steps
    for i in range(0, states.size, WIDTH):
        mean, variance = load(states, i), splat(0.0)
        for _ in range(steps):
            drift, slope, _square = mean_drift(p, mean, variance)
            mean += length * drift / (1.0 - 0.5 * length * slope)
            variance += length * (2.0 * slope * variance + p.sigma**2) / (1.0 - length * slope)
            variance = at_least(variance, 0.0)
        store(out, i, mean - load(states, i))
        store(out, states.size + i, sqrt(variance))
