"""SA-CCR, and the capital that follows from it, on a block of paths.

A stretch is a run of rows that share a date and the trades that are alive. Its add-on depends on
the path through prices alone, so each is a short sum of weights times prices.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Record, Records, inline
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import at_least, at_most, clip, if_less, load, splat, sqrt, store
from gtfk_mc._operations.bars import add_to, pass_back
from gtfk_mc._operations.black import normal_distribution
from gtfk_mc._operations.operation import filling_operation, operation
from gtfk_mc._operations.products import FxBar, FxPaths, fx_per_spot

# A stretch's totals: two add-ons, and the sums whose ratio is the effective maturity.
UNMARGINED, MARGINED, NOTIONAL_YEARS, NOTIONAL, TOTALS = range(5)
_TINY, _NORMAL_PEAK = 1e-100, (2 * np.pi) ** -0.5


class PriceTerm(Record):
    """The `line` gains weight × max(X[unit], ratio × X[other]). Units are first rows of prices.

    An option's term is times its delta, N(a + b ln(X[priced]/X[paid_in])).
    """

    line: int
    unit: int
    other: int
    ratio: float
    priced: int
    paid_in: int


class HedgingSet(Record):
    """Its names are a range of lines A. The `total` gains √((Σ ρA)² + Σ (1 − ρ²) A²)."""

    first_line: int
    stop_line: int
    total: int


class AddOns(NamedTuple):
    """The first lines are the totals themselves, which a hedging set of one term adds to."""

    terms: Records  # (term,) PriceTerm
    hedging_sets: Records  # (set,) HedgingSet
    correlations: Floats  # (line,)
    deltas: Floats  # (stretch × term, 2) a and b
    normal: Floats  # a spline of N
    dates: Ints  # (stretch,)
    weights: Floats  # (stretch × term,)


class AddOnsBar(NamedTuple):
    weights: Floats


@filling_operation
def fill_base_prices(nodes: Ints, out: Floats) -> None:
    """out[date] = 1. It is (unit × date, path), and the base currency is the first unit."""
    for at in range(0, nodes.size * BLOCK, WIDTH):
        store(out, at, splat(1.0))


@fill_base_prices.adjoint
def _(out_bar: Floats) -> None:
    """Nothing: 1 depends on no input."""


@operation
def put_prices(fx: FxPaths, nodes: Ints, first: int, out: Floats) -> None:
    """out[first + date] = X on the date's node."""
    for date, node in enumerate(nodes):
        for i in range(0, BLOCK, WIDTH):
            store(out, (first + date) * BLOCK + i, fx.spot[0] * fx_per_spot(fx, node, i, -1))


@put_prices.adjoint
def _(fx: FxPaths, nodes: Ints, first: int, out: Floats, out_bar: Floats, fx_bar: FxBar) -> None:
    """X · ō goes to ln X."""
    for date, node in enumerate(nodes):
        for i in range(0, BLOCK, WIDTH):
            price = load(out, (first + date) * BLOCK + i)
            pass_back(out_bar, first + date, i, price * (1 / fx.spot[0]), fx_bar.spot, 0)
            pass_back(out_bar, first + date, i, price, fx_bar.foreign, node)
            pass_back(out_bar, first + date, i, 0.0 - price, fx_bar.base, node)


@inline
def _moneyness(table: AddOns, prices: Floats, stretch: int, number: int, i: int) -> Lanes:
    term, date, place = (
        table.terms[number],
        table.dates[stretch],
        stretch * len(table.terms) + number,
    )
    price = load(prices, (term.priced + date) * BLOCK + i) / load(
        prices, (term.paid_in + date) * BLOCK + i
    )
    return clip(
        table.deltas[place, 0] + table.deltas[place, 1] * log(at_least(price, _TINY)), -9.0, 9.0
    )


