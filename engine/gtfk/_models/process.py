"""The two faces of a model: `Model`, which users hold, and `Process`, which GTFK works on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from gtfk._models.chart import Chart
from gtfk._models.potential import Potential
from gtfk_kernels import Flags, Floats
from gtfk_kernels.errors import InputError


class Model(ABC):
    """A state Y that diffuses, and a rate r(Y).

        dY = drift(Y)dt + vol(Y)dW        r = rate(Y)

    This is the base class of the unfitted models, for annotations. To define a model, use
    `Diffusion`.
    """

    @property
    @abstractmethod
    def _chart(self) -> Chart: ...

    @property
    @abstractmethod
    def _positive(self) -> bool:
        """Whether a fit scales the rate, to keep it positive, and does not add to it."""

    @abstractmethod
    def _rate_of(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _in_chart(self, u: Floats) -> tuple[Floats, Floats]:
        """The drift and volatility of u."""

    @abstractmethod
    def _scaled(self, factor: float) -> "Model":
        """The model with its volatility multiplied."""

    @abstractmethod
    def _process(self, states: Floats, horizon: float, lams: Sequence[float]) -> "Process":
        """The model in x, for paths from `states`. Raises where E[exp(−λ∫r)] cannot be had."""


class Pole(NamedTuple):
    """A finite end of x, the direction into the domain, and the width of μ's softening."""

    position: float
    inward: int
    softening: float


class Process(ABC):
    """dX = μ(X)dt + σ dW, with a constant σ."""

    # Whether x = ln y and r = y.
    _logarithmic: ClassVar[bool] = False
    # Whether the potential is a parabola, which makes one GTFK step exact.
    _exact: ClassVar[bool] = False
    # What one refinement divides the error by, at the least. Usually it is about 15.
    _gain: ClassVar[float] = 10.0

    @property
    @abstractmethod
    def _potential(self) -> Potential: ...

    @property
    @abstractmethod
    def _reversion(self) -> float:
        """The speed at which the state forgets where it was."""

    @property
    def _limits(self) -> tuple[float, float]:
        """The range of x that paths can occupy."""
        return -math.inf, math.inf

    def _contains(self, x: Floats) -> Flags:
        low, high = self._limits
        return (x > low) & (x < high)

    @property
    def _poles(self) -> list[Pole]:
        return []

    @abstractmethod
    def _calmed(self, share: float) -> "Process":
        """The process in the same x, when the model has this share of its volatility."""

    @abstractmethod
    def _to_x(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _to_y(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _drift(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _drift_integral(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _rate(self, x: Floats) -> Floats: ...


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        hint = ": for its bonds use BondTable.from_fitted" if hasattr(model, "curve") else ""
        raise InputError(
            f"model must be a model such as Garch(a, b, sigma), not {type(model).__name__}{hint}"
        )
    return model


def explosion_time(omega2: float, reversion: float) -> float:
    """When the bond of a parabolic potential with curvature ω² becomes infinite.

    That is the first T with |ω| cos |ω|T + a sin |ω|T = 0 if ω² < 0, and otherwise never.
    """
    if not omega2 < 0:
        return math.inf
    frequency = math.sqrt(-omega2)
    return math.atan2(frequency, -reversion) / frequency
