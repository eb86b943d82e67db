"""The valuation of a book: exposures, and credit and funding adjustments."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gtfk._curve import Curve
from gtfk._errors import AccuracyError, InputError, number
from gtfk._fitted import FittedModel
from gtfk._jit import Floats
from gtfk._lanes import WIDTH
from gtfk_mc._batch import Member, Outcome, Scenario, Survival, run_batch
from gtfk_mc._book import ResolvedSet, resolve_book
from gtfk_mc._dates import DateLike, date_of, years_after
from gtfk_mc._dynamics import dynamics
from gtfk_mc._factor import LONGEST_STEP, Factor, as_model
from gtfk_mc._market import OWN, Market
from gtfk_mc._paths import Driver, Timeline, step_loadings
from gtfk_mc._results import Adjustments, NettingSetResult, XvaResult, estimates
from gtfk_mc._settings import checked_run, future_days
from gtfk_mc._threads import thread_count
from gtfk_mc._trade import NettingSet
from gtfk_mc._values import value_tables

# Netting sets are taken a few at a time, which bounds the memory that their tables take.
_MOST_SETS, _MOST_ROWS = 16, 4000


def xva(
    market: Market,
    book: NettingSet | Iterable[NettingSet],
    *,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] = "1M",
    seed: int = 0,
    pfe_quantile: float = 0.95,
    first_to_default: bool = False,
    threads: int | None = None,
    progress: Callable[[float], Any] | None = None,
) -> XvaResult:
    """Exposure profiles, CVA, DVA, FCA and FBA of each netting set, with standard errors.

    `dates` is a list of exposure dates, or a step that is repeated to the book's last payment.
    With `first_to_default`, a default costs only while the other party survives. The result does
    not depend on `threads`, which by default is every core. `progress` gets the fraction done.
    """
    paths, seed = checked_run(market, paths, seed)
    threads, quantile = thread_count(threads), number("pfe_quantile", pfe_quantile, 1e-4, 1 - 1e-6)
    if not isinstance(first_to_default, bool | np.bool_):
        raise InputError(f"first_to_default must be True or False, not {first_to_default!r}")
    sets = resolve_book(book, market)
    last_day = max(each.last_day for each in sets)
    days = future_days(dates, market._today, last_day)
    horizon = float(years_after(market._today, np.array(last_day)))
    timeline = Timeline.through(years_after(market._today, days), horizon, market)

    longest_coupon = max((each.flows.ends - each.flows.fixings).max(initial=0.0) for each in sets)
    rates = Factor(
        as_model(market.rates[market.currency]), timeline.nodes, longest_coupon + LONGEST_STEP
    )
    loadings = step_loadings(market, [market._rate_factor, OWN], timeline.simulated)
    scenario = Scenario(
        timeline=timeline,
        rates=Driver(dynamics(rates, timeline.steps), loadings[0]),
        own=_survival(
            market.own.survival if market.own else Curve.flat(0.0), timeline, loadings[1]
        ),
        funding=_funding_factors(market, rates.fitted.curve, timeline.nodes[timeline.rows]),
        first_to_default=bool(first_to_default),
        pfe_quantile=quantile,
        paths=paths,
        seed=seed,
    )
    outcomes = _simulate_sets(market, sets, rates, scenario, threads, progress)

    slots = {each.name: _after_recovery(market, each, outcomes[each.name]) for each in sets}
    parts = {
        each.name: _set_result(each, outcomes[each.name], slots[each.name], scenario)
        for each in sets
    }
    by_party = defaultdict(list)
    for each in sets:
        by_party[each.counterparty].append(each.name)

    def combined(names: Iterable[str]) -> dict[str, Any]:
        npv = math.fsum(parts[name].npv for name in names)
        return estimates(npv, np.sum([slots[name] for name in names], axis=0), paths)

    return XvaResult(
        **combined(parts),
        currency=market.currency,
        paths=paths,
        seed=seed,
        pfe_quantile=quantile,
        first_to_default=scenario.first_to_default,
        dates=(market._today, *map(date_of, days)),
        counterparties={party: Adjustments(**combined(names)) for party, names in by_party.items()},
        netting_sets=parts,
    )


def _survival(source: Curve | FittedModel, timeline: Timeline, loadings: Floats) -> Survival:
    if isinstance(source, FittedModel):
        return Driver(dynamics(Factor(source, timeline.simulated), timeline.steps), loadings)
    return np.repeat(source.value(timeline.simulated)[:, None], WIDTH, axis=1)


def _funding_factors(market: Market, curve: Curve, times: Floats) -> Floats:
    spreads = np.array([market.funding.borrow_spread, market.funding.lend_spread])
    growth = np.exp(-np.diff(curve._log_value(times), prepend=0.0))
    return growth[:, None] * np.expm1(np.diff(times, prepend=0.0)[:, None] * spreads)


def _simulate_sets(
    market: Market,
    sets: list[ResolvedSet],
    rates: Factor,
    scenario: Scenario,
    threads: int,
    progress: Callable[[float], Any] | None,
) -> dict[str, Outcome]:
    timeline, done = scenario.timeline, 0

    def advance(paths: int) -> None:
        nonlocal done
        done += paths
        if progress is not None:
            progress(done / (scenario.paths * len(sets)))

    def survival_of(party: str) -> Survival:
        # No figure depends on two counterparties, so all can take the same stream of normals.
        names = [market._rate_factor, OWN, f"CR:{party}"]
        loadings = step_loadings(market, names, timeline.simulated)[2]
        return _survival(market.counterparties[party].survival, timeline, loadings)

    ordered = sorted(sets, key=lambda each: each.counterparty)
    size = max(1, min(_MOST_SETS, _MOST_ROWS // timeline.nodes.size))
    outcomes: dict[str, Outcome] = {}
    for first in range(0, len(ordered), size):
        batch = ordered[first : first + size]
        parties = {party: survival_of(party) for party in {each.counterparty for each in batch}}
        tables = value_tables([each.flows for each in batch], rates, timeline)
        members = [
            Member(table, parties[each.counterparty])
            for table, each in zip(tables, batch, strict=True)
        ]
        results = run_batch(scenario, members, threads, advance)
        outcomes.update(zip((each.name for each in batch), results, strict=True))
    return outcomes


def _after_recovery(market: Market, resolved: ResolvedSet, outcome: Outcome) -> Floats:
    theirs = market.counterparties[resolved.counterparty].recovery
    ours = market.own.recovery if market.own else 1.0
    return outcome.sums.slots * np.array([[1 - theirs], [1 - ours], [1.0], [1.0]])


def _set_result(
    resolved: ResolvedSet, outcome: Outcome, slots: Floats, scenario: Scenario
) -> NettingSetResult:
    if not (np.isfinite(slots).all() and np.isfinite(outcome.sums.profiles).all()):
        raise AccuracyError(f"the values of {resolved.name} overflow: lower the volatilities")
    npv, paths = math.fsum(resolved.trade_npv.values()), scenario.paths
    moments, pfe = np.zeros((4, scenario.timeline.rows.size)), np.zeros(scenario.timeline.rows.size)
    live = outcome.quantiles.size
    moments[:, :live], pfe[:live] = outcome.sums.profiles.T / paths, outcome.quantiles
    moments[0, 0], moments[2, 0], pfe[0] = max(0.0, npv), max(0.0, -npv), npv
    errors = np.sqrt(np.maximum(moments[1::2] - moments[::2] ** 2, 0.0) / (paths - 1))
    if (slots[:2].sum(axis=1) < -1e-9 * np.abs(slots).sum()).any():
        logging.getLogger("gtfk").warning(
            "gtfk: %s has a negative CVA or DVA, because a Gaussian intensity goes below 0. "
            "Black-Karasinski and GARCH keep it positive.",
            resolved.name,
        )
    return NettingSetResult(
        **estimates(npv, slots, paths),
        counterparty=resolved.counterparty,
        trade_npv=resolved.trade_npv,
        epe=moments[0],
        ene=moments[2],
        pfe=np.maximum(pfe, 0.0),
        epe_error=errors[0],
        ene_error=errors[1],
    )
