"""The models: a state Y that diffuses, and a short rate or default intensity r(Y).

Inside the engine the state is x, in which the volatility is constant: x = y for the Gaussian
models, and x = ln y for the positive ones.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from gtfk._errors import InputError, number, positive
from gtfk._jit import Floats
from gtfk._potential import Potential


class Model(ABC):
    """What every model is. Use it in annotations; it is not meant for subclassing."""

    _logarithmic: ClassVar[bool]
    # Whether the potential is a parabola, which makes one GTFK step exact.
    _exact: ClassVar[bool]

    @property
    @abstractmethod
    def _potential(self) -> Potential: ...

    @property
    @abstractmethod
    def _reversion(self) -> float:
        """The speed at which the state forgets where it was."""

    @abstractmethod
    def _check_finite(self, lam: float, maturity: float) -> None:
        """Raise where E[exp(−λ∫r)] is infinite."""

    def _to_x(self, name: str, y: Floats) -> Floats:
        if not self._logarithmic:
            return y
        if (y <= 0).any():
            raise InputError(
                f"{name} must be above 0 under {type(self).__name__}, not {y.min():g}: "
                "the state is the rate itself, not its logarithm"
            )
        return np.log(y)

    def _to_y(self, x: Floats) -> Floats:
        return np.exp(x) if self._logarithmic else x

    def _drift(self, x: Floats) -> Floats:
        p = self._potential
        return p.m0 + p.m1 * x + (p.m2 * np.exp(np.minimum(-x, 200.0)) if p.m2 else 0.0)

    def _drift_integral(self, x: Floats) -> Floats:
        p = self._potential
        pull = p.m2 * np.exp(np.minimum(-x, 200.0)) if p.m2 else 0.0
        return x * (p.m0 + 0.5 * p.m1 * x) - pull

    def _rate(self, x: Floats) -> Floats:
        p = self._potential
        return p.r0 + x * (p.r1 + p.r2 * x) + (p.r3 * np.exp(np.minimum(x, 200.0)) if p.r3 else 0.0)


@dataclass(frozen=True)
class _MeanReverting(Model):
    a: float
    b: float
    sigma: float

    def __post_init__(self) -> None:
        for field in fields(self):
            low = 0.0 if field.name in ("a", "sigma") else -math.inf
            value = number(f"{type(self).__name__} {field.name}", getattr(self, field.name), low)
            object.__setattr__(self, field.name, value)

    @property
    def _reversion(self) -> float:
        return self.a

    def _check_finite(self, lam: float, maturity: float) -> None:
        if self._logarithmic and lam < 0 and self.sigma > 0 and maturity > 0:
            raise InputError(
                f"lam must be at least 0 under {type(self).__name__}, not {lam:g}: the rate has "
                "a lognormal tail, so E[exp(−lam ∫r dt)] is infinite for every negative lam"
            )


@dataclass(frozen=True)
class Vasicek(_MeanReverting):
    """dY = a(b − Y)dt + σ dW, and r = Y."""

    _logarithmic = False
    _exact = True

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=self.a * self.b, m1=-self.a, r1=1.0)


@dataclass(frozen=True)
class Quadratic(_MeanReverting):
    """dY = a(b − Y)dt + σ dW, and r = 1 + βY + γY², which is positive if β² < 4γ."""

    beta: float
    gamma: float

    _logarithmic = False
    _exact = True

    @property
    def _potential(self) -> Potential:
        return Potential(
            self.sigma, m0=self.a * self.b, m1=-self.a, r0=1.0, r1=self.beta, r2=self.gamma
        )

    def _check_finite(self, lam: float, maturity: float) -> None:
        omega2 = self.a**2 + 2 * lam * self.gamma * self.sigma**2
        if omega2 >= 0:
            return
        frequency = math.sqrt(-omega2)
        explosion = math.atan2(frequency, -self.a) / frequency
        if maturity >= explosion:
            raise InputError(
                f"with lam × gamma = {lam * self.gamma:g} the bond is infinite from maturity "
                f"{explosion:.6g} on, and {maturity:g} was asked: shorten the maturity"
            )


@dataclass(frozen=True)
class BlackKarasinski(_MeanReverting):
    """d ln Y = a(b − ln Y)dt + σ dW, and r = Y. So b is the level of ln r."""

    _logarithmic = True
    _exact = False

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=self.a * self.b, m1=-self.a, r3=1.0)


@dataclass(frozen=True)
class Garch(_MeanReverting):
    """The GARCH linear SDE: dY = a(b − Y)dt + σY dW, and r = Y."""

    _logarithmic = True
    _exact = False

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("Garch b", self.b)

    @property
    def _potential(self) -> Potential:
        return Potential(self.sigma, m0=-self.a - self.sigma**2 / 2, m2=self.a * self.b, r3=1.0)


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            "model must be a Vasicek, Quadratic, BlackKarasinski or Garch instance, "
            f"not {type(model).__name__}"
            + (": for its bonds use BondTable.from_fitted" if hasattr(model, "curve") else "")
        )
    return model
