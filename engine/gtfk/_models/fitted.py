"""A model bound to today's curve."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from gtfk._models.closed_form import LEAST_REVERSION, BlackKarasinski, Garch, Vasicek
from gtfk._models.curve import Curve
from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Model, Process, checked_model
from gtfk._models.two_factors import BlackKarasinski2, Joint, Model2, is_pair, pair
from gtfk_kernels import Floats, number
from gtfk_kernels.errors import InputError

Sigma = float | Piecewise


class Fitting(NamedTuple):
    """A fitted model as the engine sees it. A `scaled` rate is λ(t) r − shift; else r + φ(t).

    `model` has the highest volatility of any time, and `noise` is the share of that in force.
    """

    model: Process
    x0: float
    curve: Curve
    shift: float
    scaled: bool
    noise: Piecewise | None

    def noise_share(self, start: float, end: float) -> float:
        return self.noise._equivalent(start, end, self.model._reversion) if self.noise else 1.0

    @property
    def typical_level(self) -> float:
        """About the largest λ(t)."""
        if not self.scaled:
            return 1.0
        rate = float(self.model._rate(np.array(self.x0)))
        return float(self.curve._forwards.max() + self.shift) / rate


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model whose bonds from `y0` equal `curve` at every date.

    The rate is r(Y) + φ(t) under Vasicek, Quadratic and a Diffusion whose rate can be negative.
    Under the others it is λ(t) r(Y) − shift. The curve settles φ or λ. `vol_scale` multiplies the
    model's volatility, time by time. The three named constructors cover the usual choices, and
    take a number or a `Piecewise` for `sigma`.

    Parameters
    ----------
    model : Model
    y0 : float
        Today's state.
    curve : Curve
    shift : float
        For a positive rate: how far below 0 it may go.
    vol_scale : Piecewise, optional
    """

    model: Model
    y0: float
    curve: Curve
    shift: float = 0.0
    vol_scale: Piecewise | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checked_model(self.model)
        object.__setattr__(self, "y0", number("y0", self.y0))
        object.__setattr__(self, "shift", number("shift", self.shift))
        self.model._chart.check("y0", np.array([self.y0]), self.model)
        if not isinstance(self.curve, Curve):
            raise InputError(f"curve must be a gtfk.Curve, not {type(self.curve).__name__}")
        if not isinstance(self.vol_scale, Piecewise | None):
            raise InputError("vol_scale must be a gtfk.Piecewise(times, values), or None")
        if self.model._positive:
            if not self.model._rate_of(np.array([self.y0]))[0] > 0:
                raise InputError("a fit scales a positive rate, so rate(y0) must be above 0")
            self.curve._check_above(self.shift, type(self.model).__name__)
        elif self.shift:
            raise InputError("this model allows negative rates, and so takes no shift: drop it")

    @overload
    @classmethod
    def hull_white(cls, curve: Curve, a: float, sigma: Sigma) -> "FittedModel": ...

    @overload
    @classmethod
    def hull_white(
        cls, curve: Curve, a: Sequence[float], sigma: Sequence[Sigma], *, correlation: float = ...
    ) -> "FittedModel2": ...

    @classmethod
    def hull_white(cls, curve: Curve, a: Any, sigma: Any, *, correlation: Any = None) -> Any:
        """r = Y + φ(t), where dY = −aY dt + σ dW from Y = 0.

        Parameters
        ----------
        curve : Curve
            Today's discount factors or survival probabilities.
        a : float
            The mean reversion, a year.
        sigma : float or Piecewise
            The absolute volatility: 0.01 is 100 bp a year.
        correlation : float
            With pairs of `a` and `sigma`, the model has two factors, and this links them.

        Returns
        -------
        FittedModel or FittedModel2
        """
        if _has_two(a, sigma, correlation):
            levels, scales = zip(*map(_level_and_scale, pair("sigma", sigma)), strict=True)
            first, second = map(Vasicek, pair("a", a), (0.0, 0.0), levels)
            return FittedModel2(Joint(first, second, correlation or 0.0), curve, vol_scales=scales)
        level, scale = _level_and_scale(sigma)
        a = number("Hull-White a", a, LEAST_REVERSION)
        level = number("Hull-White sigma", level, 0.0)
        return cls(Vasicek(a, 0.0, level), 0.0, curve, vol_scale=scale)

    @overload
    @classmethod
    def black_karasinski(
        cls, curve: Curve, a: float, sigma: Sigma, shift: float = ...
    ) -> "FittedModel": ...

    @overload
    @classmethod
    def black_karasinski(
        cls,
        curve: Curve,
        a: Sequence[float],
        sigma: Sequence[Sigma],
        shift: float = ...,
        *,
        correlation: float = ...,
    ) -> "FittedModel2": ...

    @classmethod
    def black_karasinski(
        cls, curve: Curve, a: Any, sigma: Any, shift: float = 0.0, *, correlation: Any = None
    ) -> Any:
        """r = λ(t) Y − shift, where d ln Y = −a ln Y dt + σ dW from Y = 1.

        Parameters
        ----------
        curve : Curve
            Today's discount factors or survival probabilities.
        a : float
            The mean reversion, a year.
        sigma : float or Piecewise
            The relative volatility: 0.2 is 20% a year.
        shift : float
            How far below 0 the rate may go.
        correlation : float
            With pairs of `a` and `sigma`, the model has two factors, and this links them.

        Returns
        -------
        FittedModel or FittedModel2
        """
        if _has_two(a, sigma, correlation):
            levels, scales = zip(*map(_level_and_scale, pair("sigma", sigma)), strict=True)
            model = BlackKarasinski2(a, 0.0, levels, correlation or 0.0)
            return FittedModel2(model, curve, shift, vol_scales=scales)
        level, scale = _level_and_scale(sigma)
        return cls(BlackKarasinski(a, 0.0, level), 1.0, curve, shift, vol_scale=scale)

    @classmethod
    def garch(
        cls, curve: Curve, a: float, sigma: float | Piecewise, shift: float = 0.0
    ) -> "FittedModel":
        """r = λ(t) Y − shift, where dY = a(1 − Y)dt + σY dW from Y = 1.

        Parameters
        ----------
        curve : Curve
            Today's discount factors or survival probabilities.
        a : float
            The mean reversion, a year.
        sigma : float or Piecewise
            The relative volatility: 0.2 is 20% a year.
        shift : float
            How far below 0 the rate may go.

        Returns
        -------
        FittedModel
        """
        level, scale = _level_and_scale(sigma)
        return cls(Garch(a, 1.0, level), 1.0, curve, shift, vol_scale=scale)

    def _fitting(self, horizon: float, states: Floats | None = None) -> Fitting:
        start, scaled = np.array([self.y0]), self.model._positive
        covered = start if states is None else np.append(start, states)
        largest, noise = self.vol_scale._over_largest() if self.vol_scale else (1.0, None)
        model = self.model if largest in (0, 1) else self.model._scaled(largest)
        process = model._process(covered, horizon, [0.0 if scaled else 1.0])
        x0 = float(process._to_x(start)[0])
        return Fitting(process, x0, self.curve, self.shift, scaled, noise)

    @property
    def is_scaled(self) -> bool:
        """Whether the fit scales a positive rate by λ(t). Otherwise it adds φ(t)."""
        return self.model._positive

    @cached_property
    def reversion(self) -> float:
        """The speed at which the state forgets where it was: a, in the built-in models."""
        return self._fitting(1e-3).model._reversion


