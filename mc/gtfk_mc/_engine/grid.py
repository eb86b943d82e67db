"""The dates that are simulated under daily defaults. All days here count from today.

Each month is halved until its steps are short enough. Netting sets with the same limits on their
steps have the same dates, and share their lattices and paths. So a set takes one of a few limits
for its whole life. Only initial margin, which costs more than the paths, gets dates of its own.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import add_months, day_of
from gtfk_mc._engine.rough_risk import RoughModel, RoughRisk
from gtfk_mc._exposure.collateral import remembers
from gtfk_mc._market.market import Market
from gtfk_mc._products.clauses import Terminated
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.prices import Converted
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._products.trades.price_options import PriceOption

LONGEST_DAYS = 31
_LIMITS = LONGEST_DAYS, 17, 8, 4, 2, 1
# An exposure's spread grows as √t, so a step is at most such a share of the time from today.
_SHARE, _MARGINED_SHARE = 1 / 12, 1 / 24
# A hedged value's spread is younger than that, but its coupons make it at least so many days old.
# Steps may be this share of its age, in the root mean square.
_LEAST_AGE, _SHARE_OF_AGE = 15, 0.15
# Interpolation between dates may miss a margin period's deviation by this share, on average.
_MISS = 0.015
# A set that fails those two is of an odd kind, and must then meet them so many times over.
_STRICTNESS = 2.5
# The longest steps under a minimum transfer: for a few names' CDS under initial margin; and where
# options are this share of the variance, and the transfer is over so many days' variance.
_JUMP_DAYS, _FEW_NAMES = 2, 8
_SKEW_DAYS, _OPTION_SHARE, _LARGE_TRANSFER_DAYS = 4, 0.25, 4
_STEPS_A_RESET = 10
# Under initial margin, a step is at most so many days over the share of the deviation that ends.
_FIXING_DAYS, _PAYMENT_DAYS = 0.5, 0.1


def with_grids(
    market: Market, sets: list[ResolvedSet], reported: Ints, together: bool
) -> list[ResolvedSet]:
    """Each set with its grid, which takes in the `reported` days. All have one if `together`."""
    today = day_of(market._today)
    last_day = max(1, *(each.last_day - today for each in sets))
    months = add_months(np.array(today), np.arange(last_day // 28 + 2)) - today
    months = months[: np.searchsorted(months, last_day) + 1]
    model, limits = RoughModel(market, last_day / 365), []
    for each in sets:
        own = months[: np.searchsorted(months, max(each.last_day - today, 1)) + 1]
        risk = model.risk(each.flows, max(each.last_day - today, 1))
        limits.append(_longest_steps(each, risk, own, int(months[-1])).astype(np.int8))
        if each.jumping:
            # A default up to the eve of a fixing moves it, and a later one does not.
            fixings = np.fromiter(_price_fixings(each.flows), np.int64) - today
            limits[-1][fixings[fixings > 0] - 1] = 1
    limits = [np.min(limits, axis=0)] * len(sets) if together else limits
    groups = defaultdict(list)
    for k, (each, limit) in enumerate(zip(sets, limits, strict=True)):
        groups[each.csa.mpor_days if each.csa else 0, limit.tobytes()].append(k)
    found = list(sets)
    for (period, _), group in groups.items():
        dates = _halved(months, limits[group[0]], period)
        last = np.searchsorted(dates, max(sets[k].last_day for k in group) - today)
        grid = np.union1d(dates[: last + 1], reported)
        for k in group:
            found[k] = sets[k]._replace(grid=grid)
    return found


def _halved(dates: Ints, limits: np.ndarray, period: int) -> Ints:
    """limits[d − 1] is the longest step that may hold the day d.

    A cut near the middle goes a margin period from the start, where paths stop anyway.
    """
    while True:
        lengths = np.diff(dates)
        long = lengths > np.minimum.reduceat(limits[: dates[-1]], dates[:-1])
        if not long.any():
            return dates
        cuts = np.where(np.abs(period - lengths / 2) <= 0.1 * lengths, period, lengths // 2)
        dates = np.union1d(dates, (dates[:-1] + cuts)[long])


def _longest_steps(resolved: ResolvedSet, risk: RoughRisk, months: Ints, days: int) -> Floats:
    """For each of so many days. `months` and the `risk` end with the set's own life."""
    csa, passed = resolved.csa, np.arange(1, days + 1)
    period, is_margined = csa.mpor_days if csa else 0, bool(csa and csa.mpor_days) or remembers(csa)
    sees_level = not (csa and period) or remembers(csa) or csa.threshold or csa.own_threshold
    ages, moves, strictness = _ages(risk), _period_deviations(risk, period), 1.0
    most = _for_transfers(csa, risk, len(resolved.references)) if csa else LONGEST_DAYS
    most = min(most, _for_resets(resolved.flows))
    for longest in (
        each for each in (_LIMITS[1:] if is_margined else _LIMITS[:-1]) if each <= most
    ):
        limits = np.clip(passed * (_MARGINED_SHARE if is_margined else _SHARE), 1, longest)
        young = np.sqrt(np.mean((limits[: ages.size] / ages) ** 2)) if sees_level else 0.0
        miss = _miss(moves, _halved(months, limits, period)) if period else 0.0
        if strictness * max(young / _SHARE_OF_AGE, miss / _MISS) <= 1:
            break
        strictness = _STRICTNESS
    if csa and csa.initial_margin_quantile:
        limits[: ages.size] = np.minimum(limits[: ages.size], _for_initial_margin(csa, risk))
    return limits


