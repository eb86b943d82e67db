"""The four models whose Gaussian averages have closed forms.

Each is its own process: x = y for the Gaussian models, and x = ln y for the positive ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from gtfk._models.chart import Chart
from gtfk._models.potential import Potential
from gtfk._models.process import Model, Process, explosion_time
from gtfk_kernels import Floats, number, positive
from gtfk_kernels.errors import InputError

# Calibrations give a few percent below 0. At this one, a shock grows 150-fold in ten years.
LEAST_REVERSION = -0.5


@dataclass(frozen=True)
class _MeanReverting(Model, Process):
    a: float
    b: float
    sigma: float

    _least_reversion: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            low = {"a": self._least_reversion, "sigma": 0.0}.get(field.name, -math.inf)
            value = number(f"{type(self).__name__} {field.name}", getattr(self, field.name), low)
            object.__setattr__(self, field.name, value)

    @property
    def _chart(self) -> Chart:
        return Chart(0.0, math.inf) if self._logarithmic else Chart()

    @property
    def _positive(self) -> bool:
        return self._logarithmic

    @property
    def _reversion(self) -> float:
        return self.a

    def _process(self, states: Floats, horizon: float, lams: Sequence[float]) -> Process:
        lam, p = min(lams, key=lambda each: each * self._potential.r2), self._potential
        if self._logarithmic and min(lams) < 0 and self.sigma > 0:
            raise InputError(
                f"under {type(self).__name__} the rate has a lognormal tail, so E[exp(−lam ∫r dt)] "
                f"is infinite for every negative lam, such as {min(lams):g}: keep lam at least 0 "
                "(or, in mgf, s at most 0)"
            )
        explosion = explosion_time(self.a**2 + 2 * lam * p.r2 * self.sigma**2, self.a)
        if horizon >= explosion:
            raise InputError(
                f"with lam × gamma = {lam * p.r2:g} the bond is infinite from maturity "
                f"{explosion:.6g} on, and {horizon:g} was asked: shorten the maturity"
            )
        return self

    def _scaled(self, factor: float) -> Self:
        return replace(self, sigma=factor * self.sigma)

    def _calmed(self, share: float) -> Self:
        return self._scaled(share)

    def _rate_of(self, y: Floats) -> Floats:
        return y if self._logarithmic else self._rate(y)

    def _in_chart(self, u: Floats) -> tuple[Floats, Floats]:
        return self._drift(u), np.full_like(u, self.sigma)

    def _to_x(self, y: Floats) -> Floats:
        return self._chart.to_u(y)

    def _to_y(self, x: Floats) -> Floats:
        return self._chart.to_y(x)

    def _drift(self, x: Floats) -> Floats:
        p = self._potential
        return p.m0 + p.m1 * x + (p.m2 * np.exp(np.minimum(-x, 200.0)) if p.m2 else 0.0)

    def _drift_integral(self, x: Floats) -> Floats:
        p = self._potential
        exponential = p.m2 * np.exp(np.minimum(-x, 200.0)) if p.m2 else 0.0
        return x * (p.m0 + 0.5 * p.m1 * x) - exponential

    def _rate(self, x: Floats) -> Floats:
        p = self._potential
        return np.exp(np.minimum(x, 200.0)) if p.r3 else p.r0 + x * (p.r1 + p.r2 * x)


@dataclass(frozen=True)
class Vasicek(_MeanReverting):
    """dY = a(b − Y)dt + σ dW, and r = Y.

    Vasicek's model. The rate is normal, and one GTFK step is exact.

    Parameters
    ----------
    a
        The speed of mean reversion, a year. It may be negative, down to −0.5.
    b
        The level to which the rate reverts.
    sigma
        The normal volatility σ; at least 0.
    """

    _exact = True
    _least_reversion = LEAST_REVERSION

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=self.a * self.b, m1=-self.a, r1=1.0)


@dataclass(frozen=True)
class Quadratic(_MeanReverting):
    """dY = a(b − Y)dt + σ dW, and r = 1 + βY + γY².

    The quadratic Gaussian model. The rate is positive if β² < 4γ, and one GTFK step is exact.

    Parameters
    ----------
    a
        The speed of mean reversion, a year; at least 0.
    b
        The level to which the state reverts.
    sigma
        The state's normal volatility σ; at least 0.
    beta
        The rate's linear coefficient β.
    gamma
        The rate's quadratic coefficient γ.
    """

    beta: float
    gamma: float

    _exact = True

    @property
    def _potential(self) -> Potential:
        m0, m1 = self.a * self.b, -self.a
        return Potential(self.sigma, m0=m0, m1=m1, r0=1.0, r1=self.beta, r2=self.gamma)


@dataclass(frozen=True)
class BlackKarasinski(_MeanReverting):
    """d ln Y = a(b − ln Y)dt + σ dW, and r = Y.

    Black and Karasinski's lognormal model. A state is the rate itself, not its logarithm.

    Parameters
    ----------
    a
        The speed of mean reversion, a year. It may be negative, down to −0.5.
    b
        The level to which ln r reverts.
    sigma
        The lognormal volatility σ; at least 0.
    """

    _logarithmic = True
    _least_reversion = LEAST_REVERSION

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=self.a * self.b, m1=-self.a, r3=1.0)


@dataclass(frozen=True)
class Garch(_MeanReverting):
    """dY = a(b − Y)dt + σY dW, and r = Y.

    The GARCH linear SDE, whose rate is positive.

    Parameters
    ----------
    a
        The speed of mean reversion, a year; at least 0.
    b
        The level to which the rate reverts; above 0.
    sigma
        The lognormal volatility σ; at least 0.
    """

    _logarithmic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("Garch b", self.b)

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=-self.a - self.sigma**2 / 2, m2=self.a * self.b, r3=1.0)
