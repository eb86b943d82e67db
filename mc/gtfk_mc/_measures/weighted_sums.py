"""The one operation that sums measures over a block of paths, and its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Record, Records, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, splat, store, total
from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._measures.adjustments import MEASURES, OUTLIVES, TOTALS, UNWEIGHTED, Chance, Intervals
from gtfk_mc._operations.bars import add_row, add_to, bar_offset
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.traced import Traced, concatenate
from gtfk_mc._pricing.traced_model import TracedModel


class MeasureTerms(Record):
    """A `Measure`'s numbers. It adds `sign` × itself to the row `slot` of the result."""

    slot: int
    sign: float
    at_start: bool
    exposure: float
    collateral: float
    received: float
    posted: float
    floor: float
    their_opening: float
    their_closing: float
    our_opening: float
    our_closing: float


class Measures(NamedTuple):
    """Those that are not 0 for a netting set. Interval k runs from row k to row k + 1."""

    terms: Records  # (measure,) MeasureTerms
    factors: Floats  # (measure × interval,) with the chances of fixed survival curves
    nodes: Ints  # (row,)
    closing_nodes: Ints  # (row,)
    independent_amount: float

    @classmethod
    def of(
        cls,
        model: TracedModel,
        intervals: Intervals,
        counterparty: Intensity,
        nodes: tuple[Ints, Ints],
        has_margins: bool,
        first_to_default: bool,
    ) -> "Measures":
        rows, factors, csa = [], [Traced(np.empty(0))], intervals.csa
        for slot, measure in enumerate(MEASURES):
            amount, factor, chances = measure.amount, measure.factors(intervals), list[Chance]()
            margins = amount.received * has_margins, amount.posted * has_margins
            weights = amount.exposure, amount.collateral * bool(csa), *margins
            if not (any(weights) and factor.value.any()):
                continue
            for party, chance in ((counterparty, measure.theirs), (OWN, measure.ours)):
                if party not in model.market._sources or (
                    chance == OUTLIVES and not first_to_default
                ):
                    chance = UNWEIGHTED
                elif not model.market._is_random(party):
                    survival = model.curve(party).values(intervals.times)
                    factor *= chance.opening * survival[:-1] + chance.closing * survival[1:]
                    chance = UNWEIGHTED
                chances.append(chance)
            floor = 0.0 if amount.positive_part else -math.inf
            rows.append((slot, 1.0, measure.at_start, *weights, floor, *chances[0], *chances[1]))
            factors.append(factor)
        extra = csa._held_apart if csa else 0.0
        return cls(MeasureTerms.rows(rows), model.parameter(concatenate(factors)), *nodes, extra)

    def by_total(self) -> tuple["Measures", list[int]]:
        """The same, adding up by total; and the number of each row of the result among `TOTALS`."""
        terms, chosen = self.terms.copy(), [MEASURES[slot] for slot in self.terms.slot]
        numbers = [TOTALS.index(each.total) for each in chosen]
        totals = sorted(set(numbers)) or [0]
        terms.slot, terms.sign = [totals.index(k) for k in numbers], [each.sign for each in chosen]
        return self._replace(terms=terms), totals


class MeasuresBar(NamedTuple):
    factors: Floats


class Weights(NamedTuple):
    """The base discount, and the two parties' survival if it is random. All are (node, path)."""

    discounts: Floats
    theirs: Floats
    ours: Floats


class Amounts(NamedTuple):
    """A netting set's, or one trade's parts in them. Those that it does not have are empty."""

    exposure: Floats  # (row, path)
    balances: Floats  # (row, path)
    margins: Floats  # (2, row, path) received, and posted


class Interval(NamedTuple):
    """One measure on one interval, as plain numbers that stay in the processor's registers."""

    factor: float
    row: int  # of the amounts
    node: int  # of the discount
    start: int
    end: int
    exposure: float
    collateral: float
    received: float
    posted: float
    offset: float
    floor: float
    theirs: Chance
    ours: Chance
    is_plain: bool  # as most are: on the exposure alone, with no random survival


@inline
def interval_of(measures: Measures, m: int, k: int) -> Interval:
    terms, start, end = measures.terms[m], measures.nodes[k], measures.nodes[k + 1]
    row, node = (k, start) if terms.at_start else (k + 1, measures.closing_nodes[k + 1])
    factor = terms.sign * measures.factors[m * (measures.nodes.size - 1) + k]
    amount = terms.exposure, terms.collateral, terms.received, terms.posted
    offset = terms.collateral * measures.independent_amount
    theirs = Chance(terms.their_opening, terms.their_closing)
    ours = Chance(terms.our_opening, terms.our_closing)
    is_plain = not (
        terms.collateral or terms.received or terms.posted or theirs.opening or ours.opening
    )
    return Interval(
        factor, row, node, start, end, *amount, offset, terms.floor, theirs, ours, is_plain
    )


@inline
def _chance(t: Interval, chance: Chance, survival: Floats, i: int) -> Lanes:
    if not chance.opening:
        return splat(1.0)
    opening, closing = load(survival, t.start * BLOCK + i), load(survival, t.end * BLOCK + i)
    return chance.opening * opening + chance.closing * closing


@inline
def weight_of(t: Interval, weights: Weights, i: int) -> Lanes:
    """chance · D, without the factor."""
    discount = load(weights.discounts, t.node * BLOCK + i)
    if t.is_plain:
        return discount
    return discount * _chance(t, t.theirs, weights.theirs, i) * _chance(t, t.ours, weights.ours, i)


