"""From a netting set's sums to its results."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from gtfk._errors import AccuracyError
from gtfk._jit import Floats, Ints
from gtfk_mc._book.resolve import ResolvedSet
from gtfk_mc._dates.days import date_of, years_after
from gtfk_mc._market.market import Market
from gtfk_mc._results.valuation import Adjustments, NettingSetResult, XvaResult
from gtfk_mc._sampling.sobol import SCRAMBLINGS
from gtfk_mc._simulation.batch import Outcome
from gtfk_mc._simulation.exposure import ADJUSTMENTS, BALANCE, DEBTS, GAINS, POSTED, RECEIVED
from gtfk_mc._simulation.settings import Settings

_FIGURES = (*ADJUSTMENTS, "fva")


def _with_fva(figures: Floats) -> Floats:
    return np.concatenate((figures, figures[2:3] - figures[3:4]))


def _errors(slots: Floats, settings: Settings) -> Floats:
    """Standard errors of means, from sums by slot along the last axis."""
    paths = settings.paths
    if settings.sampler.kind == "sobol":
        slots = slots.reshape(*slots.shape[:-1], -1, SCRAMBLINGS).sum(axis=-2)
    sizes = paths // slots.shape[-1] + (np.arange(slots.shape[-1]) < paths % slots.shape[-1])
    sums, sizes = slots[..., sizes > 0], sizes[sizes > 0]
    means = sums.sum(axis=-1, keepdims=True) / paths
    return np.sqrt((sizes * (sums / sizes - means) ** 2).sum(axis=-1) / (sizes.size - 1) / paths)


def estimates(npv: float, slots: Floats, settings: Settings) -> dict[str, Any]:
    """The fields of Adjustments, from the adjustments summed in slots."""
    sums = _with_fva(slots)
    means = sums.sum(axis=1) / settings.paths
    errors = zip(_FIGURES, _errors(sums, settings).tolist(), strict=True)
    return (
        {"npv": npv}
        | dict(zip(_FIGURES, means.tolist(), strict=True))
        | {f"{name}_error": error for name, error in errors}
    )


def losses(market: Market, resolved: ResolvedSet) -> Floats:
    """What each adjustment's sum is multiplied by, as a column."""
    theirs = market.counterparties[resolved.counterparty].recovery
    return np.array([1 - theirs, 1 - (market.own.recovery if market.own else 1.0), 1, 1, 1, 1])[
        :, None
    ]


def summarise_book(
    market: Market, sets: list[ResolvedSet], outcomes: list[Outcome], days: Ints, settings: Settings
) -> XvaResult:
    parts, slots, by_party = {}, {}, defaultdict(list)
    for each, outcome in zip(sets, outcomes, strict=True):
        parts[each.name] = summarise(market, each, outcome, days, settings)
        slots[each.name] = outcome.sums.slots * losses(market, each)
        by_party[each.counterparty].append(each.name)

    def combined(names: Iterable[str]) -> dict[str, Any]:
        npv = math.fsum(parts[name].npv for name in names)
        return estimates(npv, np.sum([slots[name] for name in names], axis=0), settings)

    return XvaResult(
        **combined(parts),
        currency=market.currency,
        paths=settings.paths,
        seed=settings.sampler.seed,
        sampler=settings.sampler.kind,
        pfe_quantile=settings.pfe_quantile,
        first_to_default=settings.first_to_default,
        dates=tuple(map(date_of, days)),
        counterparties={party: Adjustments(**combined(names)) for party, names in by_party.items()},
        netting_sets=parts,
    )


def summarise(
    market: Market, resolved: ResolvedSet, outcome: Outcome, days: Ints, settings: Settings
) -> NettingSetResult:
    sums, loss, paths = outcome.sums, losses(market, resolved), settings.paths
    if not (np.isfinite(sums.slots).all() and np.isfinite(sums.profiles).all()):
        raise AccuracyError(f"the values of {resolved.name} overflow: lower the volatilities")
    trade_npv = {
        name: outcome.trade_values.get(number, 0.0)
        for number, name in enumerate(resolved.trade_ids, resolved.first_trade)
    }
    npv, live = math.fsum(trade_npv.values()), outcome.quantiles.size
    means, pfe = np.zeros((sums.profiles.shape[1], days.size)), np.zeros(days.size)
    means[:, :live], pfe[:live] = sums.profiles.T / paths, outcome.quantiles

    csa, held = resolved.csa, means[BALANCE, 0]
    if csa and csa.opening_balance is not None:
        held = csa.opening_balance + csa.independent_amount
    means[GAINS, 0] = pfe[0] = max(0.0, npv - held - means[RECEIVED, 0])
    means[DEBTS, 0] = max(0.0, held - npv - means[POSTED, 0])
    errors = np.zeros((2, days.size))
    if settings.sampler.kind == "sobol":
        errors[:, :live] = _errors(sums.scatter, settings).T
    else:
        first, second = means[[GAINS, DEBTS]], means[[GAINS + 1, DEBTS + 1]]
        errors = np.sqrt(np.maximum(second - first**2, 0.0) / (paths - 1))
    return NettingSetResult(
        **estimates(npv, sums.slots * loss, settings),
        counterparty=resolved.counterparty,
        eepe=_effective_epe(market, means[GAINS, :live], days[:live]),
        trade_npv=trade_npv,
        allocation=_allocation(
            resolved.trade_ids, sums.shares.T * loss, (sums.slots * loss).sum(axis=1), paths
        ),
        epe=means[GAINS],
        ene=means[DEBTS],
        pfe=pfe,
        epe_error=errors[0],
        ene_error=errors[1],
        collateral=means[BALANCE],
        initial_margin=means[POSTED],
    )


def _effective_epe(market: Market, epe: Floats, days: Ints) -> float:
    """The running maximum of undiscounted EPE, averaged over a year or the set's shorter life."""
    highest = np.maximum.accumulate(epe / market._discounts(market.currency, days))
    lengths = np.diff(np.minimum(years_after(market._today, days), 1.0))
    return float((highest[1:] * lengths).sum() / lengths.sum()) if lengths.size else 0.0


def _allocation(
    ids: list[str], shares: Floats, totals: Floats, paths: int
) -> dict[str, dict[str, float]]:
    """What no trade accounts for, such as an independent amount's part, is spread by size."""
    if not shares.size:
        return {}
    sizes = np.where(shares.any(axis=1, keepdims=True), np.abs(shares), 1.0)
    shares = shares + (totals - shares.sum(axis=1))[:, None] * (
        sizes / sizes.sum(axis=1, keepdims=True)
    )
    columns = (_with_fva(shares) / paths).T.tolist()
    return {
        name: dict(zip(_FIGURES, own, strict=True)) for name, own in zip(ids, columns, strict=True)
    }
