"""A model bound to today's curve."""

import math
from dataclasses import dataclass

import numpy as np

from gtfk._curve import Curve
from gtfk._errors import InputError, number
from gtfk._models import BlackKarasinski, Garch, Model, Vasicek, checked_model


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model whose bonds from `y0` equal `curve` at every date.

    The rate is λ(t) Y − shift under BlackKarasinski and Garch, and r(Y) + φ(t) under Vasicek and
    Quadratic. The curve settles λ or φ. The three named constructors cover the usual choices.
    """

    model: Model
    y0: float
    curve: Curve
    shift: float = 0.0

    def __post_init__(self) -> None:
        checked_model(self.model)
        object.__setattr__(self, "y0", number("y0", self.y0))
        object.__setattr__(self, "shift", number("shift", self.shift))
        self.model._to_x("y0", np.array(self.y0))
        if not isinstance(self.curve, Curve):
            raise InputError(f"curve must be a gtfk.Curve, not {type(self.curve).__name__}")
        if self.model._logarithmic:
            self._check_forwards()
        elif self.shift:
            raise InputError("a Gaussian model allows negative rates, and takes no shift: drop it")

    @classmethod
    def hull_white(cls, curve: Curve, a: float, sigma: float) -> "FittedModel":
        """r = Y + φ(t), where dY = −aY dt + σ dW from Y = 0."""
        return cls(
            Vasicek(number("Hull-White a", a, 0.0), 0.0, number("Hull-White sigma", sigma, 0.0)),
            0.0,
            curve,
        )

    @classmethod
    def black_karasinski(
        cls, curve: Curve, a: float, sigma: float, shift: float = 0.0
    ) -> "FittedModel":
        """r = λ(t) Y − shift, where d ln Y = −a ln Y dt + σ dW from Y = 1."""
        return cls(BlackKarasinski(a, 0.0, sigma), 1.0, curve, shift)

    @classmethod
    def garch(cls, curve: Curve, a: float, sigma: float, shift: float = 0.0) -> "FittedModel":
        """r = λ(t) Y − shift, where dY = a(1 − Y)dt + σY dW from Y = 1."""
        return cls(Garch(a, 1.0, sigma), 1.0, curve, shift)

    @property
    def _x0(self) -> float:
        return float(self.model._to_x("y0", np.array(self.y0)))

    def _check_forwards(self) -> None:
        forwards, times = self.curve._forwards, self.curve._times
        worst = int(forwards.argmin())
        if forwards[worst] + self.shift >= -1e-14:
            return
        enough = (math.floor(-forwards[worst] * 1e3 + 1e-9) + 1) / 1e3
        raise InputError(
            f"{type(self.model).__name__} keeps the rate above {0.0 - self.shift:g}, but the "
            f"curve's forward from {self.curve._label(times[worst])} to "
            f"{self.curve._label(times[worst + 1])} is {forwards[worst]:.4%}: the shift must "
            f"exceed {-forwards[worst]:.6g}, and shift = {enough:g} would do"
        )