@inline
def linear_amount(t: Interval, amounts: Amounts, i: int) -> Lanes:
    """Without the offset and the floor."""
    at = t.row * BLOCK + i
    amount = t.exposure * load(amounts.exposure, at)
    if t.is_plain:
        return amount
    if t.collateral:
        amount += t.collateral * load(amounts.balances, at)
    if t.received or t.posted:
        amount += t.received * load(amounts.margins, at)
        amount += t.posted * load(amounts.margins, amounts.margins.size // 2 + at)
    return amount


@operation
def add_measures(
    measures: Measures, weights: Weights, amounts: Amounts, counted: Floats, out: Floats
) -> None:
    """out[slot] += counted · Σₖ factor · chance · D · max(amount, floor). It is (slot, path)."""
    sums = np.zeros((len(measures.terms), BLOCK))
    for k in range(measures.nodes.size - 1):
        for m in range(len(sums)):
            t = interval_of(measures, m, k)
            for i in range(0, BLOCK, WIDTH):
                amount = at_least(linear_amount(t, amounts, i) + t.offset, t.floor)
                add_to(sums, m * BLOCK + i, t.factor * weight_of(t, weights, i) * amount)
    for m in range(len(sums)):
        for i in range(0, BLOCK, WIDTH):
            at = measures.terms[m].slot * BLOCK + i
            add_to(out, at, load(counted, i) * load(sums, m * BLOCK + i))


@add_measures.adjoint
def _(
    measures: Measures,
    weights: Weights,
    amounts: Amounts,
    counted: Floats,
    out_bar: Floats,
    measures_bar: MeasuresBar,
    weights_bar: Weights,
    amounts_bar: Amounts,
) -> None:
    """Each term is a product, so each of its parts gets ō times the others.

    A column whose ō is 0 on the first path is taken to be 0 on all.
    """
    intervals, parts = measures.nodes.size - 1, np.empty((4, BLOCK))
    values, slopes, seeded, closings = parts[0], parts[1], parts[2], parts[3]
    for k in range(intervals):
        for m in range(len(measures.terms)):
            t, terms = interval_of(measures, m, k), measures.terms[m]
            for column in range(len(out_bar)):
                if not out_bar[column, terms.slot, 0]:
                    continue
                at, mask = bar_offset(out_bar, column, terms.slot, 0), out_bar.shape[2] - 1
                whole = splat(0.0)
                for i in range(0, BLOCK, WIDTH):
                    seed = load(out_bar, at + (i & mask)) * load(counted, i)
                    amount, weight = (
                        linear_amount(t, amounts, i) + t.offset,
                        weight_of(t, weights, i),
                    )
                    store(slopes, i, if_less(t.floor, amount, seed * weight, 0.0))
                    store(seeded, i, seed * at_least(amount, t.floor))
                    store(values, i, load(seeded, i) * weight)
                    whole += load(values, i)
                add_row(measures_bar.factors, column, m * intervals + k, terms.sign, values, whole)
                add_row(weights_bar.discounts, column, t.node, t.factor, values, whole)
                add_row(amounts_bar.exposure, column, t.row, t.factor * t.exposure, slopes)
                if t.is_plain:
                    continue
                add_row(amounts_bar.balances, column, t.row, t.factor * t.collateral, slopes)
                add_row(amounts_bar.margins, column, t.row, t.factor * t.received, slopes)
                add_row(
                    amounts_bar.margins, column, intervals + 1 + t.row, t.factor * t.posted, slopes
                )
                for chance, survival, bar, other, its_survival in (
                    (t.theirs, weights.theirs, weights_bar.theirs, t.ours, weights.ours),
                    (t.ours, weights.ours, weights_bar.ours, t.theirs, weights.theirs),
                ):
                    if not chance.closing:
                        add_row(bar, column, t.start, t.factor * (chance.opening != 0), values)
                        continue
                    for i in range(0, BLOCK, WIDTH):
                        rest = load(seeded, i) * load(weights.discounts, t.node * BLOCK + i)
                        rest *= _chance(t, other, its_survival, i)
                        store(slopes, i, rest * load(survival, t.start * BLOCK + i))
                        store(closings, i, rest * load(survival, t.end * BLOCK + i))
                    add_row(bar, column, t.start, t.factor * chance.opening, slopes)
                    add_row(bar, column, t.end, t.factor * chance.closing, closings)


@kernel
def fill_slopes(
    measures: Measures, weights: Weights, amounts: Amounts, counted: Floats, out: Floats
) -> None:
    """Each term's derivative to its amount: counted · factor · chance · D · 1{amount > floor}.

    `out` is (interval, measure, path).
    """
    for k in range(len(out)):
        for m in range(len(measures.terms)):
            t = interval_of(measures, m, k)
            for i in range(0, BLOCK, WIDTH):
                weight = t.factor * weight_of(t, weights, i) * load(counted, i)
                linear = linear_amount(t, amounts, i) + t.offset
                store(out[k], m * BLOCK + i, if_less(t.floor, linear, weight, 0.0))


@kernel
def add_shares(measures: Measures, slopes: Floats, parts: Amounts, shares: Floats) -> None:
    """A trade's Euler contributions: shares[slot] += Σ slope · its part in the amount."""
    for k in range(len(slopes)):
        for m in range(len(measures.terms)):
            t, share = interval_of(measures, m, k), splat(0.0)
            for i in range(0, BLOCK, WIDTH):
                share += load(slopes[k], m * BLOCK + i) * linear_amount(t, parts, i)
            shares[measures.terms[m].slot] += total(share)
