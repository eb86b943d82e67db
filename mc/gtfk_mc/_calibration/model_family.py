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


class Second(NamedTuple):
    """A second factor, whose σ is the `ratio` times the first's. That is about `first_sigma`."""

    a: float
    ratio: float
    correlation: float
    first_sigma: float

    def sigma(self, first: float | Piecewise) -> float | Piecewise:
        if isinstance(first, Piecewise):
            return Piecewise(first.times, [self.ratio * each for each in first.values])
        return self.ratio * first


class Family(NamedTuple):
    """With a `second`, the unknowns are still those of one factor: the first."""

    market: Market
    factor: Factor
    model: str
    curve: Curve
    shift: float
    second: Second | None = None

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

    def fitted(self, a: float, sigma: float | Piecewise) -> Any:
        terms: dict[str, Any] = {"a": a, "sigma": sigma}
        if second := self.second:
            terms = {"a": (a, second.a), "sigma": (sigma, second.sigma(sigma))}
            terms["correlation"] = second.correlation
        terms |= {} if self.is_gaussian else {"shift": self.shift}
        return getattr(FittedModel, self.model)(self.curve, **terms)

    def result(self, a: float, sigma: float | Piecewise, quotes: Iterable[QuoteFit]) -> Calibration:
        second = self.second
        return Calibration(
            factor=str(self.factor),
            model=self.model,
            a=(a, second.a) if second else a,
            sigma=(self._dated(sigma), self._dated(second.sigma(sigma)))
            if second
            else self._dated(sigma),
            correlation=second.correlation if second else None,
            shift=self.shift,
            fitted=self.fitted(a, sigma),
            quotes=tuple(quotes),
        )

    def _dated(self, sigma: float | Piecewise) -> Any:
        if not isinstance(sigma, Piecewise):
            return sigma
        ends = (date_after(self.market._today, t) for t in sigma.times)
        return dict(zip(ends, sigma.values, strict=True))
