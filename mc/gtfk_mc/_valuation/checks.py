"""The further checks of an explained run: of its quotes, its tables and its bonds on paths."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gtfk import FittedModel
from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_kernels.splines import to_splines
from gtfk_mc._basics.threads import in_order
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import OWN, Market, curves_of
from gtfk_mc._market.quoted import quotes_of
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import Lattice
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.values import read_splines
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
    lattice = next(job.lattice for job in plan.jobs if any(x is ranked[0] for x in job.sets))
    used = set().union(*(each.factors(lattice.market) for each in ranked))
    paths = min(max(settings.paths, _LEAST_PATHS), _MOST_PATHS) // BLOCK * BLOCK
    settings = settings._replace(paths=paths)
    block, probes = _probes(lattice, ranked, used, settings)
    for number in range(paths // BLOCK):
        block.tape.play(range(number, number + 1))
        for probe in probes:
            probe.add_block()
    checks = list(_quote_checks(lattice.market, used))
    found = in_order(lambda probe: probe.checks(settings), probes, settings.threads)
    return (*checks, *itertools.chain.from_iterable(found))


def _quote_checks(market: Market, used: set[str]) -> Iterator[Check]:
    for name, curve in curves_of(market).items():
        if name in used and (quoted := quotes_of(curve)):
            yield worst_point(
                "quotes", name, quoted.labels, quoted.values(curve), np.array(_QUOTE_LIMIT)
            )


class _Paths(NamedTuple):
    """A block's arrays by [node, path]. A foreign discount needs the exchange rate's `noise`."""

    states: Floats
    discounts: Floats
    noise: Floats | None = None


class _Probe:
    """One factor's bonds between a few dates, and their sums over paths."""

    def __init__(self, name: str, factor: Factor, paths: _Paths, lattice: Lattice) -> None:
        self._name, self._factor, self._paths = name, factor, paths
        self._today, nodes = day_of(lattice.market._today), factor.nodes
        self._rows = np.unique(np.linspace(0, lattice.timeline.steps, _DATES + 1).astype(int))[1:]
        self._maturities = np.union1d(nodes[self._rows], nodes[-1:])
        self._splines = self._bond_splines(factor, self._rows)
        self._bonds = np.empty((self._rows.size, BLOCK))
        self._sums = np.zeros((self._rows.size, BLOCK))
        self._states: list[Floats] = []

    def _bond_splines(self, factor: Factor, rows: Ints) -> Floats:
        """Indexed [maturity, row, state]. A bond is 1 from its own date on."""
        times = factor.nodes[rows]
        bonds = factor.zero_bonds(self._maturities, rows) / self._curve(times)[:, None, None]
        bonds[times[:, None] >= self._maturities] = 1.0
        return np.ascontiguousarray(to_splines(bonds.swapaxes(0, 1)))

    def _curve(self, times: Floats) -> Floats:
        return np.maximum(self._factor.fitted.curve.value(times), 1e-300)

    def _date(self, time: float) -> str:
        return str(date_of(self._today + round(365 * time)))

    def add_block(self) -> None:
        (states, discounts, noise), rows = self._paths, self._rows
        read_splines(self._factor.grid.axis, rows, self._splines[-1], states, self._bonds)
        weights = discounts[rows] if noise is None else discounts[rows] * noise[rows]
        self._sums += weights * self._bonds
        self._states.append(states[rows])

    def checks(self, settings: Settings) -> list[Check]:
        return [self._table_check(), self._martingale_check(settings)]

    def _table_check(self) -> Check:
        factor, finer = self._factor, self._factor.refined()
        lowest, highest = np.quantile(np.hstack(self._states), [_TAIL, 1 - _TAIL], axis=1)
        states = np.ascontiguousarray(np.linspace(lowest, highest, BLOCK, axis=1))
        finer_splines = self._bond_splines(finer, 2 * self._rows)
        bonds = np.empty((2, self._maturities.size, *states.shape))
        for own, splines, out in zip(
            (factor, finer), (self._splines, finer_splines), bonds, strict=True
        ):
            for each, row in zip(splines, out, strict=True):
                read_splines(own.grid.axis, np.arange(len(states)), each, states, row)
        errors = (np.abs(bonds[0] - bonds[1]) / np.maximum(bonds[1], 1.0)).max(axis=2)
        places = [x for maturity in self._maturities for x in self._bond_names(maturity)]
        return worst_point("table", self._name, places, errors, np.array(_TABLE_LIMIT))

    def _bond_names(self, maturity: float) -> list[str]:
        starts = self._factor.nodes[self._rows]
        return [f"the bond from {self._date(t)} to {self._date(maturity)}" for t in starts]

    def _martingale_check(self, settings: Settings) -> Check:
        errors = self._sums.sum(axis=1) / settings.paths - self._curve(self._maturities[-1:])
        limits = _DEVIATIONS * standard_errors(self._sums, settings) + _ALLOWANCE
        places = self._bond_names(self._maturities[-1])
        return worst_point("martingale", self._name, places, errors, limits)


def _probes(
    lattice: Lattice, ranked: list[ResolvedSet], used: set[str], settings: Settings
) -> tuple[Block, list[_Probe]]:
    market = lattice.market

    def is_random(name: str) -> bool:
        return isinstance(market._sources.get(f"CR:{name}"), FittedModel)

    # Each name is simulated as it is in the first netting set that has it.
    parties, references = dict[str, ResolvedSet](), dict[str, ResolvedSet]()
    for each in ranked:
        for found, names in ((parties, [each.counterparty]), (references, each.references)):
            for name in filter(is_random, names):
                if len(found) < _MOST_NAMES:
                    found.setdefault(name, each)
    survivals = {OWN: lattice.own_survival} if is_random("own") else {}
    for name, each in (references | parties).items():
        party = lattice.party(each.counterparty, each.references)
        survivals[f"CR:{name}"] = party.survival if name in parties else party.references[name]

    streams = max(len(each.references) for each in ranked)
    block, probes = (
        Block(lattice.scene(used - {OWN}), settings.sampler, settings.paths, streams),
        [],
    )
    for number, currency in enumerate(market._currencies):
        if (name := f"IR:{currency}") in used:
            states, discounts = block.common(name)
            paths = _Paths(states, discounts, block.common(f"FX:{currency}")[1] if number else None)
            probes.append(_Probe(name, lattice.rates(number), paths, lattice))
    for name, survival in survivals.items():
        paths = _Paths(block.states(name, survival), block.survival(name, survival))
        probes.append(_Probe(name, lattice.reference(name[3:]), paths, lattice))
    return block, probes
