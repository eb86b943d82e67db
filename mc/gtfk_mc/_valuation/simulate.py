"""Paths as arrays, with their conditional bonds and survival probabilities, for other backends."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gtfk import InputError, Lattice
from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.threads import in_order
from gtfk_mc._dates.days import DateLike, date_of, day_of, years_after
from gtfk_mc._dates.listed import future_days, listed_days
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import OWN, Factor, Intensity, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._model.block import Block, FactorBlock
from gtfk_mc._model.bond_reads import bond_splines, read_splines
from gtfk_mc._model.cross_asset import CrossAssetModel, Party, PathModel
from gtfk_mc._model.loadings import step_loadings
from gtfk_mc._model.paths import Driver
from gtfk_mc._model.state_lines import AnyLattice
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._operations.fx_jumps import scale_by_jump
from gtfk_mc._operations.program import Program

_MAX_BYTES = 16e9
_BLOCKS_PER_TASK = 64


@dataclass(frozen=True, eq=False)
class FactorPaths:
    """One factor's paths. For a credit factor, read survival for discount and for bonds.

    For an exchange rate or an asset's price, `state` is that price, and the other two are NaN. So
    they are for a rate's second factor, such as "IR:USD:2".

    Attributes
    ----------
    state : ndarray, shape (path, date)
        y as `gtfk.BondTable` or `BondTable2` takes it, and 0 for a deterministic factor.
    discount : ndarray, shape (path, date)
        exp(−∫r dt) from today, given the path's states.
    bonds : ndarray, shape (path, date, maturity)
        P(date, maturity), and NaN once the maturity has passed.
    """

    state: Floats
    discount: Floats
    bonds: Floats


@dataclass(frozen=True, eq=False)
class Paths:
    """Every factor's paths. `paths["IR:USD"]` is one factor's arrays.

    Attributes
    ----------
    dates
        Today, and then the simulated dates.
    times
        The same, in years from today.
    maturities
        Those of the bonds.
    factors
        Each factor's arrays, by its name.
    """

    dates: tuple[datetime.date, ...]
    times: Floats = field(repr=False)
    maturities: tuple[datetime.date, ...]
    factors: dict[str, FactorPaths] = field(repr=False)

    def __getitem__(self, factor: str) -> FactorPaths:
        """One factor's arrays.

        Parameters
        ----------
        factor
            Such as "IR:USD", "FX:GBP" or "CR:Acme".

        Returns
        -------
        FactorPaths
            Its states, discount factors and bonds.

        Raises
        ------
        InputError
            If the market has no such factor.
        """
        if factor not in self.factors:
            raise unknown("factor", factor, self.factors)
        return self.factors[factor]


def simulate(
    market: Market,
    dates: Iterable[DateLike],
    *,
    paths: int,
    maturities: Iterable[DateLike] = (),
    seed: int = 0,
    sampler: str = "sobol",
    threads: int | None = None,
) -> Paths:
    """Simulate every factor of the market, with its conditional bonds.

    Unlike `xva`, this holds all paths in memory. Exchange rates jump at the defaults of reference
    names, and not at those of the parties.

    Parameters
    ----------
    market
        Today's market.
    dates
        A list of dates or tenors to simulate to.
    paths
        The number of paths.
    maturities
        A list of dates or tenors, to each of which there is a bond.
    seed
        That of the random numbers.
    sampler
        "sobol", for scrambled Sobol numbers with a Brownian bridge, or "pseudo".
    threads
        By default every core. The result does not depend on it.

    Returns
    -------
    Paths
        The arrays of each factor.

    Raises
    ------
    InputError
        If an argument is out of range, or the paths would take over 16 GB.
    """
    paths, numbers, threads, *_ = Settings.checked(market, paths, seed, sampler, threads)
    market._check_together(map(Intensity, market._names), "the market")
    today = market._today
    listed = listed_days("dates", dates, today)
    days = future_days(map(date_of, listed), today, day_of(today))
    due_days = listed_days("maturities", maturities, today)
    times, due = years_after(today, np.append(day_of(today), days)), years_after(today, due_days)
    size = 8.0 * paths * times.size * (2 + due.size) * len(market._sources)
    if size > _MAX_BYTES:
        raise InputError(
            f"these paths would take {size / 1e9:.0f} GB: split them into runs with different seeds"
        )
    timeline = Timeline.through(times[1:], float(due.max(initial=0.0)), market)
    model = CrossAssetModel(market, timeline)
    # Every name has a stream of its own, as if all were one netting set's.
    factors = list(dict.fromkeys([*market._common_factors, *market._sources]))
    loadings = dict(zip(factors, step_loadings(market, factors, timeline.simulated), strict=True))
    drivers = {x: model.driver(x, loadings[x]) for x in (*market._sources, *market._prices)}
    path_model = PathModel.of(market, timeline.simulated, drivers)
    splines = {x: bond_splines(model.lattice(x), due, timeline.rows) for x in market._sources}
    shape, blocks = (paths, times.size), range(-(-paths // BLOCK))
    shapes = shape, shape, (*shape, due.size)
    arrays = {
        x: FactorPaths(*(np.full(each, np.nan) for each in shapes))
        for x in market._factors.values()
    }

    def fill(first: int) -> None:
        block = Block(Program(), path_model, numbers, paths, max(len(market._names) - 1, 0))
        filled, rows = {factor: block.paths(factor) for factor in drivers}, timeline.rows
        carries = _carries(market, block, drivers)
        for number in blocks[first : first + _BLOCKS_PER_TASK]:
            block.program.play(blocks[number : number + 1])
            part = slice(number * BLOCK, (number + 1) * BLOCK)
            for x, bonds in splines.items():
                outs = [arrays[each] for each in market._states(x)]
                _copy_block(model.lattice(x), bonds, rows, filled[x], part, outs)
            base = arrays[market._base_rate].discount[part]
            for price in market._prices:
                forward = market._spots[price.rate] * (
                    carries[price.rate][rows, : len(base)].T / base
                )
                martingale = filled[price].discounts[rows, : len(base)]
                arrays[price].state[part] = forward * martingale.T
                for its_currency in market._price_chain(price.rate)[1:]:
                    arrays[price].state[part] /= arrays[its_currency].state[part]

    for _ in in_order(fill, blocks[::_BLOCKS_PER_TASK], threads):
        pass
    for factor in splines:
        arrays[factor].bonds[:, times[:, None] == due] = 1.0
        arrays[factor].bonds[:, times[:, None] > due] = np.nan
    named = {str(factor): each for factor, each in arrays.items()}
    return Paths((today, *map(date_of, days)), times, tuple(map(date_of, due_days)), named)


def _carries(market: Market, block: Block, drivers: dict[Factor, Driver]) -> dict[Rate, Floats]:
    """Each unit's discounts, times what jumps at reference names' defaults make of its price."""
    jumps = {name: each for name, each in market._jumps.items() if name.name in market.references}
    carries = {unit: block.paths(unit).discounts for unit in market._rates}
    party = Party(OWN, None, {name: drivers[name] for name in jumps}, {}, jumps)
    for name, moved in jumps.items():
        defaults = block.paths(name).discounts, block.barriers(name, party)
        for unit, jump in moved.items():
            plain, carries[unit] = carries[unit], np.empty_like(carries[unit])
            block.program.record(scale_by_jump, jump, 1.0, *defaults, plain, carries[unit])
    return carries


def _copy_block(
    lattice: AnyLattice,
    splines: Floats,
    rows: Ints,
    block: FactorBlock,
    part: slice,
    outs: list[FactorPaths],
) -> None:
    """`outs` are for each state of the lattice."""
    bonds, out, count = np.empty((rows.size, BLOCK)), outs[0], len(outs[0].state[part])
    for own, states in zip(outs, np.split(block.states, len(outs)), strict=True):
        x = states[rows, :count].T
        own.state[part] = lattice.process.to_y(x) if isinstance(lattice, Lattice) else x
    out.discount[part] = block.discounts[rows, :count].T
    for maturity, each in enumerate(splines):
        read_splines(lattice.grid.axis, rows, each, block.states, bonds)
        out.bonds[part, :, maturity] = np.maximum(bonds[:, :count].T, 0.0)
