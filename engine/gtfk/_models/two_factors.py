"""Models with two correlated states."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gtfk._models.closed_form import LEAST_REVERSION, Vasicek
from gtfk._models.curve import Curve
from gtfk._models.piecewise import Piecewise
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


@dataclass(frozen=True, eq=False)
class FittedModel2:
    """Hull-White or Black-Karasinski with two factors, whose bonds from (0, 0) equal `curve`.

        r = X₁ + X₂ + φ(t),    or    r = λ(t) exp(X₁ + X₂) − shift

    `FittedModel.hull_white` and `.black_karasinski` make one, from pairs of `a` and `sigma`.

    Parameters
    ----------
    model
        A `BlackKarasinski2`, or a `Joint` of two `Vasicek`s.
    curve
        Today's discount factors.
    shift
        How far below 0 a Black-Karasinski rate can go.
    vol_scales
        What multiplies each factor's volatility, time by time: at most 1.

    Raises
    ------
    InputError
        If an argument is of the wrong kind.
    """

    model: Model2
    curve: Curve
    shift: float = 0.0
    vol_scales: tuple[Piecewise | None, Piecewise | None] = field(
        default=(None, None), kw_only=True
    )

    def __post_init__(self) -> None:
        parts = self.model._parts if isinstance(self.model, Model2) else [None]
        if not all(isinstance(each, Vasicek) for each in parts):
            raise InputError("model must be a BlackKarasinski2, or a Joint of two Vasicek models")
        if not isinstance(self.curve, Curve):
            raise InputError(f"curve must be a gtfk.Curve, not {type(self.curve).__name__}")
        if not all(isinstance(x, Piecewise | None) for x in pair("vol_scales", self.vol_scales)):
            raise InputError("each of vol_scales must be a gtfk.Piecewise(times, values), or None")
        if any(scale and max(scale.values) > 1 for scale in self.vol_scales):
            raise InputError("a vol_scale must be at most 1: raise that factor's sigma instead")
        object.__setattr__(self, "shift", number("shift", self.shift))
        if self.is_scaled:
            self.curve._check_above(self.shift, type(self.model).__name__)
        elif self.shift:
            raise InputError("this model allows negative rates, and so takes no shift: drop it")

    @property
    def y0(self) -> tuple[float, float]:
        """Today's state."""
        return 0.0, 0.0

    @property
    def is_scaled(self) -> bool:
        """Whether the fit scales a positive rate by λ(t). Otherwise it adds φ(t)."""
        return isinstance(self.model, BlackKarasinski2)
