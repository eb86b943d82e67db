"""An option on a price: Black's formula on the two sides of its forward.

A is the value of the units, and B that of the strike. With m = ln(A/B),

    value = ±(A N(±d₁) − B N(±d₂)),      d₁, d₂ = m/√w ± √w/2.

Wᵤ and Wₚ are the deviations that the two bonds' logarithms have left, given each rate's state:

    v = variance − 2 unit_link Wᵤ + 2 paid_link Wₚ + Wᵤ² + Wₚ² − 2 link Wᵤ Wₚ

A positive rate's W rises with that rate, which skews the forward. To first order, with g = ½ ∂v/∂W
and s = skew · W g² on each side:

    w = v (1 + t + t²/2),      t = ((sᵤ − sₚ) m/v + (sᵤ + sₚ)/2)/v, within ±1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Record, Records, inline, kernel
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import at_least, clip, if_less, lane, load, magnitude, splat, sqrt
from gtfk_kernels.splines import AnyAxis, place, place_in, read
from gtfk_mc._operations.bars import add_to, pass_back, place_workspace, scatter
from gtfk_mc._operations.black import normal_distribution
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.states import States, batch_at, batch_count, state_at

# Before its expiry; then owed in cash; or delivered if it was exercised.
OPEN, IN_CASH, DELIVERED = range(3)
_TINY = 1e-20


class Variance(Record):
    stage: int
    variance: float
    unit_link: float
    paid_link: float
    link: float
    unit_skew: float
    paid_skew: float


class PriceOptionTable(NamedTuple):
    """Each side has two splines an entry: its value, for the unit at a price of 1; and its W."""

    entries: Ints  # (row,) or −1
    terms: Records  # (entry,) Variance
    side: float
    sign: float
    unit_axis: AnyAxis
    unit: Floats  # (entry, 2, state)
    paid_axis: AnyAxis
    paid: Floats  # (entry, 2, state)
    normal: Floats  # a spline of the normal distribution function


class PriceOptionBar(NamedTuple):
    unit: Floats
    paid: Floats


@inline
def _black(
    table: PriceOptionTable, entry: int, a: Lanes, b: Lanes, where: Any, slopes: bool
) -> Any:
    """The holder's value, and with `slopes` its derivatives to A, B, Wᵤ and Wₚ."""
    c, side = table.terms[entry], table.side
    unit = read(table.unit, (2 * entry + 1) * table.unit_axis.size, where[0])
    paid = read(table.paid, (2 * entry + 1) * table.paid_axis.size, where[1])
    g_unit, g_paid = unit - c.unit_link - c.link * paid, paid + c.paid_link - c.link * unit
    v = at_least(c.variance + unit * (g_unit - c.unit_link) + paid * (g_paid + c.paid_link), _TINY)
    a, b, per_v = at_least(a, 1e-100), at_least(b, 1e-100), 1.0 / v
    s_unit, s_paid = c.unit_skew * unit * g_unit * g_unit, c.paid_skew * paid * g_paid * g_paid
    m = log(a / b)
    skew, level = (s_unit - s_paid) * per_v * per_v, 0.5 * (s_unit + s_paid) * per_v
    t = clip(skew * m + level, -1.0, 1.0)
    widening = 1.0 + t * (1.0 + 0.5 * t)
    deviation = sqrt(v * widening)
    d2 = m / deviation - 0.5 * deviation
    by_a = side * normal_distribution(table.normal, side * (d2 + deviation))
    by_b = -side * normal_distribution(table.normal, side * d2)
    value = at_least(a * by_a + b * by_b, 0.0)
    if not slopes:
        return value, by_a, by_b, value, value
    vega = b * exp(-0.5 * d2 * d2) / (deviation * math.sqrt(8 * math.pi))
    by_t = if_less(magnitude(t), 1.0, vega * v * (1.0 + t), 0.0)
    by_v = vega * widening - by_t * (2.0 * skew * m + level) * per_v
    on_unit = c.unit_skew * g_unit * by_t * per_v * (0.5 + m * per_v)
    on_paid = c.paid_skew * g_paid * by_t * per_v * (0.5 - m * per_v)
    by_unit = 2.0 * by_v * g_unit + on_unit * (g_unit + 2.0 * unit) - 2.0 * c.link * on_paid * paid
    by_paid = 2.0 * by_v * g_paid + on_paid * (g_paid + 2.0 * paid) - 2.0 * c.link * on_unit * unit
    return value, by_a + by_t * skew / a, by_b - by_t * skew / b, by_unit, by_paid


