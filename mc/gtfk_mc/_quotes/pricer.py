"""A book that is kept ready to quote proposed trades."""

import dataclasses
import math
import threading
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from gtfk import AccuracyError, InputError
from gtfk_kernels import Ints, Recent, number
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import DateLike, day_of
from gtfk_mc._dates.listed import USUAL_DATES, future_days
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.cluster import connected
from gtfk_mc._engine.local import run_work
from gtfk_mc._engine.plan import Job, Plan
from gtfk_mc._engine.runner import Runner
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import OWN
from gtfk_mc._market.market import Market, curves_of, fingerprint
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._products.observables import Bonds
from gtfk_mc._products.resolve import ResolvedSet, checked_sets, extended, resolve_sets
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._quotes.quick import Proposal, QuickQuote
from gtfk_mc._quotes.store import Store
from gtfk_mc._results.adjustments import Adjustments
from gtfk_mc._valuation.passes import Passes, Progress, checked_default_time
from gtfk_mc._valuation.routine_checks import routine_checks, warn_of_failures
from gtfk_mc._valuation.warnings import warn_of_book, warn_of_valuation

_KEPT_MODELS, _CHECK_PATHS = 6, 4096
# Paths run to a multiple of so many days, and tables reach such tenors, so that quotes share them.
_HORIZON_UNIT, _TENOR_UNIT = 1830, 380
_SOLVED_FIELDS = "fixed_rate", "spread"
_FIRST_MOVE, _SETTLED, _MOST_TRIALS = 1e-4, 1e-9, 20


class _Entry(NamedTuple):
    """A netting set's flows, and all in the market that they came from. It is their token too."""

    trades: NettingSet
    resolved: ResolvedSet
    inputs: tuple[Any, ...]
    token: object


