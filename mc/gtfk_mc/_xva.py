"""The valuation of a book: exposures, and credit, funding and margin adjustments."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gtfk._errors import InputError
from gtfk._jit import Ints
from gtfk_mc._batch import Outcome, run_batch
from gtfk_mc._book import ResolvedSet, checked_sets, resolve_sets
from gtfk_mc._dates import DateLike, date_of, day_of, years_after
from gtfk_mc._lattice import Lattice
from gtfk_mc._market import Market
from gtfk_mc._member import Member
from gtfk_mc._results import Adjustments, XvaResult
from gtfk_mc._settings import Settings, future_days
from gtfk_mc._summary import estimates, losses, summarise
from gtfk_mc._timeline import Timeline
from gtfk_mc._trade import NettingSet, Trade
from gtfk_mc._warnings import warn, warn_of_sparse_dates

# Netting sets are taken a few at a time, which bounds the memory that their tables take.
_MOST_SETS, _MOST_ROWS = 16, 4000


def xva(
    market: Market,
    book: NettingSet | Iterable[NettingSet],
    *,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] = "1M",
    seed: int = 0,
    sampler: str = "sobol",
    pfe_quantile: float = 0.95,
    first_to_default: bool = False,
    allocate: bool = False,
    threads: int | None = None,
    progress: Callable[[float], Any] | None = None,
) -> XvaResult:
    """Exposure profiles and adjustments of each netting set, with standard errors.

    `dates` is a list of exposure dates, or a step that is repeated to the book's last payment.
    `sampler` is "sobol", for scrambled Sobol numbers with a Brownian bridge, or "pseudo".
    With `first_to_default`, a default costs only while the other party survives. `allocate` shares
    each adjustment among the trades, at the cost of valuing each alone. The result does not depend
    on `threads`, which by default is every core. `progress` gets the fraction done.
    """
    settings = Settings.checked(
        market, paths, seed, sampler, threads, pfe_quantile, first_to_default, allocate
    )
    sets = resolve_sets(checked_sets(book, market), market)
    days, outcomes = _simulate(market, sets, dates, settings, progress)
    parts, slots, by_party = {}, {}, defaultdict(list)
    for each, outcome in zip(sets, outcomes, strict=True):
        parts[each.name] = part = summarise(market, each, outcome, days, settings)
        slots[each.name] = outcome.sums.slots * losses(market, each)
        by_party[each.counterparty].append(each.name)
        if min(part.cva, part.dva) < -1e-9 * (part.epe.max() + part.ene.max()):
            warn(
                f"{each.name} has a negative CVA or DVA, because a Gaussian intensity goes below "
                "0. Black-Karasinski and GARCH keep it positive"
            )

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


def incremental_xva(
    market: Market,
    netting_set: NettingSet,
    proposed: Trade | Iterable[Trade],
    *,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] = "1M",
    seed: int = 0,
    sampler: str = "sobol",
    first_to_default: bool = False,
    threads: int | None = None,
    progress: Callable[[float], Any] | None = None,
) -> Adjustments:
    """What adding the `proposed` trades changes in a netting set, with errors of the changes.

    The set is valued with and without them on the same paths. Options are those of `xva`.
    """
    settings = Settings.checked(market, paths, seed, sampler, threads, 0.5, first_to_default, False)
    if not isinstance(netting_set, NettingSet):
        raise InputError("netting_set must be one NettingSet; it may hold no trades yet")
    added = list(proposed) if isinstance(proposed, Iterable) else [proposed]
    larger = dataclasses.replace(netting_set, trades=[*netting_set.trades, *added])
    before, after = resolve_sets([netting_set, *checked_sets(larger, market)], market)
    sets = [before._replace(references=after.references), after]
    days, outcomes = _simulate(market, sets, dates, settings, progress)
    old, new = (
        summarise(market, *pair, days, settings).npv for pair in zip(sets, outcomes, strict=True)
    )
    changes = (outcomes[1].sums.slots - outcomes[0].sums.slots) * losses(market, after)
    return Adjustments(**estimates(new - old, changes, settings))


def _simulate(
    market: Market,
    sets: list[ResolvedSet],
    dates: str | Iterable[DateLike],
    settings: Settings,
    progress: Callable[[float], Any] | None,
) -> tuple[Ints, list[Outcome]]:
    """Today and the exposure dates, and each set's outcome."""
    today = day_of(market._today)
    last_day = max(today, *(each.flows.last_day for each in sets))
    days, done = np.append(today, future_days(dates, market._today, last_day)), 0

    if isinstance(dates, str):
        paying = [each.csa for each in sets if each.csa and each.csa.mpor_flows == "paid"]
        last_days = {each.name: each.flows.last_day for each in sets}
        warn_of_sparse_dates(days, last_days, [csa.mpor_days for csa in paying if csa.mpor_days])

    def advance(paths: int) -> None:
        nonlocal done
        done += paths
        if progress is not None:
            progress(done / (settings.paths * len(sets)))

    # A margin period adds dates to the paths. Sets without it must not feel that.
    by_period = defaultdict(list)
    for k in sorted(range(len(sets)), key=lambda k: sets[k].counterparty):
        csa = sets[k].csa
        by_period[csa.mpor_days if csa else 0].append(k)
    outcomes: dict[int, Outcome] = {}
    for period, group in by_period.items():
        times = years_after(market._today, np.union1d(days, days + period)[1:])
        # A period may end after its set's last payment, as a forward rate agreement's does.
        end = max(last_day, *(int(sets[k].flows.coupons.end.max(initial=today)) for k in group))
        timeline = Timeline.through(times, (end - today) / 365, market)
        lattice = Lattice(market, timeline, (sets[k].flows for k in group))
        own, size = (
            lattice.own_survival(),
            max(1, min(_MOST_SETS, _MOST_ROWS // timeline.nodes.size)),
        )
        for first in range(0, len(group), size):
            batch = [sets[k] for k in group[first : first + size]]
            parties = {
                key: lattice.party(*key)
                for key in {(each.counterparty, each.references) for each in batch}
            }
            members = [
                Member(
                    each,
                    lattice,
                    parties[each.counterparty, each.references],
                    days,
                    settings.allocate,
                )
                for each in batch
            ]
            outcomes.update(
                zip(
                    group[first:], run_batch(lattice, own, members, settings, advance), strict=False
                )
            )
    return days, [outcomes[k] for k in range(len(sets))]
