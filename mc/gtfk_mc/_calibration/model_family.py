"""The choice of a factor and a model, whose parameters a calibration is to find."""

from typing import NamedTuple

from gtfk import Curve, FittedModel, InputError, Piecewise
from gtfk_kernels import number
from gtfk_mc._basics.names import unknown
from gtfk_mc._market.market import MODELS, Market, curve_of


class Family(NamedTuple):
    factor: str
    model: str
    curve: Curve
    shift: float

    @classmethod
    def checked(cls, market: Market, factor: str | None, model: str, shift: float) -> "Family":
        if not isinstance(market, Market):
            raise InputError(f"market must be a Market, not {type(market).__name__}")
        factor, model = market._rate_factor if factor is None else factor, MODELS("model", model)
        if factor not in market._sources:
            raise unknown("factor", factor, market._sources)
        if number("shift", shift) and model == "hull_white":
            raise InputError("hull_white allows negative rates already: drop the shift")
        family = cls(factor, model, curve_of(market._sources[factor]), float(shift))
        family.fitted(0.0, 0.0)
        return family

    @property
    def is_gaussian(self) -> bool:
        return self.model == "hull_white"

    def fitted(self, a: float, sigma: float | Piecewise) -> FittedModel:
        if self.is_gaussian:
            return FittedModel.hull_white(self.curve, a, sigma)
        return getattr(FittedModel, self.model)(self.curve, a, sigma, self.shift)
