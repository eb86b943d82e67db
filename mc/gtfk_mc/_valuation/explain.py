"""What explains a valuation: wrong-way risk, collateral, contributions and checks."""

import dataclasses

from gtfk_mc._market.factors import OWN, Factor, Intensity
from gtfk_mc._results.explanation import Explanation
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._valuation.checks import run_checks
from gtfk_mc._valuation.passes import Passes
from gtfk_mc._valuation.routine_checks import warn_of_failures
from gtfk_mc._valuation.summary import Valued


class Explainer:
    def __init__(self, passes: Passes) -> None:
        self._passes, market = passes, passes.market
        parties = {OWN, *map(Intensity, market.counterparties)}
        pairs = market._correlations
        links = {pair for pair, x in pairs.items() if x and not parties.isdisjoint(pair)}
        partners: dict[Factor, set[Factor]] = {}
        for first, second in links:
            partners.setdefault(first, set()).add(second)
        self._linked = []
        for each in passes.sets if partners else ():
            factors = each.factors(market)
            is_random = any(map(market._has_paths, (each.counterparty, OWN)))
            if is_random and any(partners.get(factor, set()) & factors for factor in factors):
                self._linked.append(each)
        self._bare = [each._replace(csa=None) for each in passes.sets if each.csa]
        self._jumping = [each._replace(jumping=()) for each in passes.sets if each.jumping]
        # The checks count as one valuation.
        self.work = len(self._bare) + len(self._jumping) + len(passes.sets)

    def explained(self, valued: Valued, result: XvaResult) -> XvaResult:
        passes = self._passes
        unlinked = valued.unlinked(self._linked) if self._linked else None
        bare = passes.again(passes.market, self._bare) if self._bare else None
        smooth = (
            passes.again(passes.market._without_jumps(), self._jumping) if self._jumping else None
        )
        ranked = sorted(passes.sets, key=lambda each: -abs(result.netting_sets[each.name].cva))
        checks = run_checks(passes.plan, ranked, passes.settings)
        passes.advance(len(passes.sets))
        warn_of_failures(checks)
        explanation = Explanation(
            wrong_way=valued.less(unlinked) if unlinked else None,
            jumps=valued.less(smooth) if smooth else None,
            collateral=valued.less(bare) if bare else None,
            uncollateralised_epe={x: bare.netting_set(x).epe for x in bare.slots} if bare else {},
            contributions={name: valued.allocation(name) for name in result.netting_sets},
            contribution_paths=result.paths,
            checks=(*result.checks, *checks),
        )
        return dataclasses.replace(result, explanation=explanation)
