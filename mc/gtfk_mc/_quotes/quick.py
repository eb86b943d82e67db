"""A quote that values the proposed trades alone, and adds them to the netting set's kept values."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._engine.set_paths import SetPaths
from gtfk_mc._engine.settings import Settings
from gtfk_mc._exposure.collateral import remembers
from gtfk_mc._market.factors import OWN, Factor, FxRate, Intensity
from gtfk_mc._market.market import fingerprint
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._measures.adjustments import losses
from gtfk_mc._measures.sums import Sums, add_profiles, sums_in_one_array
from gtfk_mc._measures.weighted_sums import Weights, add_measures
from gtfk_mc._model.block import NO_PATHS
from gtfk_mc._model.cross_asset import MANY_NAMES, CrossAssetModel
from gtfk_mc._model.paths import Driver
from gtfk_mc._operations.products import add_scaled
from gtfk_mc._operations.program import Program
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._quotes.store import KeptBlock, Loan, Store
from gtfk_mc._results.adjustments import Adjustments
from gtfk_mc._saccr.projection import contracts_of
from gtfk_mc._valuation.estimates import estimates, group_sizes
from gtfk_mc._valuation.heavy_tails import error_factors, may_be_heavy, measure_factors, widened
from gtfk_mc._valuation.summary import check_finite


class Proposal(NamedTuple):
    """`token` stands for the flows of the set `before`. `after` has its bonds and the `added`'s."""

    token: Hashable
    before: ResolvedSet
    added: ResolvedSet
    after: ResolvedSet

    @property
    def adds_values(self) -> bool:
        """Whether the set's values on its dates are all that a quote needs of its trades."""
        before, added, csa = self.before, self.added, self.before.csa
        if self.after.references != before.references or len(before.references) > MANY_NAMES:
            return False
        if self.after.jumping:
            return False
        # The shorter set would close, and the longer go on with the same balance.
        lingers = csa and (remembers(csa) or csa.independent_amount)
        return not (csa and csa.initial_margin_quantile) and not (
            lingers and added.last_day > before.last_day
        )


