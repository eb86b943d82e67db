"""The market's parameters that risk is reported to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtfk import Piecewise, Vasicek
from gtfk_kernels import Floats
from gtfk_mc._dates.days import date_after
from gtfk_mc._market.factors import Correlation, Factor, Intensity
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._market.quoted import calibration_of, quotes_of
from gtfk_mc._results.risk import KINDS

BASIS_POINT, POINT = 1e-4, 0.01
# A kind of parameter, and whose it is.
Key = tuple[str, Factor]


class Parameters(NamedTuple):
    """Those of one kind and factor. Risk is reported for a rise of `rise` in each."""

    labels: list[str]
    rise: float


def parameters_of(market: Market) -> dict[Key, Parameters]:
    return dict(sorted(_each(market), key=lambda each: KINDS.names.index(each[0][0])))


def _each(market: Market) -> Iterator[tuple[Key, Parameters]]:
    def dates(times: Floats) -> list[str]:
        return [str(date_after(market._today, t)) for t in times]

    point = Parameters([""], POINT)
    for name, curve in curves_of(market).items():
        credit = isinstance(name, Intensity)
        pillars = dates(curve.times[1:]) if curve.times.size > 2 else ["flat"]
        if name not in market._proxies:
            yield ("hazard" if credit else "zero_rate", name), Parameters(pillars, BASIS_POINT)
        if credit:
            yield ("recovery", name), point
        if quoted := quotes_of(curve):
            yield ("quote", name), Parameters(quoted.labels, BASIS_POINT)
            if credit and quoted.recovery is not None:
                yield ("recovery_at_quotes", name), point
    for name, source in market._dynamics.items():
        steps = dates(np.array(source.vol_scale.times)) if source.vol_scale else [""]
        rise = BASIS_POINT if isinstance(source.model, Vasicek) else POINT
        yield ("volatility", name), Parameters(steps, rise)
        if hasattr(source.model, "a"):
            yield ("mean_reversion", name), point
    for price, given in market._prices.items():
        steps = dates(np.array(given.vol.times)) if isinstance(given.vol, Piecewise) else [""]
        yield ("fx_spot", price), point
        yield ("volatility", price), Parameters(steps, POINT)
    for name, model in market._models.items():
        if calibrated := calibration_of(model):
            yield ("vol_quote", name), Parameters(calibrated.labels, calibrated.rise)
    for pair in market._correlations:
        if all(map(market._is_random, pair)):
            yield ("correlation", Correlation.of(*pair)), point
