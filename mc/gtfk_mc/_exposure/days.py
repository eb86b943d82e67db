"""The rows on which a netting set's exposure is taken: its dates, or stretches of days.

With daily defaults, let F(s, d) be a mean of the exposure with the market of the time s and the
flows of the day d. It jumps in d at each flow, but is smooth in s. So a day at the share θ of the
step from t to t′ takes

    F(d, d) ≈ (1 − θ) F(t, d) + θ F(t′, d).

Days between two flows have the same value on each side, and so share one row.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints, Records
from gtfk_mc._operations.anchors import Anchor, Span
from gtfk_mc._operations.near_flows import Cutoffs, FlowTerm
from gtfk_mc._pricing.near_flows import Windows
from gtfk_mc._pricing.position import NearFlows

# A span's arrays should stay in the processor's cache.
_ROWS_A_SPAN = 96
_DAYS_AN_ANCHOR = 1 << 20


class Shares(NamedTuple):
    """The exposure on the j-th of `days` is Σ share × row, over the entries whose `place` is j."""

    days: Ints
    places: Ints
    rows: Ints
    shares: Floats

    def up_to(self, day: int) -> "Shares":
        kept = self.days[self.places] <= day
        return Shares(
            self.days[self.days <= day], self.places[kept], self.rows[kept], self.shares[kept]
        )

    def by_day(self, of_rows: Floats) -> Floats:
        return np.bincount(self.places, self.shares * of_rows[self.rows]).astype(float)


def flow_windows(dates: Ints, lags: list[int]) -> Windows:
    """The flows that lie between a date and some day of its two steps, for each part's lag."""
    first, last = np.append(1, dates[:-1] + 2), np.append(dates[1:] - 1, dates[-1])
    return Windows(*(np.add.outer(lags, each).ravel() for each in (first, last)))


class ExposureRows(NamedTuple):
    """`dates` and `first_days` count from today."""

    dates: Ints
    anchors: Records  # (anchor,) Anchor
    first_days: Ints  # (row,)
    shares: Shares
    is_daily: bool

    @classmethod
    def on_dates(cls, dates: Ints, nodes: Ints, closing: Ints) -> "ExposureRows":
        """Each date is one row, which stands for the interval that ends there."""
        rows = np.arange(dates.size)
        anchors = Anchor.array(
            first_row=rows,
            stop_row=rows + 1,
            date=rows,
            looks_ahead=False,
            node=nodes,
            closing=closing,
            start=np.append(0, nodes[:-1]),
            end=nodes,
            next_start=nodes,
            next_end=np.append(nodes[1:], nodes[-1]),
        )
        return cls(dates, anchors, dates, Shares(dates, rows, rows, np.ones(rows.size)), False)

    @classmethod
    def on_days(cls, dates: Ints, nodes: Ints, closing: Ints, breaks: Ints) -> "ExposureRows":
        """A new row starts on each of the days in `breaks`.

        Survival has three entries to a date, as `split_defaults` fills them.
        """
        days = np.arange(dates[-1] + 1)
        ends = np.searchsorted(dates, days)
        early = (dates[ends] - days) / np.diff(dates, prepend=-1)[ends]
        # Date k has the sides 2k, which looks back, and 2k + 1.
        sides, day = np.append(2 * ends, 2 * ends[early > 0] - 1), np.append(days, days[early > 0])
        order = np.argsort(sides, kind="stable")
        sides, day, shares = sides[order], day[order], np.append(1 - early, early[early > 0])[order]
        opens = np.diff(sides, prepend=-1) > 0
        starts = opens | np.isin(day, breaks, kind="table")
        rows = np.cumsum(starts) - 1
        date, looks_ahead = np.divmod(sides[opens], 2)
        survival = {"start": 3 * date, "end": np.maximum(3 * date + 2 * looks_ahead - 1, 0)}
        anchors = Anchor.array(
            first_row=rows[opens],
            stop_row=np.append(rows[opens][1:], rows[-1] + 1),
            date=date,
            looks_ahead=looks_ahead,
            node=nodes[date],
            closing=closing[date],
            **survival,
            **{f"next_{name}": each for name, each in survival.items()},
        )
        return cls(dates, anchors, day[starts], Shares(days, day, rows, shares), True)

    @property
    def anchor_of_rows(self) -> Ints:
        return np.repeat(
            np.arange(len(self.anchors)), self.anchors.stop_row - self.anchors.first_row
        )

    @property
    def date_rows(self) -> Ints:
        """The row of each date itself."""
        return self.anchors.stop_row[~self.anchors.looks_ahead] - 1

    def spans(self, whole: bool = False) -> list[Span]:
        stops = np.flatnonzero(~self.anchors.looks_ahead) + 1
        turns = self.anchors.stop_row[stops - 1] // _ROWS_A_SPAN * (self.is_daily and not whole)
        bounds = np.append(0, stops[np.append(np.diff(turns) > 0, True)])
        rows = np.append(self.anchors.first_row, self.first_days.size)[bounds]
        columns = bounds[:-1], bounds[1:], rows[:-1], np.diff(rows)
        return list(map(Span, *(each.tolist() for each in columns)))

    def cutoffs(self, near: NearFlows, lags: list[int], last_day: int) -> Cutoffs:
        """Each part's cutoff is so many days after its row's day."""
        lasts = (np.add.outer(lags, self.first_days) < last_day).astype(float)
        terms = self.placed(near.flows, lags, last_day)
        bounds = np.searchsorted(terms.row, np.arange(lasts.size + 1))
        return Cutoffs(self.anchors, lasts, terms, bounds, near.weights)

    def placed(self, flows: Records, lags: list[int], last_day: int) -> Records:
        """Each near flow as a `FlowTerm`, on the first row out from its date that it changes."""
        part, date = np.divmod(flows.row, self.dates.size)
        lag = np.array(lags)[part]
        ahead = flows.day - lag > self.dates[date]
        sides = (2 * self.anchors.date + self.anchors.looks_ahead)[self.anchor_of_rows]
        keys = (2 * date + ahead) * _DAYS_AN_ANCHOR + flows.day - lag
        row = np.searchsorted(sides * _DAYS_AN_ANCHOR + self.first_days, keys) - ~ahead
        terms = FlowTerm.array(
            row=part * self.first_days.size + row,
            flow=np.arange(len(flows)),
            sign=np.where(ahead, -1.0, 1.0),
            amount=flows.amount,
            factor=flows.factor,
        )[self.first_days[row] + lag < last_day]
        return terms[np.argsort(terms.row, kind="stable")]
