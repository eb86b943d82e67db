"""A book's regulatory capital today."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.names import Choices, unknown
from gtfk_mc._basics.warnings import kept_warnings, warn
from gtfk_mc._capital.basic import basic_approach
from gtfk_mc._capital.exposure import SetExposure, exposure_of
from gtfk_mc._capital.sensitivities import RegulatoryBook
from gtfk_mc._capital.standardised import sa_cva
from gtfk_mc._dates.days import DateLike
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.resolve import ResolvedSet, checked_sets, resolve_sets
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._results.capital import CapitalResult, CvaSensitivity
from gtfk_mc._saccr.terms import rules_of, terms_of
from gtfk_mc._valuation.passes import Passes, Progress
from gtfk_mc._valuation.today import values_today

_APPROACHES = Choices("ba_cva", "sa_cva")
_MARGIN_PATHS, _TRADES_AT_ONCE = 256, 2000


def capital(
    market: Market,
    book: NettingSet | Iterable[NettingSet],
    *,
    approaches: Iterable[str] | None = None,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] | None = None,
    default_time: str | None = None,
    seed: int = 0,
    sampler: str = "sobol",
    threads: int | None = None,
    client: Any = None,
    progress: Progress = None,
) -> CapitalResult:
    """Each netting set's exposure at default under SA-CCR, and the book's CVA capital.

        EAD = 1.4 (replacement cost + multiplier · add-on)

    Parameters
    ----------
    market
        Today's market. Its `capital` names any other rules, and the hedges.
    book
        One netting set, or several.
    approaches
        Among "ba_cva" and "sa_cva"; or none, for SA-CCR alone. By default each is found if the
        market has the sectors, ratings and buckets that it needs.
    paths, dates, default_time, seed, sampler, threads, client, progress
        As for `risk`, which finds SA-CVA's sensitivities.

    Returns
    -------
    CapitalResult
        The figures, and the rows that they come from.

    Raises
    ------
    InputError
        If an option is out of range, or the market lacks a term that is needed.
    """
    settings = Settings.checked(market, paths, seed, sampler, threads)
    if not isinstance(approaches, Iterable | None):
        raise InputError("approaches must be a list of names, such as ['ba_cva']")
    listed = [approaches] if isinstance(approaches, str) else approaches
    chosen = None if listed is None else {_APPROACHES("approach", each) for each in listed}
    with kept_warnings() as warnings:
        sets = checked_sets(book, market)
        hedges, exposures, extent = _hedges(market, sets), list[SetExposure](), list[ResolvedSet]()
        plain = market._without_kva()
        for batch in _batches(sets):
            resolved = resolve_sets(batch, plain)
            values, margins = (
                values_today(plain, resolved),
                _initial_margins(plain, resolved, settings),
            )
            for each, held in zip(batch, resolved, strict=True):
                npv = float(values[held.first_trade :][: len(each.trades)].sum())
                exposures.append(exposure_of(market, each, npv, margins.get(each.name, 0.0)))
                extent.append(held._replace(flows=Flows()))
        wholes = {each.whole.netting_set: each.whole for each in exposures}
        is_classed = any(market.counterparties[each.counterparty].sector for each in sets)

        def tried(name: str, job: functools.partial[Any]) -> Any:
            if chosen is not None:
                return job() if name in chosen else None
            try:
                return job() if is_classed else None
            except InputError as error:
                warn(f"{name.upper().replace('_', '-')} is left out: {error}")
                return None

        basic = tried("ba_cva", functools.partial(basic_approach, market, wholes.values(), hedges))
        regulatory = tried(
            "sa_cva", functools.partial(RegulatoryBook, market, sets, extent, hedges)
        )
        standard = None
        if regulatory:
            options: dict[str, Any] = {
                "paths": paths,
                "dates": dates,
                "default_time": default_time,
                "seed": seed,
            }
            options |= {
                "sampler": sampler,
                "threads": threads,
                "client": client,
                "progress": progress,
            }
            sources = regulatory.sensitivities(options)
            rows = [CvaSensitivity._make((*each[:4], each.cva, each.hedge)) for each in sources]
            standard = sa_cva(market, rows)._replace(sources=tuple(sources))
            warnings += regulatory.warnings
    return CapitalResult(
        asof=market._today,
        currency=market.currency,
        rules=rules_of(market)["name"],
        netting_sets=wholes,
        hedging_sets=tuple(row for each in exposures for row in each.hedging_sets),
        buckets=tuple(row for each in exposures for row in each.buckets),
        trades=tuple(row for each in exposures for row in each.trades),
        ba_cva=basic,
        sa_cva=standard,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _batches(sets: list[NettingSet]) -> Iterator[list[NettingSet]]:
    """The flows of a few sets fit the processor's cache, and need not be kept."""
    first = trades = 0
    for stop, each in enumerate(sets, 1):
        if (trades := trades + len(each.trades)) >= _TRADES_AT_ONCE or stop == len(sets):
            yield sets[first:stop]
            first, trades = stop, 0


def _hedges(market: Market, sets: list[NettingSet]) -> list[Trade]:
    ids = dict.fromkeys(terms_of(market).hedges)
    trades = {trade.id: trade for each in sets for trade in each.trades} if ids else {}
    for name in (each for each in ids if each not in trades):
        raise InputError(f"hedges: {unknown('trade', name, trades)}")
    return [trades[name] for name in ids]


def _initial_margins(
    market: Market, sets: list[ResolvedSet], settings: Settings
) -> dict[str, float]:
    """What each set that has any receives today, by the simulation's own margin model."""
    if not (margined := [each for each in sets if each.csa and each.csa.initial_margin_quantile]):
        return {}
    settings = settings._replace(paths=_MARGIN_PATHS, with_checks=False)
    passes = Passes(market, margined, "5Y", "dates", settings, None, None)
    outcomes = passes.run(Valuation, passes.plan, passes.settings)
    pairs = zip(margined, outcomes, strict=True)
    return {each.name: float(x.sums.margins[0, 0]) / _MARGIN_PATHS for each, x in pairs}
