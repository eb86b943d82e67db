"""The choice of a factor and a model, whose parameters a calibration is to find."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from gtfk import Curve, FittedModel, InputError, Piecewise
from gtfk_kernels import number
from gtfk_mc._basics.names import unknown
from gtfk_mc._calibration.result import Calibration, QuoteFit
from gtfk_mc._dates.days import date_after
from gtfk_mc._market.factors import Factor
from gtfk_mc._market.market import MODELS, Market, curve_of


class Family(NamedTuple):
    market: Market
    factor: Factor
    model: str
    curve: Curve
    shift: float

    @classmethod
    def checked(cls, market: Market, factor: str | None, model: str, shift: float) -> "Family":
        if not isinstance(market, Market):
            raise InputError(f"market must be a Market, not {type(market).__name__}")
        known, model = {str(each): each for each in market._sources}, MODELS("model", model)
        if factor is not None and factor not in known:
            raise unknown("factor", factor, known)
        chosen = market._base_rate if factor is None else known[factor]
        if number("shift", shift) and model == "hull_white":
            raise InputError("hull_white allows negative rates already: drop the shift")
        family = cls(market, chosen, model, curve_of(market._sources[chosen]), float(shift))
        family.fitted(0.0, 0.0)
        return family

    @property
    def is_gaussian(self) -> bool:
        return self.model == "hull_white"

    def fitted(self, a: float, sigma: float | Piecewise) -> FittedModel:
        if self.is_gaussian:
            return FittedModel.hull_white(self.curve, a, sigma)
        return getattr(FittedModel, self.model)(self.curve, a, sigma, self.shift)

    def result(self, a: float, sigma: float | Piecewise, quotes: Iterable[QuoteFit]) -> Calibration:
        shown: Any = sigma
        if isinstance(sigma, Piecewise):
            ends = (date_after(self.market._today, t) for t in sigma.times)
            shown = dict(zip(ends, sigma.values, strict=True))
        return Calibration(
            factor=str(self.factor),
            model=self.model,
            a=a,
            sigma=shown,
            shift=self.shift,
            fitted=self.fitted(a, sigma),
            quotes=tuple(quotes),
        )
