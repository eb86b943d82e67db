"""From netting sets' sums to their results."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

import gtfk
from gtfk import AccuracyError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import date_of, years_after
from gtfk_mc._engine.batch import Outcome
from gtfk_mc._engine.settings import Settings
from gtfk_mc._exposure.collateral import called_for
from gtfk_mc._market.market import Market
from gtfk_mc._measures.adjustments import losses
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._results.adjustments import Adjustments, Change
from gtfk_mc._results.checks import Check
from gtfk_mc._results.valuation import NettingSetResult, XvaResult
from gtfk_mc._valuation.estimates import NAMES, estimates, group_sizes, standard_errors, with_totals
from gtfk_mc._valuation.heavy_tails import error_factors, measure_factors, widened
from gtfk_mc._valuation.routine_checks import routine_checks


def check_finite(name: str, *sums: Floats) -> None:
    if not all(np.isfinite(each).all() for each in sums):
        raise AccuracyError(f"the values of {name} overflow: lower the volatilities")


class Valued:
    """Netting sets with their sums. `slots[name]` holds a set's adjustments, summed by slot.

    `error_factors[name]` widen the errors of what they owe us, and of what we owe.
    """

    def __init__(
        self,
        market: Market,
        sets: list[ResolvedSet],
        outcomes: list[Outcome],
        days: Ints,
        settings: Settings,
    ) -> None:
        self._market, self._days, self.settings = market, days, settings
        self._dates = tuple(map(date_of, days))
        self._sets = {each.name: each for each in sets}
        self.outcomes = dict(zip(self._sets, outcomes, strict=True))
        self.slots: dict[str, Floats] = {}
        self.error_factors: dict[str, tuple[float, float]] = {}
        for each, (sums, *_) in zip(sets, outcomes, strict=True):
            check_finite(each.name, sums.slots, sums.squares)
            self.slots[each.name] = sums.slots * losses(market, each.counterparty.name)
            self.error_factors[each.name] = error_factors(market, each, sums, settings)

    @functools.cached_property
    def checks(self) -> tuple[Check, ...]:
        return routine_checks(self._market, self.outcomes.values(), self.settings)

    def npv(self, name: str) -> float:
        return math.fsum(self.outcomes[name].trade_values.values())

    def _widened(self, name: str, slots: Floats) -> Floats:
        """A set's slots, or a change in them, with the scatter that its errors should show."""
        factors = measure_factors(*self.error_factors[name])
        return widened(slots, factors, group_sizes(self.settings.paths, slots.shape[-1]))

    def result(self) -> XvaResult:
        settings, by_party = self.settings, defaultdict(list)
        for name, each in self._sets.items():
            by_party[each.counterparty.name].append(name)
        return XvaResult(
            **self._combined(self._sets),
            currency=self._market.currency,
            paths=settings.paths,
            seed=settings.sampler.seed,
            sampler=settings.sampler.kind,
            pfe_quantile=settings.pfe_quantile,
            first_to_default=settings.first_to_default,
            default_time=settings.default_time,
            version=gtfk.__version__,
            dates=self._dates,
            checks=self.checks,
            counterparties={k: Adjustments(**self._combined(x)) for k, x in by_party.items()},
            netting_sets={name: self.netting_set(name) for name in self._sets},
        )

    def _combined(self, names: Iterable[str]) -> dict[str, Any]:
        slots = np.sum([self._widened(name, self.slots[name]) for name in names], axis=0)
        return estimates(math.fsum(map(self.npv, names)), slots, self.settings)

    def _difference(self, other: "Valued", pairs: list[tuple[str, str]]) -> dict[str, Any]:
        """Summed over pairs of a set's name here and its name in `other`."""
        gaps = [self._widened(a, self.slots[a] - other.slots[b]) for a, b in pairs]
        npv = math.fsum(self.npv(a) - other.npv(b) for a, b in pairs)
        return estimates(npv, np.sum(gaps, axis=0), self.settings)

    def gap(self, name: str, other: "Valued", other_name: str) -> Adjustments:
        return Adjustments(**self._difference(other, [(name, other_name)]))

    def less(self, other: "Valued") -> Change:
        """Over the netting sets that `other` holds."""
        gaps = {name: self.gap(name, other, name) for name in other.slots}
        return Change(**self._difference(other, [(x, x) for x in gaps]), netting_sets=gaps)

    def unlinked(self, sets: list[ResolvedSet]) -> "Valued":
        """Those sets of an explained run, with no correlation on the parties' credit."""
        own = [self.outcomes[each.name] for each in sets]
        outcomes = [x._replace(sums=x.sums._replace(slots=x.sums.unlinked)) for x in own]
        return Valued(self._market, sets, outcomes, self._days, self.settings)

    def netting_set(self, name: str) -> NettingSetResult:
        resolved, outcome, settings = self._sets[name], self.outcomes[name], self.settings
        sums, days, npv, live = outcome.sums, self._days, self.npv(name), outcome.quantiles.size

        def profiles(values: Floats) -> Floats:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, days.size - live)])

        epe, ene = exposures = profiles(sums.exposures.sum(axis=2)) / settings.paths
        received, posted = profiles(sums.margins) / settings.paths
        collateral = profiles(sums.collateral) / settings.paths
        pfe, pfe_error = profiles(outcome.quantiles), profiles(outcome.quantile_errors)
        csa, held = resolved.csa, collateral[0]
        if csa and csa.opening_balance is not None:
            held = csa.opening_balance + csa._held_apart
        elif csa and abs(held - csa._held_apart) > 1e-9 * abs(held):
            # The paths called on the tables' value, which is not quite today's exact one.
            held = collateral[0] = called_for(csa, npv) + csa._held_apart
        epe[0] = pfe[0] = max(0.0, npv - held - received[0])
        ene[0], pfe_error[0] = max(0.0, held - npv - posted[0]), 0.0
        if settings.sampler.kind == "sobol":
            errors = profiles(standard_errors(sums.exposures, settings))
        else:
            variances = profiles(sums.squares) / settings.paths - exposures**2
            errors = np.sqrt(np.maximum(variances, 0.0) / (settings.paths - 1))
        errors *= np.array(self.error_factors[name])[:, None]
        exposed = epe[:live], days[:live]
        if count := outcome.daily_epe.size:
            exposed = (
                np.append(epe[0], outcome.daily_epe[1:] / settings.paths),
                days[0] + np.arange(count),
            )
        numbered = enumerate(resolved.trade_ids, resolved.first_trade)
        return NettingSetResult(
            **estimates(npv, self._widened(name, self.slots[name]), settings),
            name=name,
            counterparty=resolved.counterparty.name,
            eepe=_effective_epe(self._market, *exposed),
            dates=self._dates,
            trade_npv={trade: outcome.trade_values.get(number, 0.0) for number, trade in numbered},
            allocation=self.allocation(name) if settings.allocate else {},
            epe=epe,
            ene=ene,
            pfe=pfe,
            epe_error=errors[0],
            ene_error=errors[1],
            pfe_error=pfe_error,
            collateral=collateral,
            initial_margin=posted,
            capital=profiles(sums.capital) / settings.paths,
        )

    def allocation(self, name: str) -> dict[str, dict[str, float]]:
        """The set's adjustments, shared among its trades.

        What no trade accounts for, such as an independent amount's part, is spread by size.
        """
        resolved, sums = self._sets[name], self.outcomes[name].sums
        if not sums.shares.size:
            return {}
        loss = losses(self._market, resolved.counterparty.name)
        shares = sums.shares.T * loss / self.settings.paths
        left = self.slots[name].sum(axis=1) / self.settings.paths - shares.sum(axis=1)
        sizes = np.where(shares.any(axis=1, keepdims=True), np.abs(shares), 1.0)
        shares += left[:, None] * sizes / sizes.sum(axis=1, keepdims=True)
        columns = zip(resolved.trade_ids, with_totals(shares).T.tolist(), strict=True)
        return {trade: dict(zip(NAMES, parts, strict=True)) for trade, parts in columns}


def _effective_epe(market: Market, epe: Floats, days: Ints) -> float:
    """The running maximum of undiscounted EPE, averaged over a year or the set's shorter life."""
    highest = np.maximum.accumulate(epe / market._discounts(market.currency, days))
    lengths = np.diff(np.minimum(years_after(market._today, days), 1.0))
    return float((highest[1:] * lengths).sum() / lengths.sum()) if lengths.size else 0.0
