"""The checks that every valuation makes, from what its own tables and paths left."""

from collections.abc import Iterable

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import date_after
from gtfk_mc._engine.batch import Outcome
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import Factor, Intensity
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._results.checks import Check, closeness, worst_point
from gtfk_mc._valuation.estimates import grouped_errors

# With 16 groups behind each error, a sound mean is this far off once in a million times.
_DEVIATIONS = 8.0
# Beyond that, a mean may miss by a share of its decay, and by what so many unseen paths could do.
_SHARE, _UNSEEN_PATHS, _LEAST = 0.005, 10, 1e-5
_OPTION_LIMIT = 0.005
_OPTIONS = ["the price of an option at the money", "an option's value on the eve of its expiry"]
_MOST_WARNINGS = 5
_REMEDIES = {
    "quotes": "check that curve's quotes",
    "curve": "add paths, or lower that factor's volatility or raise its mean reversion",
    "martingale": "add paths, or lower that factor's volatility",
    "option": "options in that currency may be as far off: check its volatility and mean reversion",
    "table": "lower that factor's volatility",
}


def routine_checks(
    market: Market, outcomes: Iterable[Outcome], settings: Settings
) -> tuple[Check, ...]:
    """Each factor's worst, of each kind."""
    found = []
    for outcome in outcomes:
        for factor, sums in zip(outcome.watched, outcome.sums.means, strict=True):
            found.append(_curve_check(market, factor, outcome.watched_times, sums, settings))
        for rate, errors in outcome.option_errors.items():
            points = _OPTIONS[: len(errors)], np.array(errors), np.array(_OPTION_LIMIT)
            found.append(worst_point("option", str(rate), *points))
    worst = {check[:2]: check for check in sorted(found, key=closeness)}
    return tuple(sorted(worst.values()))


def _curve_check(
    market: Market, factor: Factor, times: Floats, sums: Floats, settings: Settings
) -> Check:
    """`sums` are by [date, scrambling]."""
    prices = curve_of(market._sources[factor]).value(times)
    limits = _DEVIATIONS * grouped_errors(sums, settings.paths) + _LEAST
    limits += _SHARE * np.minimum(prices, np.abs(1 - prices)) + _UNSEEN_PATHS / settings.paths
    weight = "survival" if isinstance(factor, Intensity) else "the discount"
    places = [f"{weight} to {date_after(market._today, t)}" for t in times]
    errors = sums.sum(axis=1) / settings.paths - prices
    return worst_point("curve", str(factor), places, errors, limits)


def warn_of_failures(checks: Iterable[Check]) -> None:
    failed = sorted((check for check in checks if not check.passed), key=closeness, reverse=True)
    for check in failed[:_MOST_WARNINGS]:
        warn(
            f"the {check.kind} check of {check.factor} failed at {check.where}, with an error of "
            f"{check.error:.1e} against a limit of {check.limit:.1e}: {_REMEDIES[check.kind]}"
        )
    if len(failed) > _MOST_WARNINGS:
        warn(f"{len(failed) - _MOST_WARNINGS:,} more checks failed: the result lists them")