@inline
def _sides(table: PriceOptionTable, entry: int, where: Any) -> tuple[Lanes, Lanes]:
    """The units' value at a price of 1, and the strike's."""
    units = read(table.unit, 2 * entry * table.unit_axis.size, where[0])
    return units, read(table.paid, 2 * entry * table.paid_axis.size, where[1])


@inline
def _places(table: PriceOptionTable, unit: States, paid: States, batch: Any, i: int) -> Any:
    return place(table.unit_axis, state_at(unit, batch, i)), place(
        table.paid_axis, state_at(paid, batch, i)
    )


@inline
def _settled(table: PriceOptionTable, entry: int, fixed: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """After expiry the value is so many A and so many B. Last, its slope in the fixing over B."""
    exercised = if_less(0.0, table.side * (fixed - 1.0), table.side, 0.0)
    if table.terms[entry].stage == DELIVERED:
        return exercised, 0.0 - exercised, splat(0.0)
    return splat(0.0), exercised * (fixed - 1.0), exercised


@operation
def add_price_option(
    table: PriceOptionTable, states: States, paid: States, now: Floats, fixed: Floats, out: Floats
) -> None:
    """out += sign · value. The `states` are the unit's rate's, and the rest are (batch, lane).

    `now` is the unit's price, and `fixed` that at expiry over the strike's.
    """
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        entry = table.entries[batch.row]
        for i in range(0, BLOCK if entry >= 0 else 0, WIDTH):
            at = batch.number * BLOCK + i
            where = _places(table, states, paid, batch, i)
            units, b = _sides(table, entry, where)
            a = units * load(now, at)
            if table.terms[entry].stage == OPEN:
                value = _black(table, entry, a, b, where, False)[0]
            else:
                of_a, of_b, _ = _settled(table, entry, load(fixed, at))
                value = of_a * a + of_b * b
            add_to(out, at, table.sign * value)


@add_price_option.adjoint
def _(
    table: PriceOptionTable,
    states: States,
    paid: States,
    now: Floats,
    fixed: Floats,
    out_bar: Floats,
    table_bar: PriceOptionBar,
    now_bar: Floats,
    fixed_bar: Floats,
) -> None:
    """Each spline gets the transposed read of ō times the value's slope in it.

    An exercise on the boundary gains next to nothing, so its jump is left out.
    """
    workspace, sign = place_workspace(), table.sign
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        entry, row = table.entries[batch.row], batch.number
        for i in range(0, BLOCK if entry >= 0 else 0, WIDTH):
            where = _places(table, states, paid, batch, i)
            units, b = _sides(table, entry, where)
            price, by_unit, by_paid = load(now, row * BLOCK + i), splat(0.0), splat(0.0)
            if table.terms[entry].stage == OPEN:
                _, by_a, by_b, by_unit, by_paid = _black(
                    table, entry, units * price, b, where, True
                )
            else:
                by_a, by_b, by_fixed = _settled(table, entry, load(fixed, row * BLOCK + i))
                pass_back(out_bar, row, i, sign * by_fixed * b, fixed_bar, row)
            pass_back(out_bar, row, i, sign * by_a * units, now_bar, row)
            for k, (of_unit, of_paid) in enumerate(((by_a * price, by_b), (by_unit, by_paid))):
                to_unit = table_bar.unit, (2 * entry + k) * table.unit_axis.size, where[0]
                to_paid = table_bar.paid, (2 * entry + k) * table.paid_axis.size, where[1]
                scatter(out_bar, row, i, sign * of_unit, to_unit, workspace)
                scatter(out_bar, row, i, sign * of_paid, to_paid, workspace)


@kernel
def first_value(table: PriceOptionTable, price: float, x_unit: float, x_paid: float) -> float:
    """The holder's value on the first entry, which is open, at this price and these states."""
    unit, paid = np.full(2 * WIDTH, x_unit), np.full(2 * WIDTH, x_paid)
    where = place_in(table.unit_axis, unit, 0), place_in(table.paid_axis, paid, 0)
    units, b = _sides(table, 0, where)
    return float(lane(_black(table, 0, units * price, b, where, False)[0], 0))
