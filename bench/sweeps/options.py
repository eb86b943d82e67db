"""Random caps, floors and swaptions, with their prices under Hull-White."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import gtfk_mc as mc
from hull_white import HullWhite
from sweeps import peer
from sweeps.conventions import calendar_of
from sweeps.peer import Flow, today
from sweeps.trades import POSITIONS, Desk

# The quadrature of a Bermudan is then good to about 1e-4 of its price.
_NODES = 801


class Option(NamedTuple):
    """`side` is 1 if we bought it. Nothing is exercised or paid before `first_event`, in years.

    `flows` are its parts' closed-form prices, each until it is paid or may be exercised. Other
    models than Hull-White have none.
    """

    trade: Any
    side: int
    first_event: float
    flows: list[Flow]


def _hull_white(desk: Desk, currency: str) -> HullWhite | None:
    model = desk.world.models[f"IR:{currency}"]
    return model.closed_form if model.is_random else None


def _as_bonds(flows: list[Flow], exact: HullWhite) -> tuple[np.ndarray, np.ndarray]:
    """Until it fixes, a grown notional is worth a bond that matures at its period's start."""
    times = np.array([flow.start if flow.end else flow.paid for flow in flows])
    return times, np.array([flow.value for flow in flows]) / exact.curve.value(times)


def _caplet(grown: Flow, struck: Flow, side: int, exact: HullWhite) -> float:
    if grown.fixing <= 0 or grown.start == grown.end:
        return max(side * (grown.value + struck.value), 0.0)
    if grown.fixing == grown.end:
        size = grown.value / exact.curve.value(grown.start)
        strike = -struck.value / exact.curve.value(grown.end) / size
        return size * exact.compounded_caplet(grown.start, grown.end, strike, side)
    times, amounts = _as_bonds([grown, struck], exact)
    return exact.bond_option(grown.fixing, times, side * amounts)


def cap_or_floor(desk: Desk) -> Option:
    draws, currency = desk.draws, desk.currency()
    (name, index, months), dates = desk.index(currency), desk.dates(currency)
    kind, side, strike = draws.sign(), draws.sign(), desk.rate(currency, dates, 0.01)
    trade = (mc.Cap if kind > 0 else mc.Floor)(
        id="cap" if kind > 0 else "floor",
        position=POSITIONS[side],
        notional=desk.notional(currency),
        strike=strike,
        index=name,
        float_months=months,
        **dates.keywords,
    )
    pricer, exact = desk.world.pricer(currency), _hull_white(desk, currency)
    legs = pricer.floating(dates.schedule(months), [trade.notional], index, -strike)
    prices = [
        Flow(grown.paid, _caplet(grown, struck, kind, exact), currency)
        for grown, struck in zip(legs[::2], legs[1::2], strict=True)
        if exact
    ]
    return Option(trade, side, legs[0].paid if legs else 0.0, prices)


def swaption(desk: Desk, *, bermudan: bool) -> Option:
    draws, currency, side = desk.draws, desk.currency(), desk.draws.sign()
    wait = round(draws.log_uniform(1, 365 * min(desk.world.horizon - 1, 10)))
    dates = desk.dates(currency, start=today() + wait + 14)
    calendar = calendar_of(dates.calendar)
    first = calendar.adjust(today() + wait)
    dates = dates._replace(start=calendar.advance(first, 2, ql.Days))
    swap = desk.swap(currency, dates)
    starts = list(dates.schedule(swap.trade.fixed_months))[:-1][: 10 if bermudan else 1]
    notices = [calendar.advance(start, -2, ql.Days) for start in starts]
    trade = mc.Swaption(
        **terms_of(swap.trade, id="Bermudan" if bermudan else "European", **dates.keywords),
        position=POSITIONS[side],
        settlement=draws.choice(["physical", "cash"]),
        exercise_dates=[date.to_date() for date in notices],
    )
    exact, expiry = _hull_white(desk, currency), peer.years(first)
    if exact is None:
        return Option(trade, side, expiry, [])
    exercises = []
    for notice, start in zip(notices, starts, strict=True):
        flows = [flow for flow in swap.flows if flow.paid > peer.years(start)]
        exercises.append((peer.years(notice), *_as_bonds(sorted(flows), exact)))
    price = exact.bermudan(exercises, _NODES) if bermudan else exact.bond_option(*exercises[0])
    return Option(trade, side, expiry, [Flow(expiry, price, currency)])


def terms_of(trade: Any, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(trade, field.name) for field in dataclasses.fields(trade)} | changes


def options(desk: Desk) -> list[Option]:
    return [cap_or_floor(desk), swaption(desk, bermudan=False), swaption(desk, bermudan=True)]
