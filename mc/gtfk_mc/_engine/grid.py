"""The dates that are simulated under daily defaults. All days here count from today.

Each month is halved until its steps are short enough. So netting sets that need no more than the
usual steps have the same dates, and share their lattices and paths.
"""

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import add_months, day_of
from gtfk_mc._market.market import Market
from gtfk_mc._products.resolve import ResolvedSet

LONGEST_DAYS = 31
# An exposure's spread grows as √t, so a step is at most such a share of the time from today.
_SHARE, _MARGINED_SHARE, _INITIAL_MARGIN_SHARE = 1 / 12, 1 / 24, 1 / 48


def with_grids(
    market: Market, sets: list[ResolvedSet], reported: Ints, together: bool
) -> list[ResolvedSet]:
    """Each set with its grid, which takes in the `reported` days. All have one if `together`."""
    today = day_of(market._today)
    last_day = max(1, *(each.last_day - today for each in sets))
    months = add_months(np.array(today), np.arange(last_day // 28 + 2)) - today
    months = months[: np.searchsorted(months, last_day) + 1]
    limits = [_longest_steps(market, each, months[-1]) for each in sets]
    limits = [np.min(limits, axis=0)] * len(sets) if together else limits
    found, grids = [], dict[tuple[int, bytes], Ints]()
    for each, limit in zip(sets, limits, strict=True):
        key = (period := each.csa.mpor_days if each.csa else 0), limit.tobytes()
        if key not in grids:
            dates = _halved(months, limit, period)
            grids[key] = np.union1d(dates[: np.searchsorted(dates, last_day) + 1], reported)
        found.append(each._replace(grid=grids[key]))
    return found


def _longest_steps(market: Market, resolved: ResolvedSet, days: int) -> Floats:
    """For each day after today, the longest step that may hold it."""
    csa, share, longest = resolved.csa, _SHARE, LONGEST_DAYS
    if csa and csa.mpor_days:
        share = _INITIAL_MARGIN_SHARE if csa.initial_margin_quantile else _MARGINED_SHARE
        longest = min(max(csa.mpor_days + 3, 8), 17)
    return np.clip(share * np.arange(1, days + 1), 1, longest)


def _halved(dates: Ints, limits: Floats, period: int) -> Ints:
    """A cut near the middle goes a margin period from the start, where paths stop anyway."""
    while True:
        lengths = np.diff(dates)
        long = lengths > np.minimum.reduceat(limits, dates[:-1])
        if not long.any():
            return dates
        cuts = np.where(np.abs(period - lengths / 2) <= 0.1 * lengths, period, lengths // 2)
        dates = np.union1d(dates, (dates[:-1] + cuts)[long])
