"""The market's parameters that risk is reported to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtfk._curve import Curve
from gtfk._fitted import FittedModel
from gtfk._jit import Floats
from gtfk._models import Vasicek
from gtfk_mc._basics.names import Choices
from gtfk_mc._book.resolve import ResolvedSet
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.market import OWN, Market, curve_of, projection_name
from gtfk_mc._market.quoted import Quoted

KINDS = Choices(
    *("zero_rate", "hazard", "quote", "fx_spot", "recovery", "recovery_at_quotes"),
    *("volatility", "mean_reversion", "correlation"),
)
BASIS_POINT, POINT = 1e-4, 0.01
# A kind and a factor.
Key = tuple[str, str]


class Parameters(NamedTuple):
    """Those of one kind and factor. Risk is reported for a rise of `shift` in each."""

    labels: list[str]
    shift: float


def curves_of(market: Market) -> dict[str, Curve]:
    projections = {projection_name(index): curve for index, curve in market.projections.items()}
    sources = {name: curve_of(source) for name, source in market._sources.items()}
    return (
        {name: curve for name, curve in sources.items() if name[:3] == "IR:"}
        | projections
        | sources
    )


def quotes_of(curve: Curve) -> Quoted | None:
    return getattr(curve, "_quoted", None)


def pair_name(pair: tuple[str, str]) -> str:
    return " & ".join(sorted(pair))


def parameters_of(market: Market) -> dict[Key, Parameters]:
    return dict(sorted(_each(market), key=lambda each: KINDS.names.index(each[0][0])))


def _each(market: Market) -> Iterator[tuple[Key, Parameters]]:
    def dates(times: Floats) -> list[str]:
        return [str(date_of(day_of(market._today) + round(365 * t))) for t in times]

    point = Parameters([""], POINT)
    for name, curve in curves_of(market).items():
        credit = name.startswith("CR:")
        yield (
            ("hazard" if credit else "zero_rate", name),
            Parameters(dates(curve._times[1:]), BASIS_POINT),
        )
        if credit:
            yield ("recovery", name), point
        if quoted := quotes_of(curve):
            yield ("quote", name), Parameters(quoted.labels, BASIS_POINT)
            if credit and quoted.recovery is not None:
                yield ("recovery_at_quotes", name), point
    for name, source in market._sources.items():
        if isinstance(source, FittedModel):
            steps = dates(np.array(source.vol_scale.times)) if source.vol_scale else [""]
            shift = BASIS_POINT if isinstance(source.model, Vasicek) else POINT
            yield ("volatility", name), Parameters(steps, shift)
            if hasattr(source.model, "a"):
                yield ("mean_reversion", name), point
    for currency in market.fx:
        yield ("fx_spot", f"FX:{currency}"), point
        yield ("volatility", f"FX:{currency}"), point
    for pair in market.correlations:
        if not any(isinstance(market._sources.get(name), Curve) for name in pair):
            yield ("correlation", pair_name(pair)), point


def factors_of(resolved: ResolvedSet, market: Market) -> set[str]:
    """Those that a netting set's adjustments can depend on."""
    flows = resolved.flows
    held = {claim.currency for _, claim in flows.claims}
    held.update(np.unique(flows.payments.currency).tolist())
    currencies = [market._currencies[k] for k in held - {0}]
    names = [resolved.counterparty, *resolved.references]
    return {
        market._rate_factor,
        OWN,
        *(f"{kind}:{currency}" for currency in currencies for kind in ("IR", "FX")),
        *(f"CR:{name}" for name in names),
        *map(projection_name, market.projections),
    }
