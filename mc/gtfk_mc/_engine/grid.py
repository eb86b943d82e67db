"""The dates that are simulated under daily defaults. All days here count from today.

Each month is halved until its steps are short enough. So netting sets with the same limits on their
steps have the same dates, and share their lattices and paths. All do, but under initial margin.
"""

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import add_months, day_of
from gtfk_mc._engine.rough_risk import RoughRisk
from gtfk_mc._exposure.collateral import remembers
from gtfk_mc._market.market import Market
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.resolve import ResolvedSet

LONGEST_DAYS = 31
# An exposure's spread grows as √t, so a step is at most such a share of the time from today.
_SHARE, _MARGINED_SHARE = 1 / 12, 1 / 24
# Under initial margin, a step is at most so many days over the share of the risk that ends.
_FIXING_DAYS, _PAYMENT_DAYS = 0.5, 0.1


def with_grids(
    market: Market, sets: list[ResolvedSet], reported: Ints, together: bool
) -> list[ResolvedSet]:
    """Each set with its grid, which takes in the `reported` days. All have one if `together`."""
    today = day_of(market._today)
    last_day = max(1, *(each.last_day - today for each in sets))
    months = add_months(np.array(today), np.arange(last_day // 28 + 2)) - today
    months = months[: np.searchsorted(months, last_day) + 1]
    limits = [_longest_steps(market, each, int(months[-1])).astype(np.int8) for each in sets]
    limits = [np.min(limits, axis=0)] * len(sets) if together else limits
    found, grids = [], dict[tuple[int, bytes], Ints]()
    for each, limit in zip(sets, limits, strict=True):
        period = each.csa.mpor_days if each.csa else 0
        if (key := (period, limit.tobytes())) not in grids:
            dates = _halved(months, limit, period)
            grids[key] = np.union1d(dates[: np.searchsorted(dates, last_day) + 1], reported)
        found.append(each._replace(grid=grids[key]))
    return found


def _halved(dates: Ints, limits: np.ndarray, period: int) -> Ints:
    """A cut near the middle goes a margin period from the start, where paths stop anyway."""
    while True:
        lengths = np.diff(dates)
        long = lengths > np.minimum.reduceat(limits, dates[:-1])
        if not long.any():
            return dates
        cuts = np.where(np.abs(period - lengths / 2) <= 0.1 * lengths, period, lengths // 2)
        dates = np.union1d(dates, (dates[:-1] + cuts)[long])


def _longest_steps(market: Market, resolved: ResolvedSet, days: int) -> Floats:
    """For each day after today, the longest step that may hold it."""
    csa, passed = resolved.csa, np.arange(1, days + 1)
    if not (csa and (csa.mpor_days or remembers(csa))):
        return np.clip(_SHARE * passed, 1, LONGEST_DAYS)
    # A margin period's risk changes over its own length, as it takes in a fixing.
    limits = np.clip(_MARGINED_SHARE * passed, 1, min(max(csa.mpor_days + 3, 8), 17))
    if not csa.initial_margin_quantile:
        return limits
    return np.minimum(limits, _for_initial_margin(csa, RoughRisk.of(market, resolved, days)))


def _for_initial_margin(csa: Csa, risk: RoughRisk) -> Floats:
    """A date's margin stands for the days around it, so steps are short where that changes fast.

    It falls over the margin period before a fixing, and at once on a foreign payment.
    """
    whole = np.maximum(risk.whole[1:], np.append(risk.whole[2:], 0.0))
    fixed = np.append(risk.fixed[1:], np.zeros(csa.mpor_days))
    coming = np.lib.stride_tricks.sliding_window_view(fixed, csa.mpor_days + 1).max(axis=1)
    speeds = np.maximum(coming / _FIXING_DAYS, risk.paid[1:] / _PAYMENT_DAYS)
    limits = np.divide(whole, speeds, out=np.full(whole.size, np.inf), where=speeds > 0)
    return np.maximum(limits, 1)
