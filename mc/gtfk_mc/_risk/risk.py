"""The sensitivities of a book's adjustments, and its stress scenarios."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gtfk import AccuracyError, InputError
from gtfk_kernels import BLOCK, Floats
from gtfk_mc._basics.limits import MOST_PATHS
from gtfk_mc._basics.names import Choices, flag
from gtfk_mc._basics.warnings import kept_warnings
from gtfk_mc._dates.days import DateLike
from gtfk_mc._engine.adjoint import Adjoint
from gtfk_mc._engine.batch import Outcome
from gtfk_mc._engine.cluster import connected
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import OWN, Correlation, Factor, Intensity
from gtfk_mc._market.market import Market
from gtfk_mc._market.quoted import calibration_of
from gtfk_mc._measures.adjustments import DEFAULTS, MEASURES, TO_TOTALS, TOTALS, losses
from gtfk_mc._products.resolve import ResolvedSet, checked_sets, resolve_sets
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._results.risk import KINDS, RiskResult, Sensitivity
from gtfk_mc._risk.buckets import Buckets, Effects
from gtfk_mc._risk.bumps import add_effects, by_scrambling, rounds_of
from gtfk_mc._risk.model_bumps import add_model_effects
from gtfk_mc._risk.parameters import POINT, Key, Parameters, parameters_of
from gtfk_mc._risk.scenarios import Scenario, stressed
from gtfk_mc._risk.warnings import warn_of_adjoint, warn_of_fits
from gtfk_mc._sampling.sobol import SCRAMBLINGS
from gtfk_mc._valuation.explain import Explainer
from gtfk_mc._valuation.heavy_tails import measure_factors, widened
from gtfk_mc._valuation.passes import Passes, Progress
from gtfk_mc._valuation.summary import Valued
from gtfk_mc._valuation.warnings import warn_of_result, warn_of_valuation

_METHODS = Choices("adjoint", "bump")
_ADJOINT_KINDS = ("zero_rate", "hazard", "quote", "fx_spot", "recovery_at_quotes")
_BUILDS_ON = {"recovery_at_quotes": "recovery", "vol_quote": "volatility"}
# Each scrambling takes whole blocks. An adjoint costs about so many valuations.
_PATH_UNIT, _ADJOINT_COST = BLOCK * SCRAMBLINGS, 3
_FIGURES = (*TOTALS, *(f"{name}_error" for name in TOTALS))


def risk(
    market: Market,
    book: NettingSet | Iterable[NettingSet],
    *,
    kinds: Iterable[str] | None = None,
    method: str = "adjoint",
    scenarios: Mapping[str, Scenario] | None = None,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] | None = None,
    default_time: str | None = None,
    seed: int = 0,
    sampler: str = "sobol",
    pfe_quantile: float = 0.95,
    first_to_default: bool = False,
    explain: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: Progress = None,
) -> RiskResult:
    """Sensitivities by netting set, with standard errors, and the effect of each scenario.

    A sensitivity is the first-order change in each adjustment when one parameter rises.

    Parameters
    ----------
    market
        Today's market.
    book
        One netting set, or several.
    kinds
        Among zero_rate, hazard, quote, fx_spot, recovery, recovery_at_quotes, volatility,
        vol_quote, mean_reversion and correlation; by default all.
    method
        With "adjoint", the models' parameters are bumped together on one more pass of the paths.
        With "bump", each bucket of every kind takes two whole valuations.
    scenarios
        By name. A scenario is like `{"zero_rate": {"IR:USD": 0.01}}`.
    paths
        The number of paths, which is rounded up to a multiple of 4,096.
    dates
        Those of the exposure profiles: a list, or a step that is repeated to the book's last
        payment. By default they are monthly.
    default_time
        "daily" for a default, a funding charge and a margin call on each calendar day, or "dates"
        for those on `dates` only. It is "daily" if no `dates` are given, and else "dates".
    seed
        That of the random numbers.
    sampler
        "sobol", for scrambled Sobol numbers with a Brownian bridge, or "pseudo".
    pfe_quantile
        The quantile of exposure that is reported as the PFE.
    first_to_default
        With it, a default costs only while the other party survives.
    explain
        Whether to add what wrong-way risk and collateral change, the trades' contributions, and
        checks of the run.
    threads
        By default every core. The result does not depend on it.
    client
        A Dask client, or a scheduler's address. The result does not depend on it.
    progress
        A function that gets the fraction done.

    Returns
    -------
    RiskResult
        The sensitivities, each scenario's changes, and the valuation itself.

    Raises
    ------
    InputError
        As for `xva`, or if a scenario or a bump takes a parameter out of its range.
    AccuracyError
        As for `xva`, or if the sensitivities overflow.
    """
    settings = Settings.checked(
        market, paths, seed, sampler, threads, pfe_quantile, first_to_default
    )
    units = min(-(-settings.paths // _PATH_UNIT), MOST_PATHS // _PATH_UNIT)
    settings = settings._replace(paths=units * _PATH_UNIT, explain=flag("explain", explain))
    if not isinstance(scenarios, Mapping | None) or not isinstance(kinds, Iterable | None):
        raise InputError("kinds must be a list of names, and scenarios a dict by name")
    listed = KINDS.names if kinds is None else [kinds] if isinstance(kinds, str) else kinds
    chosen, method = {KINDS("kind", each) for each in listed}, _METHODS("method", method)
    markets = {name: stressed(market, name, each) for name, each in (scenarios or {}).items()}
    with connected(client) as cluster, kept_warnings() as warnings:
        sets = checked_sets(book, market)
        passes = Passes(
            market, resolve_sets(sets, market), dates, default_time, settings, cluster, progress
        )
        found = _RiskRun(sets, passes).result(chosen, method, markets)
    return dataclasses.replace(found, xva=dataclasses.replace(found.xva, warnings=tuple(warnings)))


class _RiskRun:
    def __init__(self, book: list[NettingSet], passes: Passes) -> None:
        self._book, self._passes = book, passes
        self._market, self._sets, self._settings = passes.market, passes.sets, passes.settings

    def result(self, kinds: set[str], method: str, markets: dict[str, Market]) -> RiskResult:
        market, every, adjoint = self._market, parameters_of(self._market), method == "adjoint"
        asked = {key for key in every if key[0] in kinds}
        needed = asked | {
            (_BUILDS_ON[kind], state)
            for kind, factor in asked
            if adjoint and kind in _BUILDS_ON
            for state in market._states(factor)
        }
        wanted = {key: each for key, each in every.items() if key in needed}
        rounds = rounds_of(market, wanted, self._users(wanted, adjoint))
        reverses = adjoint and not kinds.isdisjoint(_ADJOINT_KINDS)
        explainer = Explainer(self._passes) if self._settings.explain else None
        self._passes.expect(
            len(self._sets) * (1 + _ADJOINT_COST * reverses + len(markets))
            + 2 * sum(len(bump.sets) for bumps in rounds for bump in bumps)
            + (explainer.work if explainer else 0)
        )

        valuation = (base := self._passes.first()).result()
        warn_of_valuation(base)
        warn_of_result(market, valuation)
        warn_of_fits(market, self._sets)
        if adjoint and not kinds.isdisjoint(("zero_rate", "quote")):
            warn_of_adjoint(market, self._book, self._sets)
        effects = self._by_adjoint(wanted) if reverses else [{} for _ in self._sets]
        for bumps in add_model_effects(self._passes, rounds, effects) if adjoint else rounds:
            add_effects(market, bumps, self._revalued, effects)
        if adjoint:
            _add_vol_quotes(market, wanted, effects)
        total: Effects = {}
        for resolved, of_set in zip(self._sets, effects, strict=True):
            if adjoint:
                _add_recoveries(resolved, base.outcomes[resolved.name], wanted, of_set)
            widths = _by_total(measure_factors(*base.error_factors[resolved.name]))
            for key, each in of_set.items():
                of_set[key] = widened(each, widths, np.ones(SCRAMBLINGS, int))
                total[key] = total.get(key, 0.0) + of_set[key]
        shown = {key: (k, each) for k, (key, each) in enumerate(wanted.items()) if key[0] in kinds}
        factors = [key[1] for key in every] + [Correlation.of(*x) for x in market._correlations]
        by_set, numbers = zip(self._sets, effects, strict=True), range(len(self._sets))
        return RiskResult(
            method=method,
            xva=explainer.explained(base, valuation) if explainer else valuation,
            sensitivities=self._rows(total, shown),
            netting_sets={each.name: self._rows(of_set, shown) for each, of_set in by_set},
            scenarios={name: self._valued(x, numbers).less(base) for name, x in markets.items()},
            _factors=tuple(dict.fromkeys(map(str, factors))),
        )

    def _users(self, wanted: dict[Key, Parameters], adjoint: bool) -> dict[Key, frozenset[int]]:
        """The netting sets to value again, for each key that is bumped."""
        users = defaultdict(set)
        references = {name for each in self._sets for name in each.references}
        for k, each in enumerate(self._sets):
            for factor in each.factors(self._market):
                users[factor].add(k)
        for pair in self._market._correlations:
            users[Correlation.of(*pair)] = users[pair[0]] & users[pair[1]]
        following = defaultdict[Factor, set[int]](set)
        for name, (source, _) in self._market._proxies.items():
            following[source] |= users[name]
        found, every_set = {}, range(len(self._sets))
        for kind, factor in wanted:
            # A recovery that no CDS refers to only scales an adjustment.
            exact = kind in (*_ADJOINT_KINDS, *_BUILDS_ON)
            exact |= kind == "recovery" and factor not in references
            if not (adjoint and exact):
                # Other curves may be built on a rate's or an index's quotes.
                is_shared = kind == "quote" and not isinstance(factor, Intensity)
                its_users = users[factor] | (following[factor] if kind in _ADJOINT_KINDS else set())
                found[kind, factor] = frozenset(every_set if is_shared else its_users)
        return found

    def _by_adjoint(self, wanted: dict[Key, Parameters]) -> list[Effects]:
        sampler = self._settings.sampler._replace(blocks_each=self._settings.paths // _PATH_UNIT)
        plan = self._passes.plan_for(self._market, self._sets, most_sets=1)
        settings = self._settings._replace(sampler=sampler)
        adjoints = self._passes.run(Adjoint, plan, settings, _ADJOINT_COST)
        buckets, effects = Buckets(self._market, wanted), []
        for resolved, bars in zip(self._sets, adjoints, strict=True):
            loss = _by_total(losses(self._market, resolved.counterparty.name)[:, 0])[:, None]
            effects.append(buckets.effects({factor: bar * loss for factor, bar in bars.items()}))
        return effects

    def _valued(self, market: Market, numbers: Iterable[int]) -> Valued:
        return self._passes.again(market, resolve_sets([self._book[k] for k in numbers], market))

    def _revalued(self, market: Market, numbers: list[int]) -> list[Floats]:
        return list(map(by_scrambling, self._valued(market, numbers).slots.values()))

    def _rows(
        self, effects: Effects, shown: dict[Key, tuple[int, Parameters]]
    ) -> tuple[Sensitivity, ...]:
        rows = []
        for key in sorted(effects.keys() & shown.keys(), key=lambda key: shown[key][0]):
            (kind, factor), (labels, rise) = key, shown[key][1]
            samples = effects[key] * SCRAMBLINGS / self._settings.paths
            if not np.isfinite(samples).all():
                raise AccuracyError(f"the slopes to {factor} overflow: lower the volatilities")
            errors = samples.std(axis=2, ddof=1) / np.sqrt(SCRAMBLINGS)
            figures = np.hstack((samples.mean(axis=2) + 0.0, errors)).tolist()
            for label, row in zip(labels, figures, strict=True) if samples.any() else ():
                named = dict(zip(_FIGURES, row, strict=True))
                rows.append(Sensitivity(kind, str(factor), label, rise, **named))
        return tuple(rows)


def _by_total(values: Floats) -> Floats:
    """The largest among each total's measures."""
    return (np.abs(TO_TOTALS) * values).max(axis=1)