class Pricer:
    """A book that is kept ready, so that a proposed trade costs only its own valuation.

    It keeps the fitted models. With defaults on `dates`, it also keeps the factors' paths and each
    netting set's values, unless the set has initial margin. Several threads may quote at once.

    Parameters
    ----------
    market
        Today's market.
    book
        One netting set, or several, or none. A set may hold no trades yet.
    paths, dates, default_time, seed, sampler, first_to_default, threads
        As for `incremental_xva`.
    memory
        The most bytes of paths and values to keep. Those that were used longest ago go first.
        With 0, each quote values its netting set again.
    client
        A Dask client, or a scheduler's address. No paths are then kept.
    progress
        A function that gets the fraction done, of a quote that values its netting set again.

    Raises
    ------
    InputError
        If an option is out of range, or a trade needs what the market lacks.
    """

    def __init__(
        self,
        market: Market,
        book: NettingSet | Iterable[NettingSet] = (),
        *,
        paths: int = 65_536,
        dates: str | Iterable[DateLike] | None = None,
        default_time: str | None = None,
        seed: int = 0,
        sampler: str = "sobol",
        first_to_default: bool = False,
        threads: int | None = None,
        memory: float = 2e9,
        client: Any = None,
        progress: Progress = None,
    ) -> None:
        settings = Settings.checked(market, paths, seed, sampler, threads, 0.5, first_to_default)
        self._settings = settings._replace(default_time=checked_default_time(default_time, dates))
        listed = isinstance(dates, Iterable) and not isinstance(dates, str)
        self._dates: Any = list(dates) if listed else USUAL_DATES if dates is None else dates  # type: ignore[arg-type]
        self._store = Store(number("memory", memory, 0.0) * (client is None))
        self._market, self._client, self._progress = market, client, progress
        sets = list(book) if isinstance(book, Iterable) else [book]
        self._sets = {each.name: each for each in (checked_sets(sets, market) if sets else ())}
        self._ids = {trade.id for each in sets for trade in each.trades}
        self._entries: dict[str, _Entry] = {}
        self._models = Recent[Hashable, tuple[Ints, CrossAssetModel]](_KEPT_MODELS)
        self._lattices = Recent[Hashable, CrossAssetModel](_KEPT_MODELS)
        self._lock, self._last_day = threading.RLock(), day_of(market._today)
        future_days(self._dates, market._today, self._last_day)
        self._prepare()

    @property
    def market(self) -> Market:
        """The market that quotes are in."""
        return self._market

    @property
    def book(self) -> list[NettingSet]:
        """The netting sets, with the trades that have been booked and without those removed."""
        with self._lock:
            return list(self._sets.values())

    @property
    def memory_used(self) -> int:
        """The bytes of paths and values that are kept now."""
        return self._store.bytes

    def incremental(
        self, netting_set: str | NettingSet, trades: Trade | Iterable[Trade]
    ) -> Adjustments:
        """What adding trades would change in a netting set, as `incremental_xva` gives it.

        Parameters
        ----------
        netting_set
            The name of one in the book. A new one is a `NettingSet`, or its counterparty's name.
        trades
            One trade, or several.

        Returns
        -------
        Adjustments
            The changes, with the standard errors of the changes.
        """
        with self._lock:
            market, held = self._market, self._netting_set(netting_set)
            proposed, entry = self._proposed(held, trades), self._entry(held)
        (added,) = resolve_sets([proposed], market)
        return self._quote(market, entry, added)

    def break_even(
        self, netting_set: str | NettingSet, trade: Trade, field: str | None = None
    ) -> float:
        """The fixed rate or spread at which a trade's value pays for the XVA that it adds.

        Parameters
        ----------
        netting_set
            As for `incremental`.
        trade
            Its own rate is the first guess.
        field
            The name of the term to solve for. By default `fixed_rate`, or else `spread`.

        Returns
        -------
        float
            The term at which the increment's `adjusted_value` is 0.
        """
        terms = vars(trade) if isinstance(trade, Trade) else {}
        names = [name for name, value in terms.items() if isinstance(value, float)]
        field = field or next((name for name in _SOLVED_FIELDS if name in names), None)
        if field not in names:
            raise InputError(f"field must name a number of the trade, such as one of {names}")

        def worth(term: float) -> float:
            return self.incremental(
                netting_set, dataclasses.replace(trade, **cast(Any, {field: term}))
            ).adjusted_value

        term, move = terms[field], _FIRST_MOVE * max(abs(terms[field]), 1.0)
        value = worth(term)
        for _ in range(_MOST_TRIALS):
            term, before, value = term + move, value, worth(term + move)
            if value == before:
                break
            move *= value / (before - value)
            if abs(move) < _SETTLED * max(abs(term), 1.0):
                return term + move
        raise AccuracyError(f"no {field} was found that pays for trade {trade.id}: try another")

    def add(self, netting_set: str | NettingSet, trades: Trade | Iterable[Trade]) -> None:
        """Book trades, so that later quotes count them.

        Parameters
        ----------
        netting_set, trades
            As for `incremental`.
        """
        with self._lock:
            held = self._netting_set(netting_set)
            proposed = self._proposed(held, trades)
            larger = dataclasses.replace(held, trades=[*held.trades, *proposed.trades])
            if known := self._ids.intersection(trade.id for trade in proposed.trades):
                raise InputError(f"duplicate trade id {min(known)!r}: give each its own")
            self._entry(larger)
            self._sets[held.name] = larger
            self._ids.update(trade.id for trade in larger.trades)

    def remove(self, netting_set: str, ids: str | Iterable[str]) -> None:
        """Take trades out of the book. Their netting set stays, even if it is left empty.

        Parameters
        ----------
        netting_set
            Its name.
        ids
            One trade's id, or several.
        """
        with self._lock:
            if netting_set not in self._sets:
                raise unknown("netting set", netting_set, self._sets)
            held, gone = self._sets[netting_set], {ids} if isinstance(ids, str) else set(ids)
            if missing := gone - (known := {trade.id for trade in held.trades}):
                raise unknown("trade", min(missing, key=str), known)
            left = [trade for trade in held.trades if trade.id not in gone]
            self._sets[netting_set] = dataclasses.replace(held, trades=left)
            self._ids -= gone

    def set_market(self, market: Market) -> None:
        """Quote in another market from now on. Only what depends on a change is made again.

        Parameters
        ----------
        market
            It must have all that the book needs.
        """
        if not isinstance(market, Market):
            raise InputError(f"market must be a Market, not {type(market).__name__}")
        with self._lock:
            if self._sets:
                checked_sets(self._sets.values(), market)
            future_days(self._dates, market._today, day_of(market._today))
            self._market, self._last_day = market, max(self._last_day, day_of(market._today))

    def _netting_set(self, given: str | NettingSet) -> NettingSet:
        if isinstance(given, NettingSet):
            if self._sets.get(given.name, given) is not given:
                raise InputError(f"the book has a netting set {given.name!r}: give its name alone")
            return given if given.name in self._sets else checked_sets(given, self._market)[0]
        if isinstance(given, str) and given in self._sets:
            return self._sets[given]
        if isinstance(given, str) and given in self._market.counterparties:
            return NettingSet(given, given, [])
        raise unknown("netting set", given, self._sets)

    def _proposed(self, held: NettingSet, trades: Trade | Iterable[Trade]) -> NettingSet:
        listed = list(trades) if isinstance(trades, Iterable) else [trades]
        (proposed,) = checked_sets(dataclasses.replace(held, trades=listed), self._market)
        if known := {trade.id for trade in listed}.intersection(trade.id for trade in held.trades):
            raise InputError(f"duplicate trade id {min(known)!r}: give each its own")
        return proposed

    def _entry(self, held: NettingSet) -> _Entry:
        entry, market = self._entries.get(held.name), self._market
        if entry and entry.trades is held and entry.inputs == _inputs(market, entry.resolved):
            return entry
        (resolved,) = resolve_sets([held], market)
        # An empty set's values are the same however often it is made.
        token = object() if held.trades else (held.csa, None)
        self._entries[held.name] = entry = _Entry(held, resolved, _inputs(market, resolved), token)
        return entry

    def _prepare(self) -> None:
        """Value the netting sets in turn, while another of the same size would fit."""
        entries = [self._entry(each) for each in self._sets.values() if self._keeps_paths]
        self._last_day = max([self._last_day, *(_end(each.resolved) for each in entries)])
        for entry in entries:
            used, held = self._store.bytes, entry.trades
            (nothing,) = resolve_sets([dataclasses.replace(held, trades=[])], self._market)
            proposal = Proposal(entry.token, entry.resolved, nothing, entry.resolved)
            if held.trades and proposal.adds_values:
                self._quick(self._market, proposal)
                if not used < self._store.bytes <= (self._store.most_bytes + used) / 2:
                    return

    @property
    def _keeps_paths(self) -> bool:
        return bool(self._store.most_bytes) and self._settings.default_time == "dates"

    def _quote(self, market: Market, entry: _Entry, added: ResolvedSet) -> Adjustments:
        before = entry.resolved
        proposal = Proposal(
            entry.token, before, added, extended(before, added, market, with_flows=False)
        )
        if self._keeps_paths and proposal.adds_values:
            return self._quick(market, proposal)
        after = extended(before, added, market)
        with connected(self._client) as cluster:
            sets = [before._replace(name="", references=after.references), after]
            terms = self._dates, self._settings.default_time, self._settings, cluster
            passes = Passes(market, sets, *terms, self._progress, together=True)
            for job in passes.plan.jobs:
                self._share_lattices(job.model)
            valued = passes.first()
        warn_of_valuation(valued)
        return valued.gap(after.name, valued, "")

    def _quick(self, market: Market, proposal: Proposal) -> Adjustments:
        days, model = self._model(market, proposal.after)
        if proposal.added.trade_ids:
            warn_of_book(
                market,
                [
                    proposal.after._replace(
                        flows=proposal.added.flows, trade_ids=proposal.added.trade_ids
                    )
                ],
                days,
            )
        work = QuickQuote(proposal, model, days, self._settings, self._store)
        (found,) = run_work(work, 1, self._settings, lambda _: None)
        if work.loan.new:
            # New paths get the checks of any run, on a set that has their factors and no flows.
            settings = self._settings._replace(paths=min(self._settings.paths, _CHECK_PATHS))
            plan = Plan(
                days, [Job(model, [0], [proposal.after._replace(flows=proposal.added.flows)])]
            )
            outcomes = Runner(settings, None, lambda _: None).run(Valuation, plan)
            warn_of_failures(routine_checks(market, outcomes, settings))
        return found

    def _model(self, market: Market, after: ResolvedSet) -> tuple[Ints, CrossAssetModel]:
        """With its dates. Paths do not depend on how far they run, so most quotes share one."""
        today, period = day_of(market._today), after.csa.mpor_days if after.csa else 0
        tenor = _rounded_up(max((each.tenor for each in after.bonds), default=1), _TENOR_UNIT)
        kinked = frozenset(each.rate for each in after.bonds if each.kinked)
        with self._lock:
            self._last_day = max(self._last_day, today + 1, _end(after))
            last = today + _rounded_up(self._last_day - today, _HORIZON_UNIT)

            def build() -> tuple[Ints, CrossAssetModel]:
                days = np.append(today, future_days(self._dates, market._today, last))
                bonds = [Bonds(x, last, last, tenor, kinked=x in kinked) for x in market._rates]
                (job,) = Plan.of(market, [after._replace(bonds=bonds)], days).jobs
                self._share_lattices(job.model)
                return days, job.model

            return self._models.get((id(market), period, last, tenor, kinked), build)

    def _share_lattices(self, model: CrossAssetModel) -> None:
        with self._lock:
            key = model.timeline.steps, model.timeline.nodes.tobytes()
            model.share(self._lattices.get(key, lambda: model))


def _end(resolved: ResolvedSet) -> int:
    return max([resolved.last_day, *(each.last_maturity for each in resolved.bonds)])


def _rounded_up(days: int, unit: int) -> int:
    return max(math.ceil(days / unit), 1) * unit


def _inputs(market: Market, resolved: ResolvedSet) -> tuple[Any, ...]:
    """All in the market that a set's flows depend on."""
    curves, factors = curves_of(market), resolved.factors(market) - {OWN, resolved.counterparty}
    own = {x: fingerprint(curves[x]) for x in factors if x in curves}
    recoveries = [market._credit(name).recovery for name in resolved.references if name in curves]
    names = market._rates, list(market.projections), bool(market._hurdle_rate)
    return market._today, names, own, recoveries, market.fixings, market.indices
