"""The effective notionals of a netting set's parts, on any days (CRE52.30 to 52.53)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import add_months, day_of
from gtfk_mc._market.factors import Intensity
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._products.supervisory import Part
from gtfk_mc._saccr.deltas import follows_a_price, option_deltas
from gtfk_mc._saccr.terms import Margin, Risk, risk_of, rules_of

BUCKETS = "under 1 year", "1 to 5 years", "over 5 years"
_AT_ONCE = 500_000


class Cell(NamedTuple):
    """Parts that offset fully in each bucket, and whose sizes have the same price.

    An `option` whose delta is each path's own has a cell to itself.
    """

    risk: Risk
    unit: str
    other: str
    ratio: float
    option: Part | None


class Notionals(NamedTuple):
    """All are (part, day), for a run of `parts`. Amounts are in their own units."""

    parts: slice
    amounts: Floats  # 0 where it does not count
    durations: Floats
    deltas: Floats
    scales: Floats  # the unmargined maturity factor
    years: Floats  # to maturity
    buckets: Ints


class Contracts:
    """A netting set's parts, each in its cell. `on_paths`, price options' |δ| are left out."""

    def __init__(
        self, market: Market, parts: Sequence[Part], margin: Margin | None, on_paths: bool = False
    ) -> None:
        self.market, self.parts, self.margin = market, parts, margin
        self.rules = rules_of(market)["sa_ccr"]
        numbers: dict[tuple[str, str, str, str, float, Part | None], int] = {}
        keys = (
            (
                x.kind,
                x.name,
                x.size.unit,
                x.size.other,
                x.size.ratio,
                x if on_paths and follows_a_price(x) else None,
            )
            for x in parts
        )
        self.cell_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        self.cells = [Cell(risk_of(market, *key[:2]), *key[2:]) for key in numbers]
        classes = np.array([each.risk.asset_class for each in self.cells], str)[self.cell_of]
        self.is_life, self._is_rate = classes == "life", classes == "rate"
        self._has_duration = self._is_rate | (classes == "credit")
        columns = [(x.sign, x.size.amount, *x[5:8], x.since, x.until) for x in parts]
        self._columns = np.array(columns, float).reshape(-1, 7).T[:, :, None]

    @property
    def changes(self) -> Ints:
        """The days on which a part starts or stops to count, or its notional steps."""
        *_, maturity, since, until = self._columns[:, :, 0]
        steps = [day for x in self.parts if x.kind == "fx" for day, _ in x.size.steps]
        days = np.concatenate([np.minimum(maturity, until), since, steps])
        return np.unique(days).astype(np.int64)

    def notionals(self, days: Ints) -> Iterator[Notionals]:
        size = max(_AT_ONCE // days.size, 1)
        for first in range(0, len(self.parts), size):
            yield self._notionals(slice(first, first + size), days)

    def _notionals(self, chosen: slice, days: Ints) -> Notionals:
        """duration = (e^(−0.05 S) − e^(−0.05 E))/0.05, and maturity factor = √min(M, 1)."""
        sign, amount, start, end, maturity, since, until = self._columns[:, chosen]
        parts, rate, market = self.parts[chosen], self.rules["duration_rate"], self.market
        least = self.rules["least_days"] / self.rules["days_a_year"]
        amounts = amount * ((days >= since) & (days < np.minimum(maturity, until)))
        deltas, durations = sign * np.ones(days.size), np.ones(amounts.shape)
        timed, years = self._has_duration[chosen], np.maximum(maturity - days, 0) / 365
        first, last = (np.exp(-rate / 365 * np.maximum(x[timed] - days, 0)) for x in (start, end))
        durations[timed] = np.maximum((first - last) / rate, least)
        for k, part in enumerate(parts):
            if part.size.steps:
                amounts[k] *= _shares(part, days)
            if part.kind == "credit" and days.max() > day_of(market._today):
                # The contract ends if its name fails.
                amounts[k] *= market._values(curve_of(market._sources[Intensity(part.name)]), days)
        options = []
        for k, right in ((k, part.right) for k, part in enumerate(parts) if part.right):
            if self.cells[self.cell_of[chosen][k]].option:
                deltas[k] *= right.side
            else:
                options.append(k)
        if options:
            vols = np.array([self.cells[k].risk.option_vol for k in self.cell_of[chosen][options]])
            deltas[options] *= option_deltas(market, [parts[k] for k in options], vols, days)
        buckets = (end - days >= 365).astype(np.int64) + (end > add_months(days, 60))
        buckets *= self._is_rate[chosen, None]
        scales = np.sqrt(np.clip(years, least, 1.0))
        return Notionals(chosen, amounts, durations, deltas, scales, years, buckets)

    def effective(self, found: Notionals) -> Floats:
        """(side, part, day): unmargined and margined. For a life, notional × M and the notional."""
        sizes, is_life = found.amounts * found.durations * found.deltas, self.is_life[found.parts]
        margined = np.where(is_life, 1.0, self.margin.scale if self.margin else 0.0)[:, None]
        return (
            np.array(
                [
                    np.where(is_life[:, None], found.years, found.scales),
                    margined + np.zeros(sizes.shape),
                ]
            )
            * sizes
        )

    def places(self, found: Notionals) -> Ints:
        """Each part's on each day, in an array of (cell, bucket, day)."""
        days = found.buckets.shape[1]
        rows = self.cell_of[found.parts, None] * len(BUCKETS) + found.buckets
        return rows * days + np.arange(days)

    def by_cell(self, notionals: Iterable[Notionals], days: Ints) -> Floats:
        """The sums of effective notionals, as (side, cell, bucket, day)."""
        sums = np.zeros((2, len(self.cells) * len(BUCKETS) * days.size))
        for found in notionals:
            places = self.places(found).ravel()
            for side, effective in zip(sums, self.effective(found), strict=True):
                side += np.bincount(places, effective.ravel(), side.size)
        return sums.reshape(2, len(self.cells), len(BUCKETS), days.size)

    def across_buckets(self, sums: Floats) -> tuple[Floats, Floats]:
        """√(Dᵀ ρ D) of (side, cell, day), and its slopes in the `sums` D."""
        linked = np.array(self.rules["rate_correlations"], float) @ sums
        sizes = np.sqrt(np.maximum((sums * linked).sum(axis=2), 0.0))
        return sizes, linked / np.maximum(sizes, 1e-200)[:, :, None]


def _shares(part: Part, days: Ints) -> Floats:
    """Of a notional that steps: for FX the day's, and else the mean over the time that is left."""
    edges = np.array([day for day, _ in part.size.steps])
    shares = np.array([1.0, *(share for _, share in part.size.steps)])
    if part.kind == "fx":
        return shares[np.searchsorted(edges, days, side="right")]
    since = np.minimum(np.maximum(days, part.start), part.end - 1)[:, None]
    bounds = np.clip(np.concatenate([[-np.inf], edges, [np.inf]]), since, part.end)
    return np.diff(bounds) @ shares / (part.end - since[:, 0])