def _add_vol_quotes(market: Market, wanted: dict[Key, Parameters], effects: list[Effects]) -> None:
    """By the chain rule, from the effects of σ's steps."""
    for kind, factor in wanted:
        if kind == "vol_quote" and (calibrated := calibration_of(market._models[factor])):
            shares = calibrated.slopes() * calibrated.rise / wanted["volatility", factor].rise
            keys = [("volatility", state) for state in market._states(factor)]
            for of_set in (each for each in effects if keys[0] in each):
                steps = np.concatenate([of_set[key] for key in keys])
                of_set[kind, factor] = np.einsum("sq,smk->qmk", shares, steps)


def _add_recoveries(
    resolved: ResolvedSet, outcome: Outcome, wanted: dict[Key, Parameters], effects: Effects
) -> None:
    """A party's recovery only scales the measures that weigh its default."""
    for side, party in (("theirs", resolved.counterparty), ("ours", OWN)):
        if ("recovery", party) in wanted:
            scaled = np.array([[getattr(each, side) == DEFAULTS] for each in MEASURES])
            effects["recovery", party] = -POINT * by_scrambling(outcome.sums.slots * scaled)[None]
    for (kind, factor), effect in effects.items():
        if kind == "recovery_at_quotes":
            effect += effects.get(("recovery", factor), 0.0)