class QuickQuote:
    """The work of one quote. Its tables are those of the proposed trades."""

    tables = None

    def __init__(
        self,
        proposal: Proposal,
        model: CrossAssetModel,
        days: Ints,
        settings: Settings,
        kept: Store,
    ) -> None:
        (token, before, added, after), market = proposal, model.market
        self._proposal, self._model, self._days, self._settings = proposal, model, days, settings
        self.loan, self._store = Loan(kept, -(-settings.paths // BLOCK)), kept
        # After the proposed trades end, nothing changes; unless collateral remembers them.
        self._is_heavy = may_be_heavy(market, after, settings)
        bonds = after.bonds if self._is_heavy or remembers(before.csa) else added.bonds
        factors = [x for x in after.factors(market) if str(x) in market._factors]
        with model.lock:
            self._party = model.party(before.counterparty, before.references)
            self._simulation = self._simulated(added._replace(bonds=bonds))
            self._paths = model.for_paths(factors)
        # Capital does not add up by trade, so each side has that of its whole set.
        self._capital = [
            self._simulation.capital_of(x, TracedModel(model), contracts_of(market, x))
            if market._hurdle_rate
            else None
            for x in (before, after)
        ]
        drivers = self._paths.drivers | {before.counterparty: self._party.driver}
        self._keys = {x: self._key(x, each) for x, each in drivers.items() if each}
        held = sorted((x for x in before.factors(market) if x in drivers), key=str)
        spots = [market._spots[x.rate] for x in held if isinstance(x, FxRate)]
        moving = [self._keys[x] for x in held if not isinstance(x, Intensity)]
        names = [self._key(*each) for each in self._party.references.items()]
        self._values_key, self._before = (token, *moving, *names, *spots), None
        if self.loan.found(self._values_key) is None:
            with model.lock:
                self._before = self._simulated(before)
        self.rows = self._simulation.nodes.size if self._before is None else model.timeline.steps

    @staticmethod
    def tasks(settings: Settings) -> list[range]:
        return Valuation.tasks(settings)

    def _simulated(self, resolved: ResolvedSet) -> NettingSetSimulation:
        terms = TracedModel(self._model), lambda *_: self._party, self._days, self._settings
        return NettingSetSimulation(resolved, *terms)

    def _key(self, factor: Factor, driver: Driver) -> Hashable:
        """All that a factor's paths depend on."""
        market, arrays = self._model.market, [*driver.loadings, driver.drifts]
        arrays += [*driver.second.loadings, driver.second.drifts] if driver.second else []
        law = (
            tuple(PriceNoise.of(market, factor.rate).sources)
            if isinstance(factor, FxRate)
            else fingerprint(market._sources[factor])
        )
        return law, self._model.identity, *(each.tobytes() for each in arrays)

    def player(self) -> "_Player":
        simulation, settings, program = self._simulation, self._settings, Program()
        nodes = (
            self._paths.times.size if self._before else simulation.reported.closing_nodes[-1] + 1
        )
        common = {x: key for x, key in self._keys.items() if not isinstance(x, Intensity)}
        terms = program, self._paths, settings.sampler, settings.paths, len(self._party.references)
        block = KeptBlock(terms, self.loan, common, max(int(nodes), 2))
        parts, dates = (
            len(simulation.position.nodes) // simulation.nodes.size,
            simulation.nodes.size,
        )
        kept = block.kept(self._values_key, lambda: SetPaths(self._before, block).values, parts)  # type: ignore[arg-type]
        for holding in self._before.position.holdings if self._before else ():
            block.bridge_normals(holding.rate, 1)
        after = SetPaths(simulation, block)
        before = copy.copy(after)
        before.capital, after.capital = self._capital
        before.values = block.restored(kept, dates).reshape(-1, BLOCK)
        program.record(add_scaled, np.ones(len(after.values)), before.values, after.values)
        weights = Weights(
            block.discounts, *(self._survival(after, x) for x in (self._party.name, OWN))
        )
        whole, (with_it, without) = self._zero_sums()
        for paths, sums in ((before, without), (after, with_it)):
            span, _, amounts, _ = paths.exposure(simulation.rows.spans()[0])
            terms_of_sum = simulation.measures, span, weights, amounts, block.counted
            program.record(add_measures, *terms_of_sum, sums.slots)
        if self._is_heavy:
            program.record(
                add_profiles, simulation.reported, block.discounts, amounts, block.counted, with_it
            )
        return _Player(program, whole)

    def _survival(self, paths: SetPaths, name: Intensity) -> Floats:
        block: Any = paths.block
        if name not in self._keys:
            return NO_PATHS
        key = self._keys[name], name in self._party.controls
        return block.on_nodes(key, lambda: paths.survival(name))

    def _zero_sums(self) -> tuple[Floats, list[Sums]]:
        return sums_in_one_array([(self._simulation.nodes.size, 0, 0, 0), (0, 0, 0, 0)])

    def finish(self, parts: Iterable[Floats], counts: object) -> list[Adjustments]:
        (whole, (with_it, without)), market, after = (
            self._zero_sums(),
            self._model.market,
            self._proposal.after,
        )
        for part in parts:
            whole += part
        self._store.put(self.loan.new)
        factors = measure_factors(*error_factors(market, after, with_it, self._settings))
        slots = (with_it.slots - without.slots) * losses(market, after.counterparty.name)
        check_finite(after.name, slots)
        slots = widened(slots, factors, group_sizes(self._settings.paths, BLOCK))
        npv = sum(self._simulation.position.trade_values.values())
        return [Adjustments(**estimates(float(npv), slots, self._settings))]


class _Player(NamedTuple):
    program: Program
    sums: Floats
    counts: tuple[()] = ()

    def play(self, blocks: range) -> Floats:
        self.sums.fill(0.0)
        self.program.play(blocks)
        return self.sums.copy()