@dataclass(frozen=True, eq=False)
class FittedModel2:
    """Hull-White or Black-Karasinski with two factors, whose bonds from (0, 0) equal `curve`.

        r = X₁ + X₂ + φ(t),    or    r = λ(t) exp(X₁ + X₂) − shift

    `FittedModel.hull_white` and `.black_karasinski` make one, from pairs of `a` and `sigma`.

    Parameters
    ----------
    model
        A `BlackKarasinski2`, or a `Joint` of two `Vasicek`s with b = 0.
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
        if not all(isinstance(each, Vasicek) and not each.b for each in parts):
            raise InputError(
                "model must be a BlackKarasinski2, or a Joint of two Vasicek models with b = 0"
            )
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

    @cached_property
    def factors(self) -> tuple[FittedModel, FittedModel]:
        """The model that each factor would make alone. Its `StateProcess` is the law of Xᵢ."""

        def alone(part: Any, scale: Piecewise | None) -> FittedModel:
            if self.is_scaled:
                part = BlackKarasinski(part.a, 0.0, part.sigma)
            return FittedModel(part, float(self.is_scaled), self.curve, self.shift, vol_scale=scale)

        first, second = map(alone, self.model._parts, self.vol_scales)
        return first, second


def _has_two(a: object, sigma: object, correlation: object) -> bool:
    if correlation is not None and not (is_pair(a) or is_pair(sigma)):
        raise InputError("a correlation links two factors: give a and sigma as pairs, or drop it")
    return is_pair(a) or is_pair(sigma)


def _level_and_scale(sigma: float | Piecewise) -> tuple[float, Piecewise | None]:
    return sigma._over_largest() if isinstance(sigma, Piecewise) else (sigma, None)
