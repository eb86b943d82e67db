"""The further passes that explain a valuation: wrong-way risk, collateral and contributions."""

import dataclasses

from gtfk_mc._market.factors import OWN, Factor, Intensity
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._results.explanation import Explanation
from gtfk_mc._results.figures import ADJUSTMENTS
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._valuation.checks import run_checks
from gtfk_mc._valuation.passes import Passes
from gtfk_mc._valuation.routine_checks import warn_of_failures
from gtfk_mc._valuation.summary import Valued

# A contribution takes a table for each trade. These bound their memory and their time.
_MOST_TRADE_DATES, _MOST_READS, _LEAST_PATHS = 200_000, 2**29, 4096
# One netting set may go further, as otherwise a book of one large set would show no trade.
_MOST_IN_ONE_SET = 1_000_000


class Explainer:
    def __init__(self, passes: Passes) -> None:
        self._passes, market = passes, passes.market
        parties = {OWN, *map(Intensity, market.counterparties)}
        pairs = market._correlations
        links = {pair for pair, x in pairs.items() if x and not parties.isdisjoint(pair)}
        kept = {(str(a), str(b)): x for (a, b), x in pairs.items() if (a, b) not in links}
        self._unlinked = dataclasses.replace(market, correlations=kept) if links else market
        partners: dict[Factor, set[Factor]] = {}
        for first, second in links:
            partners.setdefault(first, set()).add(second)
        self._linked = []
        for each in passes.sets if partners else ():
            factors = each.factors(market)
            if any(partners.get(factor, set()) & factors for factor in factors):
                self._linked.append(each)
        self._bare = [each._replace(csa=None) for each in passes.sets if each.csa]
        # Contributions and checks count as one valuation each.
        self.work = len(self._linked) + len(self._bare) + 2 * len(passes.sets)

    def explained(self, valued: Valued, result: XvaResult) -> XvaResult:
        passes = self._passes
        unlinked = passes.again(self._unlinked, self._linked) if self._linked else None
        bare = passes.again(passes.market, self._bare) if self._bare else None
        ranked = sorted(passes.sets, key=lambda each: -abs(result.netting_sets[each.name].cva))
        contributions, paths = self._contributions(valued, result, ranked)
        checks = run_checks(passes.plan, ranked, passes.settings)
        passes.advance(len(passes.sets))
        warn_of_failures(checks)
        explanation = Explanation(
            wrong_way=valued.less(unlinked) if unlinked else None,
            collateral=valued.less(bare) if bare else None,
            uncollateralised_epe={x: bare.netting_set(x).epe for x in bare.slots} if bare else {},
            contributions=contributions,
            contribution_paths=paths,
            checks=(*result.checks, *checks),
        )
        return dataclasses.replace(result, explanation=explanation)

    def _contributions(
        self, valued: Valued, result: XvaResult, ranked: list[ResolvedSet]
    ) -> tuple[dict[str, dict[str, dict[str, float]]], int]:
        passes, found, chosen, size = self._passes, {}, list[ResolvedSet](), 0
        for each in ranked:
            part = result.netting_sets[each.name]
            cells = len(each.trade_ids) * (int(passes.plan.days.searchsorted(each.last_day)) + 1)
            if passes.settings.allocate or not each.trade_ids:
                found[each.name] = part.allocation
            elif len(each.trade_ids) == 1:
                found[each.name] = {each.trade_ids[0]: {x: getattr(part, x) for x in ADJUSTMENTS}}
            elif size + cells <= (_MOST_TRADE_DATES if chosen else _MOST_IN_ONE_SET):
                chosen.append(each)
                size += cells
        affordable = max(2 ** (_MOST_READS // max(size, 1)).bit_length() // 2, _LEAST_PATHS)
        paths = min(result.paths, affordable) if chosen else result.paths
        if chosen:
            cost = len(ranked) / len(chosen)
            allocated = passes.again(passes.market, chosen, cost, paths=paths, allocate=True)
            found |= {each.name: valued.allocation(each.name, allocated) for each in chosen}
        else:
            passes.advance(len(ranked))
        return {name: found[name] for name in result.netting_sets if name in found}, paths
