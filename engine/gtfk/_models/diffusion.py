"""Models given by functions: any one-dimensional diffusion."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gtfk._models.chart import Chart
from gtfk._models.lamperti import lamperti
from gtfk._models.process import Model, Process
from gtfk_kernels import Floats, number, positive
from gtfk_kernels.errors import InputError, called, real_array


class _FromFunctions(Model):
    @abstractmethod
    def _coefficients(self, y: Floats) -> tuple[Floats, Floats]:
        """The drift and volatility of y."""

    def _in_chart(self, u: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            y = self._chart.to_y(u)
            (drift, vol), (slope, bend) = self._coefficients(y), self._chart.slopes(y)
            return drift * slope + 0.5 * bend * (vol * slope) ** 2, vol * slope

    def _process(self, states: Floats, horizon: float, lams: Sequence[float]) -> Process:
        return lamperti(self, states, horizon, lams)


@dataclass(frozen=True)
class Diffusion(_FromFunctions):
    """dY = drift(Y)dt + vol(Y)dW, and r = rate(Y).

    Any one-dimensional diffusion. The three are smooth functions of a NumPy array. They are
    sampled once a call, far into both tails, so a new model compiles nothing.

    Parameters
    ----------
    drift
        The drift of Y.
    vol
        The volatility of Y, which is above 0.
    rate
        The short rate or intensity. Without it, r = Y.
    domain
        The open interval (low, high) in which Y lives. Either end may be infinite.
    """

    drift: Callable[[Any], Any]
    vol: Callable[[Any], Any]
    rate: Callable[[Any], Any] | None = None
    domain: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        for name in ("drift", "vol", "rate"):
            function = getattr(self, name)
            if not callable(function) and (name, function) != ("rate", None):
                raise InputError(f"{name} must be a function of y, such as lambda y: 0.3 * y")
        ends = real_array("domain", self.domain)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"domain must be (low, high) with low below high, not {self.domain!r}")
        object.__setattr__(self, "domain", tuple(ends.tolist()))

    @property
    def _chart(self) -> Chart:
        return Chart(*self.domain)

    @cached_property
    def _positive(self) -> bool:
        u = np.linspace(-25, 25, 2001)
        rates = self._rate_of(1e-5 * np.sinh(u) if self._chart.is_line else self._chart.to_y(u))
        return bool(not (rates < 0).any() and (rates > 0).any())

    def _rate_of(self, y: Floats) -> Floats:
        return y if self.rate is None else called("rate", self.rate, y)

    def _coefficients(self, y: Floats) -> tuple[Floats, Floats]:
        return called("drift", self.drift, y), called("vol", self.vol, y)

    def _scaled(self, factor: float) -> Model:
        return replace(self, vol=lambda y: factor * called("vol", self.vol, y))

    def __repr__(self) -> str:
        return f"Diffusion(domain={self.domain})"


@dataclass(frozen=True)
class _PowerVolatility(_FromFunctions):
    a: float
    b: float
    sigma: float

    _chart = Chart(0.0, math.inf)
    _positive = True

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = f"{type(self).__name__} {field.name}", getattr(self, field.name)
            checked = positive(name, value) if field.name == "sigma" else number(name, value, 0.0)
            object.__setattr__(self, field.name, checked)

    def _rate_of(self, y: Floats) -> Floats:
        return y

    def _scaled(self, factor: float) -> Model:
        return replace(self, sigma=factor * self.sigma)


@dataclass(frozen=True)
class CIR(_PowerVolatility):
    """dY = a(b − Y)dt + σ√Y dW, and r = Y.

    The Cox-Ingersoll-Ross model. Where paths come near 0, GTFK needs 2ab/σ² above 1.5, and
    converges quickly from about 3.

    Parameters
    ----------
    a
        The speed of mean reversion, a year; at least 0.
    b
        The level to which the rate reverts; at least 0.
    sigma
        The volatility's coefficient σ; above 0.
    """

    def _coefficients(self, y: Floats) -> tuple[Floats, Floats]:
        return self.a * (self.b - y), self.sigma * np.sqrt(y)


@dataclass(frozen=True)
class CEV(_PowerVolatility):
    """dY = a(b − Y)dt + σY^γ dW, and r = Y.

    The constant elasticity of variance model, with mean reversion.

    Parameters
    ----------
    a
        The speed of mean reversion, a year; at least 0.
    b
        The level to which the rate reverts; at least 0.
    sigma
        The volatility's coefficient σ; above 0.
    gamma
        The elasticity γ; at least 0.
    """

    gamma: float

    def _coefficients(self, y: Floats) -> tuple[Floats, Floats]:
        return self.a * (self.b - y), self.sigma * y**self.gamma
