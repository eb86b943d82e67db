"""A market with some of its parameters moved."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, InputError, Piecewise
from gtfk_kernels import Floats
from gtfk_mc._market.derived_curves import proxy_curve
from gtfk_mc._market.factors import (
    Correlation,
    Factor,
    FxRate,
    Intensity,
    Price,
    Projection,
    Rate,
    Yield,
)
from gtfk_mc._market.market import Credit, Market, curve_of, curves_of
from gtfk_mc._market.prices import vol_steps
from gtfk_mc._market.quoted import calibration_of, quotes_of
from gtfk_mc._market.rate_noise import factor_models
from gtfk_mc._risk.parameters import Key


class Move(NamedTuple):
    """An amount for each parameter of a key. A curve's may be at other `times` than its pillars."""

    amounts: Floats
    times: Floats | None = None


def shifted(market: Market, moves: Mapping[Key, Move]) -> Market:
    def amount(kind: str, factor: Factor) -> float:
        return float(moves[kind, factor].amounts[0]) if (kind, factor) in moves else 0.0

    curves = _requoted(market, moves)
    for (kind, factor), move in moves.items():
        if kind in ("zero_rate", "hazard"):
            curves[factor] = _moved_curve(curves[factor], move, kind == "hazard")
    for name, (followed, multiple) in market._proxies.items():
        if curves[followed] is not curve_of(market._sources[followed]):
            curves[name] = proxy_curve(curves[followed], multiple)
    correlations = {
        (str(first), str(second)): value + amount("correlation", Correlation.of(first, second))
        for (first, second), value in market._correlations.items()
    }
    sources: dict[Factor, Any] = {}
    for factor, source in market._sources.items():
        states, models = market._states(factor), factor_models(source)
        parts = tuple(
            _moved_model(model, curves[factor], volatility, amount("mean_reversion", state))
            for state, model, volatility in zip(
                states, models, _vol_moves(source, states, moves), strict=False
            )
        )
        sources[factor] = parts[0] if parts else curves[factor]
        if isinstance(source, FittedModel2):
            sources[factor] = _rejoined(
                source, parts, correlations.pop((str(factor), str(states[1])))
            )

    def credit(name: str) -> Credit:
        old = market._credit(factor := Intensity(name))
        rise = amount("recovery", factor) + amount("recovery_at_quotes", factor)
        return replace(old, survival=sources[factor], recovery=old.recovery + rise)

    def price(factor: FxRate, **changes: Any) -> Any:
        old = market._prices[factor]
        if move := _vol_moves(old, [factor], moves)[0]:
            steps = vol_steps(old.vol)
            levels = steps.values + move.amounts
            is_stepped = isinstance(old.vol, Piecewise)
            changes["vol"] = Piecewise(steps.times, levels) if is_stepped else float(levels[0])
        return replace(old, spot=old.spot * (1 + amount("fx_spot", factor)), **changes)

    moved = replace(
        market,
        rates={currency: sources[Rate(currency)] for currency in market.rates},
        projections={index: curves[Projection(index)] for index in market.projections},
        counterparties={name: credit(name) for name in market.counterparties},
        references={name: credit(name) for name in market.references},
        own=market.own and credit("own"),
        fx={name: price(FxRate(name)) for name in market.fx},
        assets={name: price(Price(name), yields=curves[Yield(name)]) for name in market.assets},
        correlations=correlations,
    )
    # Each leg stays on the curve that it found, even if two spellings of it now differ.
    object.__setattr__(moved, "_index_table", market._index_table)
    return moved


def shifted_or_none(market: Market, moves: Mapping[Key, Move]) -> Market | None:
    """None if a parameter would leave its range."""
    try:
        return shifted(market, moves)
    except InputError:
        return None


def _requoted(market: Market, moves: Mapping[Key, Move]) -> dict[Factor, Curve]:
    """Curves whose quotes move are built again, and so are those that were built on them."""
    curves = curves_of(market)
    owners = {id(curve): name for name, curve in reversed(curves.items())}

    @functools.cache
    def current(name: Factor) -> Curve:
        if not (quoted := quotes_of(curves[name])):
            return curves[name]
        others = [current(owners[id(x)]) if id(x) in owners else x for x in quoted.others]
        quotes, recovery = (moves.get((kind, name)) for kind in ("quote", "recovery_at_quotes"))
        if not (quotes or recovery or any(map(operator.is_not, others, quoted.others))):
            return curves[name]
        shifts = quotes.amounts if quotes else np.zeros(len(quoted.labels))
        return quoted.rebuilt(shifts, others, float(recovery.amounts[0]) if recovery else 0.0)

    return {name: current(name) for name in curves}


def _vol_moves(
    source: object, states: list[Factor], moves: Mapping[Key, Move]
) -> list[Move | None]:
    """For each of a factor's states. Quotes move σ as they would on today's curves."""
    direct = [moves.get(("volatility", each)) for each in states]
    if (quotes := moves.get(("vol_quote", states[0]))) and (calibrated := calibration_of(source)):
        changes = np.split(calibrated.changes(quotes.amounts), len(states))
        return [
            Move(x + (own.amounts if own else 0.0)) for x, own in zip(changes, direct, strict=True)
        ]
    return direct


def _rejoined(old: FittedModel2, factors: tuple[Any, ...], correlation: float) -> FittedModel2:
    """With these in the place of its `factors`."""
    if all(map(operator.is_, factors, old.factors)) and correlation == old.model.correlation:
        return old
    first, second = (each.model for each in factors)
    model: Any = old.model
    parts = {"a": (first.a, second.a), "sigma": (first.sigma, second.sigma)}
    parts = parts if old.is_scaled else {"first": first, "second": second}
    scales = factors[0].vol_scale, factors[1].vol_scale
    model = replace(model, **parts, correlation=correlation)
    return replace(old, model=model, curve=factors[0].curve, vol_scales=scales)


def _moved_curve(curve: Curve, move: Move, hazards: bool) -> Curve:
    times = curve.times[1:] if move.times is None else move.times
    knots = np.union1d(curve.times[1:], times)
    if hazards:
        changes = Curve.from_forwards(times, move.amounts).log_value(knots)
    else:
        changes = -knots * np.interp(knots, times, move.amounts)
    return Curve.from_logs(knots, curve.log_value(knots) + changes)


def _moved_model(
    source: FittedModel, curve: Curve, volatility: Move | None, reversion: float
) -> FittedModel:
    if curve is source.curve and not volatility and not reversion:
        return source
    model: Any = source.model
    scale = source.vol_scale
    if reversion:
        model = replace(model, a=model.a + reversion)
    if volatility:
        # A Diffusion has no σ of its own, so its volatility moves by a share of itself.
        steps = scale or Piecewise([1.0], [1.0])
        levels = getattr(model, "sigma", 1.0) * np.array(steps.values) + volatility.amounts
        if levels.min() < 0:
            raise InputError("a volatility cannot be negative")
        if hasattr(model, "sigma"):
            model = replace(model, sigma=float(levels.max()))
            scale = scale and Piecewise(steps.times, levels / (levels.max() or 1.0))
        else:
            scale = Piecewise(steps.times, levels)
    return replace(source, model=model, curve=curve, vol_scale=scale)