@inline
def _fill_lines(table: AddOns, prices: Floats, stretch: int, lines: Floats) -> None:
    lines[:] = 0.0
    for number, term in enumerate(table.terms):
        weight, date = table.weights[stretch * len(table.terms) + number], table.dates[stretch]
        line, unit, other, ratio = term.line, term.unit + date, term.other + date, term.ratio
        is_option = term.priced != term.paid_in
        for i in range(0, BLOCK if weight else 0, WIDTH):
            price = at_least(
                load(prices, unit * BLOCK + i), ratio * load(prices, other * BLOCK + i)
            )
            if is_option:
                price *= normal_distribution(
                    table.normal, _moneyness(table, prices, stretch, number, i)
                )
            add_to(lines, line * BLOCK + i, weight * price)


@inline
def _across_names(table: AddOns, number: int, lines: Floats, i: int) -> tuple[Lanes, Lanes]:
    """Σ ρA, and the hedging set's add-on."""
    common, own, names = splat(0.0), splat(0.0), table.hedging_sets[number]
    for line in range(names.first_line, names.stop_line):
        amount, rho = load(lines, line * BLOCK + i), table.correlations[line]
        common, own = common + rho * amount, own + (1 - rho * rho) * amount * amount
    return common, sqrt(common * common + own)


