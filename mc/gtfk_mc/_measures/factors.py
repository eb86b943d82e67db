"""The measures of one netting set as numbers: their terms, and a factor for each row."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints, Record, Records
from gtfk_mc._exposure.days import ExposureRows
from gtfk_mc._market.factors import OWN, Factor, Intensity
from gtfk_mc._measures.adjustments import (
    DEFAULTS,
    MEASURES,
    OUTLIVES,
    TOTALS,
    UNWEIGHTED,
    Chance,
    Intervals,
)
from gtfk_mc._measures.default_split import split_curve
from gtfk_mc._operations.traced import Traced, concatenate, reciprocal, summed
from gtfk_mc._pricing.traced_model import TracedModel

_LEAST_HAZARD = 1e-11  # a day


class MeasureTerms(Record):
    """A `Measure`'s numbers. It adds `sign` × itself to the row `slot` of the result."""

    slot: int
    sign: float
    at_start: bool
    exposure: float
    collateral: float
    received: float
    posted: float
    capital: float
    floor: float
    their_opening: float
    their_closing: float
    our_opening: float
    our_closing: float


class Measures(NamedTuple):
    """Those that are not 0 for a netting set."""

    terms: Records  # (measure,) MeasureTerms
    factors: Floats  # (measure × row,) with the chances of fixed survival curves
    anchors: Records  # (anchor,) Anchor
    independent_amount: float

    @classmethod
    def of(
        cls,
        model: TracedModel,
        intervals: Intervals,
        counterparty: Intensity,
        rows: ExposureRows,
        has_margins: bool,
        first_to_default: bool,
        by_paths: bool = True,
    ) -> "Measures":
        """`intervals` lie between the days of the rows' shares.

        Unless `by_paths`, each party's survival is its curve.
        """
        terms, factors, csa = [], [Traced(np.empty(0))], intervals.csa
        parties = [each for each in (counterparty, OWN) if each in model.market._sources]
        curves = {x: _Survival(model, x, intervals.times, rows, by_paths) for x in parties}
        for slot, measure in enumerate(MEASURES):
            amount, factor = measure.amount, measure.factors(intervals)
            margins = amount.received * has_margins, amount.posted * has_margins
            weights = amount.exposure, amount.collateral * bool(csa), *margins, amount.capital
            if not (any(weights) and factor.value.any()):
                continue
            chances = {
                party: chance
                for party, chance in ((counterparty, measure.theirs), (OWN, measure.ours))
                if party in curves and (chance != OUTLIVES or first_to_default)
            }
            for party, chance in chances.items():
                factor = curves[party].weigh_intervals(factor, chance)
            factor = _by_row(factor, rows, measure.at_start)
            for party, chance in chances.items():
                factor = curves[party].weigh_rows(factor, chance)
            on_paths = {x: chance for x, chance in chances.items() if curves[x].is_random}
            theirs, ours = (on_paths.get(party, UNWEIGHTED) for party in (counterparty, OWN))
            floor = 0.0 if amount.positive_part else -math.inf
            terms.append((slot, 1.0, measure.at_start, *weights, floor, *theirs, *ours))
            factors.append(factor)
        extra = csa._held_apart if csa else 0.0
        return cls(
            MeasureTerms.rows(terms), model.parameter(concatenate(factors)), rows.anchors, extra
        )

    def by_total(self) -> tuple["Measures", list[int]]:
        """The same, adding up by total; and the number of each row of the result among `TOTALS`."""
        terms, chosen = self.terms.copy(), [MEASURES[slot] for slot in self.terms.slot]
        numbers = [TOTALS.index(each.total) for each in chosen]
        totals = sorted(set(numbers)) or [0]
        terms.slot = [totals.index(k) for k in numbers]
        terms.sign *= [each.sign for each in chosen]
        return self._replace(terms=terms), totals


class _Survival:
    """What a party's curve gives to the factors. Its paths, if it has any, give the rest.

    On dates they give all. On days they give a step's chance, and the curve each day's share of it.
    """

    def __init__(
        self, model: TracedModel, party: Factor, times: Floats, rows: ExposureRows, by_paths: bool
    ) -> None:
        self.is_random, self._rows = by_paths and model.market._has_paths(party), rows
        self._by_curve = rows.is_daily or not self.is_random
        if self._by_curve:
            self._values = model.curve(party).values(times)
        if self.is_random and rows.is_daily:
            self._means = split_curve(model.curve(party).values(rows.dates / 365))

    def weigh_intervals(self, factors: Traced, chance: Chance) -> Traced:
        if not self._by_curve:
            return factors
        return factors * self._chances(chance, self._values[:-1], self._values[1:], 1)

    def weigh_rows(self, factors: Traced, chance: Chance) -> Traced:
        if not (self.is_random and self._rows.is_daily):
            return factors
        anchors, dates = self._rows.anchors, self._rows.dates
        days = np.diff(dates, prepend=-1)[anchors.date + anchors.looks_ahead]
        means = self._chances(chance, self._means[anchors.start], self._means[anchors.end], days)
        return factors * reciprocal(means)[self._rows.anchor_of_rows]

    def _chances(
        self, chance: Chance, opening: Traced, closing: Traced, days: Ints | int
    ) -> Traced:
        # Where a Gaussian intensity's curve is level, its defaults are shared evenly.
        least = _LEAST_HAZARD * days * (self.is_random and chance == DEFAULTS)
        return opening * (chance.opening + least) + closing * chance.closing


def _by_row(factors: Traced, rows: ExposureRows, at_start: bool) -> Traced:
    """An interval's factor goes to the rows of the day on which it starts, or ends."""
    _, places, numbers, shares = rows.shares
    intervals = places - (not at_start)
    kept = (intervals >= 0) & (intervals < len(factors.value))
    return summed(numbers[kept], factors[intervals[kept]] * shares[kept], rows.first_days.size)
