"""The further checks of an explained run: of its quotes, its tables and its bonds on paths."""

import itertools
from collections.abc import Iterator

import numpy as np

from gtfk_kernels import BLOCK, Floats
from gtfk_mc._basics.threads import in_order
from gtfk_mc._dates.days import date_after
from gtfk_mc._engine.path_means import measure_change
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import OWN, Factor
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._market.quoted import quotes_of
from gtfk_mc._model.block import Block, FactorBlock
from gtfk_mc._model.bond_reads import bond_splines, read_splines
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._operations.program import Program
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._results.checks import Check, worst_point
from gtfk_mc._valuation.estimates import standard_errors

_MOST_NAMES, _DATES = 10, 8
_LEAST_PATHS, _MOST_PATHS = 4096, 65_536
_QUOTE_LIMIT, _TABLE_LIMIT = 1e-10, 1e-4
_TAIL = 0.001
_DEVIATIONS, _ALLOWANCE = 6.0, 1e-4


def run_checks(plan: Plan, ranked: list[ResolvedSet], settings: Settings) -> tuple[Check, ...]:
    """`ranked` are the netting sets, from the largest CVA down."""
    model = next(job.model for job in plan.jobs if any(x is ranked[0] for x in job.sets))
    used = set().union(*(each.factors(model.market) for each in ranked))
    paths = min(max(settings.paths, _LEAST_PATHS), _MOST_PATHS) // BLOCK * BLOCK
    settings = settings._replace(paths=paths)
    block, probes = _probes(model, ranked, used, settings)
    for number in range(paths // BLOCK):
        block.program.play(range(number, number + 1))
        for probe in probes:
            probe.add_block()
    checks = list(_quote_checks(model.market, used))
    found = in_order(lambda probe: probe.checks(settings), probes, settings.threads)
    return (*checks, *itertools.chain.from_iterable(found))


def _quote_checks(market: Market, used: set[Factor]) -> Iterator[Check]:
    for factor, curve in curves_of(market).items():
        if factor in used and (quoted := quotes_of(curve)):
            values, limit = quoted.values(curve), np.array(_QUOTE_LIMIT)
            yield worst_point("quotes", str(factor), quoted.labels, values, limit)


class _Probe:
    """One factor's bonds between a few dates, and their sums over paths."""

    def __init__(
        self, factor: Factor, paths: FactorBlock, block: Block, model: CrossAssetModel
    ) -> None:
        self._name, self._lattice, self._paths = str(factor), model.lattice(factor), paths
        self._measure_change = measure_change(block, factor)
        self._today, nodes = model.market._today, self._lattice.times
        self._rows = np.unique(np.linspace(0, model.timeline.steps, _DATES + 1).astype(int))[1:]
        self._maturities = np.union1d(nodes[self._rows], nodes[-1:])
        self._splines = bond_splines(self._lattice, self._maturities, self._rows)
        self._bonds, self._sums = np.zeros((2, self._rows.size, BLOCK))
        self._states: list[Floats] = []

    def add_block(self) -> None:
        (states, discounts), change, rows = self._paths, self._measure_change, self._rows
        read_splines(self._lattice.grid.axis, rows, self._splines[-1], states, self._bonds)
        weights = discounts[rows] * change[rows] if change.size else discounts[rows]
        self._sums += weights * self._bonds
        self._states.append(states.reshape(-1, *discounts.shape)[:, rows].reshape(-1, BLOCK))

    def checks(self, settings: Settings) -> list[Check]:
        return [self._table_check(), self._martingale_check(settings)]

    def _table_check(self) -> Check:
        lattices = self._lattice, self._lattice.refined()
        lowest, highest = np.quantile(np.hstack(self._states), [_TAIL, 1 - _TAIL], axis=1)
        states = np.ascontiguousarray(np.linspace(lowest, highest, BLOCK, axis=1))
        tables = self._splines, bond_splines(lattices[1], self._maturities, 2 * self._rows)
        bonds = np.empty((2, self._maturities.size, self._rows.size, BLOCK))
        for lattice, splines, out in zip(lattices, tables, bonds, strict=True):
            for each, row in zip(splines, out, strict=True):
                read_splines(lattice.grid.axis, np.arange(len(row)), each, states, row)
        errors = (np.abs(bonds[0] - bonds[1]) / np.maximum(bonds[1], 1.0)).max(axis=2)
        places = [x for maturity in self._maturities for x in self._bond_names(maturity)]
        return worst_point("table", self._name, places, errors, np.array(_TABLE_LIMIT))

    def _bond_names(self, maturity: float) -> list[str]:
        starts, end = self._lattice.times[self._rows], date_after(self._today, maturity)
        return [f"the bond from {date_after(self._today, t)} to {end}" for t in starts]

    def _martingale_check(self, settings: Settings) -> Check:
        maturity = self._maturities[-1]
        errors = self._sums.sum(axis=1) / settings.paths - self._lattice.model.curve.value(maturity)
        limits = _DEVIATIONS * standard_errors(self._sums, settings) + _ALLOWANCE
        return worst_point("martingale", self._name, self._bond_names(maturity), errors, limits)


def _probes(
    model: CrossAssetModel, ranked: list[ResolvedSet], used: set[Factor], settings: Settings
) -> tuple[Block, list[_Probe]]:
    # Each name is simulated as it is in the first netting set that has it.
    market = model.market
    parties, references = dict[Factor, ResolvedSet](), dict[Factor, ResolvedSet]()
    for each in ranked:
        its_party = filter(market._has_paths, [each.counterparty])
        for found, names in (
            (parties, its_party),
            (references, filter(market._is_random, each.references)),
        ):
            for name in names:
                if len(found) < _MOST_NAMES:
                    found.setdefault(name, each)
    streams = max(len(each.references) for each in ranked)
    block = Block(Program(), model.for_paths(used), settings.sampler, settings.paths, streams)
    common = [*filter(used.__contains__, market._rates), *filter(market._has_paths, [OWN])]
    paths = {factor: block.paths(factor) for factor in common}
    for factor, each in (references | parties).items():
        party = model.party(each.counterparty, each.references)
        driver = party.driver if factor in parties else party.references[factor]
        paths[factor] = block.simulate(factor, driver)
    return block, [_Probe(factor, its, block, model) for factor, its in paths.items()]