@filling_operation
def fill_totals(table: AddOns, prices: Floats, first: int, out: Floats) -> None:
    """`out` is (stretch × total, path), for the stretches from the `first` on."""
    lines = np.empty((table.correlations.size, BLOCK))
    for k in range(len(out) // TOTALS):
        _fill_lines(table, prices, first + k, lines)
        for number, names in enumerate(table.hedging_sets):
            for i in range(0, BLOCK, WIDTH):
                add_to(lines, names.total * BLOCK + i, _across_names(table, number, lines, i)[1])
        for at in range(0, TOTALS * BLOCK, WIDTH):
            store(out, k * TOTALS * BLOCK + at, load(lines, at))


@fill_totals.adjoint
def totals_adjoint(
    table: AddOns,
    prices: Floats,
    first: int,
    out_bar: Floats,
    table_bar: AddOnsBar,
    prices_bar: Floats,
) -> None:
    """A name's slope is (ρ Σ ρA + (1 − ρ²) A) over its set's add-on."""
    lines, slopes = (
        np.empty((table.correlations.size, BLOCK)),
        np.ones((table.correlations.size, BLOCK)),
    )
    totals = np.arange(table.correlations.size)
    for names in table.hedging_sets:
        totals[names.first_line : names.stop_line] = names.total
    for k in range(out_bar.shape[1] // TOTALS):
        _fill_lines(table, prices, first + k, lines)
        for number, names in enumerate(table.hedging_sets):
            for i in range(0, BLOCK, WIDTH):
                common, add_on = _across_names(table, number, lines, i)
                for line in range(names.first_line, names.stop_line):
                    rho = table.correlations[line]
                    slope = rho * common + (1 - rho * rho) * load(lines, line * BLOCK + i)
                    store(slopes, line * BLOCK + i, slope / at_least(add_on, _TINY))
        for number, term in enumerate(table.terms):
            place, date = (first + k) * len(table.terms) + number, table.dates[first + k]
            row, weight = k * TOTALS + totals[term.line], table.weights[place]
            for i in range(0, BLOCK, WIDTH):
                one = load(prices, (term.unit + date) * BLOCK + i)
                other = term.ratio * load(prices, (term.other + date) * BLOCK + i)
                slope = load(slopes, term.line * BLOCK + i)
                if term.priced != term.paid_in:
                    d = _moneyness(table, prices, first + k, number, i)
                    by_log = weight * slope * at_least(one, other) * table.deltas[place, 1]
                    by_log *= exp(-0.5 * d * d) * _NORMAL_PEAK
                    for unit, sign in ((term.priced, 1.0), (term.paid_in, -1.0)):
                        price = load(prices, (unit + date) * BLOCK + i)
                        pass_back(out_bar, row, i, sign * by_log / price, prices_bar, unit + date)
                    slope *= normal_distribution(table.normal, d)
                pass_back(out_bar, row, i, slope * at_least(one, other), table_bar.weights, place)
                to_other = if_less(one, other, weight * slope, 0.0)
                pass_back(out_bar, row, i, weight * slope - to_other, prices_bar, term.unit + date)
                pass_back(out_bar, row, i, term.ratio * to_other, prices_bar, term.other + date)


class Charge(NamedTuple):
    """capital = (for_default + for_cva · (1 − e^(−discount_rate · M))) · (RC + multiplier · add-on)

    Both rates include alpha. `uncalled` is TH + MTA − NICA but for initial margin.
    """

    for_default: float
    for_cva: float
    discount_rate: float
    least_maturity: float
    multiplier_floor: float
    is_margined: bool
    uncalled: float
    held_apart: float


class CapitalRows(NamedTuple):
    stretches: Ints  # (row,) among those of the totals
    dates: Ints  # (row,)


class Reading(NamedTuple):
    """The first arguments of `fill_capital`, for rows whose stretches count from the `first`."""

    charge: Charge
    rows: CapitalRows
    totals: Floats
    first: int


_NO_ROWS = np.empty(0, np.int64)
NO_READING = Reading(
    Charge(0.0, 0.0, 0.0, 0.0, 0.0, False, 0.0, 0.0),
    CapitalRows(_NO_ROWS, _NO_ROWS),
    np.empty((0, BLOCK)),
    0,
)


@inline
def _rate(charge: Charge, totals: Floats, stretch: int, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """The capital on a unit of exposure, and its slopes in Σ notional × M and in Σ notional."""
    at = stretch * TOTALS * BLOCK + i
    per_notional = 1.0 / at_least(load(totals, at + NOTIONAL * BLOCK), _TINY)
    maturity = load(totals, at + NOTIONAL_YEARS * BLOCK) * per_notional
    left = charge.for_cva * exp(-charge.discount_rate * at_least(maturity, charge.least_maturity))
    slope = if_less(
        charge.least_maturity, maturity, charge.discount_rate * left * per_notional, 0.0
    )
    return charge.for_default + charge.for_cva - left, slope, 0.0 - slope * maturity


@inline
def _exposure(
    charge: Charge, surplus: Lanes, least_cost: Lanes, add_on: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """RC + multiplier × add-on, and its slopes in the `surplus` V − C and in the add-on."""
    floor = charge.multiplier_floor
    x = clip(surplus / at_least(2 * (1 - floor) * add_on, _TINY), -60.0, 0.0)
    decay = exp(x)
    exposure = at_least(surplus, least_cost) + add_on * (floor + (1 - floor) * decay)
    slope = if_less(least_cost, surplus, 1.0, 0.0) + if_less(surplus, 0.0, 0.5 * decay, 0.0)
    return exposure, slope, floor + (1 - floor) * decay * (1.0 - x)


@inline
def _surplus(
    charge: Charge, held: tuple[Floats, Floats, Floats], row: int, date: int, i: int
) -> tuple[Lanes, Lanes]:
    """V − C, and the least replacement cost if margined. `held` are values, balances, margins."""
    values, balances, margins = held
    surplus, received = load(values, row * BLOCK + i), splat(0.0)
    if margins.size:
        received = load(margins, date * BLOCK + i)
    if balances.size:
        surplus -= load(balances, row * BLOCK + i) + received + charge.held_apart
    return surplus, at_least(charge.uncalled - received, 0.0)


@inline
def _lesser_exposure(
    charge: Charge, totals: Floats, stretch: int, i: int, surplus: Lanes, least: Lanes
) -> Lanes:
    at = stretch * TOTALS * BLOCK + i
    exposure = _exposure(charge, surplus, splat(0.0), load(totals, at))[0]
    if charge.is_margined:
        add_on = load(totals, at + MARGINED * BLOCK)
        exposure = at_most(exposure, _exposure(charge, surplus, least, add_on)[0])
    return exposure


@inline
def capital_change(
    reading: Reading,
    held: tuple[Floats, Floats, Floats],
    row: int,
    i: int,
    one: Lanes,
    other: Lanes,
) -> Lanes:
    """A row's capital with `one` added to its balance, less that with the `other`."""
    charge, rows, totals, _ = reading
    stretch, (surplus, least) = rows.stretches[row], _surplus(charge, held, row, rows.dates[row], i)
    change = _lesser_exposure(charge, totals, stretch, i, surplus - one, least)
    change -= _lesser_exposure(charge, totals, stretch, i, surplus - other, least)
    return _rate(charge, totals, stretch, i)[0] * change


@filling_operation
def fill_capital(
    charge: Charge,
    rows: CapitalRows,
    totals: Floats,
    values: Floats,
    balances: Floats,
    margins: Floats,
    out: Floats,
) -> None:
    """Capital by (row, path). `values` start with those rows; `margins` are (2, date, path)."""
    rates, last = np.empty(BLOCK), -1
    for row, stretch in enumerate(rows.stretches):
        for i in range(0, BLOCK if stretch != last else 0, WIDTH):
            store(rates, i, _rate(charge, totals, stretch, i)[0])
        last, date = stretch, rows.dates[row]
        for i in range(0, BLOCK, WIDTH):
            surplus, least = _surplus(charge, (values, balances, margins), row, date, i)
            exposure = _lesser_exposure(charge, totals, stretch, i, surplus, least)
            store(out, row * BLOCK + i, load(rates, i) * exposure)


@fill_capital.adjoint
def capital_adjoint(
    charge: Charge,
    rows: CapitalRows,
    totals: Floats,
    values: Floats,
    balances: Floats,
    margins: Floats,
    out_bar: Floats,
    totals_bar: Floats,
    values_bar: Floats,
    balances_bar: Floats,
    margins_bar: Floats,
) -> None:
    """Each path takes the slopes of the lesser of its two exposures."""
    for row, stretch in enumerate(rows.stretches):
        first, date = stretch * TOTALS, rows.dates[row]
        for i in range(0, BLOCK, WIDTH):
            rate, by_years, by_notional = _rate(charge, totals, stretch, i)
            surplus, least = _surplus(charge, (values, balances, margins), row, date, i)
            add_on, by_least = load(totals, first * BLOCK + i), splat(0.0)
            exposure, by_surplus, by_add_on = _exposure(charge, surplus, splat(0.0), add_on)
            if charge.is_margined:
                add_on = load(totals, (first + MARGINED) * BLOCK + i)
                margined, its_surplus, its_add_on = _exposure(charge, surplus, least, add_on)
                taken = if_less(margined, exposure, 1.0, 0.0)
                pass_back(out_bar, row, i, taken * rate * its_add_on, totals_bar, first + MARGINED)
                exposure, by_add_on = at_most(exposure, margined), (1.0 - taken) * by_add_on
                by_surplus += taken * (its_surplus - by_surplus)
                by_least = if_less(at_least(surplus, 0.0), least, taken, 0.0)
            pass_back(out_bar, row, i, rate * by_add_on, totals_bar, first + UNMARGINED)
            pass_back(out_bar, row, i, exposure * by_years, totals_bar, first + NOTIONAL_YEARS)
            pass_back(out_bar, row, i, exposure * by_notional, totals_bar, first + NOTIONAL)
            pass_back(out_bar, row, i, rate * by_surplus, values_bar, row)
            pass_back(out_bar, row, i, 0.0 - rate * by_surplus, balances_bar, row)
            pass_back(out_bar, row, i, 0.0 - rate * (by_surplus + by_least), margins_bar, date)