def _price_fixings(flows: Flows) -> Iterator[int]:
    """The days on which prices fix."""
    for _, claim in flows.claims:
        if isinstance(claim, Terminated):
            yield from _price_fixings(claim.flows)
        elif isinstance(claim, Converted):
            yield from claim.fixings.tolist()
        elif isinstance(claim, PriceOption):
            yield claim.expiry


def _for_transfers(csa: Csa, risk: RoughRisk, references: int) -> int:
    """Between dates, a minimum transfer is tested on a Brownian path, with no skew or jumps."""
    transfer, variance = max(csa.mta, csa.own_mta or 0.0), risk.whole.sum()
    if transfer and csa.initial_margin_quantile and 0 < references <= _FEW_NAMES:
        return _JUMP_DAYS
    is_large = transfer**2 * variance > _LARGE_TRANSFER_DAYS * (risk.whole**2).sum()
    return _SKEW_DAYS if is_large and risk.options > _OPTION_SHARE * variance else LONGEST_DAYS


def _for_resets(flows: Flows) -> int:
    """An exposure starts again from nothing on each reset of a notional, and grows as √t."""
    most = LONGEST_DAYS
    for _, claim in flows.claims:
        if isinstance(claim, Terminated):
            most = min(most, _for_resets(claim.flows))
        elif isinstance(claim, Converted) and claim.fixings.size > 1:
            most = min(most, max(int(np.median(np.diff(claim.fixings))) // _STEPS_A_RESET, 2))
    return most


def _sums_ahead(values: Floats, days: int) -> Floats:
    """Of each entry's next so many."""
    sums = np.cumsum(values)
    return sums[np.minimum(np.arange(sums.size) + days, sums.size - 1)] - sums


def _ages(risk: RoughRisk) -> Floats:
    """For each later day: in how many days its month's moves of rates would make its level."""
    month = _sums_ahead(np.append(np.zeros(15), risk.of_rates), 30)[1 : risk.whole.size] / 30
    ages = np.divide(risk.level[1:], month, out=np.full(month.size, np.inf), where=month > 0)
    return _LEAST_AGE + ages


def _period_deviations(risk: RoughRisk, period: int) -> Floats:
    return np.sqrt(_sums_ahead(risk.whole, period))


def _miss(values: Floats, dates: Ints) -> float:
    """The mean error of interpolating daily values from the dates, as a share of their mean."""
    known = np.append(values, 0.0)[np.minimum(dates, values.size)]
    return float(
        np.abs(np.interp(np.arange(values.size), dates, known) - values).sum()
        / (values.sum() or 1.0)
    )


def _for_initial_margin(csa: Csa, risk: RoughRisk) -> Floats:
    """A date's margin stands for the days around it, so steps are short where that changes fast.

    It falls over the margin period before a fixing, and at once on a foreign payment.
    """
    whole = np.maximum(risk.whole[1:], np.append(risk.whole[2:], 0.0))
    fixed = np.append(risk.fixed[1:], np.zeros(csa.mpor_days))
    coming = np.lib.stride_tricks.sliding_window_view(fixed, csa.mpor_days + 1).max(axis=1)
    ending = np.maximum(coming / _FIXING_DAYS**2, risk.paid[1:] / _PAYMENT_DAYS**2)
    squares = np.divide(whole, ending, out=np.full(whole.size, np.inf), where=ending > 0)
    return np.maximum(np.sqrt(squares), 1)
