"""Models with two correlated states."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtfk._models.closed_form import LEAST_REVERSION, Vasicek
from gtfk._models.process import Model, checked_model
from gtfk_kernels import Floats, number
from gtfk_kernels.errors import InputError


def is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def pair(name: str, value: Any) -> tuple[Any, Any]:
    if not is_pair(value) or len(value) != 2:
        raise InputError(f"a model with two factors takes {name} as a pair, not {value!r}")
    return value[0], value[1]


class Model2(ABC):
    """The base class of the unfitted models with two factors, for annotations.

    Each state diffuses on its own, and their Brownian motions have the `correlation`.
    """

    correlation: float

    @property
    @abstractmethod
    def _parts(self) -> tuple[Model, Model]: ...

    @abstractmethod
    def _rate(self, first: Floats, second: Floats) -> Floats:
        """From the rates of its parts."""

    def _check_correlation(self) -> None:
        object.__setattr__(self, "correlation", number("correlation", self.correlation, -1.0, 1.0))


@dataclass(frozen=True)
class Joint(Model2):
    """Two models whose rates add: r = r₁(Y₁) + r₂(Y₂), with dW₁ dW₂ = ρ dt.

    For a rate and an intensity, its `bond` is the risky one, and `protection` the default leg.

    Parameters
    ----------
    first, second
        Any unfitted models with one factor.
    correlation
        ρ, from −1 to 1.

    Raises
    ------
    InputError
        If an argument is out of range.
    """

    first: Model
    second: Model
    correlation: float = 0.0

    def __post_init__(self) -> None:
        checked_model(self.first), checked_model(self.second)
        self._check_correlation()

    @property
    def _parts(self) -> tuple[Model, Model]:
        return self.first, self.second

    def _rate(self, first: Floats, second: Floats) -> Floats:
        return first + second


@dataclass(frozen=True)
class BlackKarasinski2(Model2):
    """ln r = b + X₁ + X₂, where dXᵢ = −aᵢ Xᵢ dt + σᵢ dWᵢ and dW₁ dW₂ = ρ dt.

    Its state is the pair (X₁, X₂), and not a rate.

    Parameters
    ----------
    a, sigma
        Each factor's mean reversion and volatility.
    b
        The level of ln r.
    correlation
        ρ, from −1 to 1.

    Raises
    ------
    InputError
        If an argument is out of range.
    """

    a: tuple[float, float]
    b: float
    sigma: tuple[float, float]
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name, low in (("a", LEAST_REVERSION), ("sigma", 0.0)):
            both = tuple(number(name, each, low) for each in pair(name, getattr(self, name)))
            object.__setattr__(self, name, both)
        object.__setattr__(self, "b", number("b", self.b))
        self._check_correlation()

    @property
    def _parts(self) -> tuple[Model, Model]:
        return Vasicek(self.a[0], 0.0, self.sigma[0]), Vasicek(self.a[1], 0.0, self.sigma[1])

    def _rate(self, first: Floats, second: Floats) -> Floats:
        return np.exp(np.minimum(self.b + first + second, 200.0))
