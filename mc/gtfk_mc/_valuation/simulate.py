"""Paths as arrays, with their conditional bonds and survival probabilities, for other backends."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk._models.fitted import Fitting
from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_kernels.splines import Axis, to_splines
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.threads import in_order
from gtfk_mc._dates.days import DateLike, date_of, day_of, years_after
from gtfk_mc._engine.settings import Settings, future_days, listed_days
from gtfk_mc._market.market import Market
from gtfk_mc._model.cross_asset import Lattice
from gtfk_mc._model.factor import Factor
from gtfk_mc._model.loadings import step_loadings
from gtfk_mc._model.paths import Driver
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._operations.program import Tape
from gtfk_mc._pricing.values import read_splines
from gtfk_mc._sampling.normals import FactorNormals

_MAX_BYTES = 16e9
_BLOCKS_PER_TASK = 64


@dataclass(frozen=True, eq=False)
class FactorPaths:
    """One factor's paths. For a credit factor, read survival for discount and for bonds.

    `state[path, date]` is y as `gtfk.BondTable` takes it (0 for a deterministic factor).
    `discount[path, date]` is exp(−∫r dt) from today, given the path's states.
    `bonds[path, date, maturity]` is P(date, maturity), and NaN once the maturity has passed.
    For an exchange rate, `state` is that rate, and the other two are NaN.
    """

    state: Floats
    discount: Floats
    bonds: Floats


@dataclass(frozen=True, eq=False)
class Paths:
    """`paths["IR:USD"]` is a factor's arrays. `dates` starts with today; `times` are in years."""

    dates: tuple[datetime.date, ...]
    times: Floats = field(repr=False)
    maturities: tuple[datetime.date, ...]
    factors: dict[str, FactorPaths] = field(repr=False)

    def __getitem__(self, factor: str) -> FactorPaths:
        if factor not in self.factors:
            raise unknown("factor", factor, self.factors)
        return self.factors[factor]


class _Source(NamedTuple):
    fitted: Fitting
    driver: Driver
    axis: Axis
    bond_splines: list[Floats]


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
    """Simulate every factor of the market to `dates`, with bonds to each of `maturities`.

    Both are lists of dates or tenors. Unlike `xva`, this holds all paths in memory.
    """
    paths, numbers, threads, *_ = Settings.checked(market, paths, seed, sampler, threads)
    market._check_together(market._names, "the market")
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

    lattice, names = (
        Lattice(market, timeline),
        list(dict.fromkeys([*market._common_factors, *market._sources])),
    )
    loadings = dict(zip(names, step_loadings(market, names, timeline.simulated), strict=True))
    sources = {}
    for name in market._sources:
        if name.startswith("IR:"):
            factor, driver = lattice.rates(names.index(name)), lattice.driver(name)
        else:
            factor, driver = (
                lattice.reference(name[3:]),
                lattice.credit_driver(name[3:], loadings[name]),
            )
        sources[name] = _source(factor, driver, timeline, due)
    exchanges = {currency: lattice.driver(f"FX:{currency}") for currency in market.fx}
    shape = paths, times.size
    factors = {
        name: FactorPaths(
            np.empty(shape), np.full(shape, np.nan), np.full((*shape, due.size), np.nan)
        )
        for name in [*sources, *(f"FX:{currency}" for currency in exchanges)]
    }

    drivers = {name: source.driver for name, source in sources.items()}
    drivers |= {f"FX:{currency}": driver for currency, driver in exchanges.items()}
    blocks = range(-(-paths // BLOCK))

    def fill(first: int) -> None:
        tape, own = Tape(), len(market._common_factors) - 1
        normals = FactorNormals(tape, numbers, len(names), timeline.simulated, own)
        filled = {name: np.empty((2, timeline.steps + 1, BLOCK)) for name in drivers}
        for name, driver in drivers.items():
            driver.record(tape, normals, *filled[name])
        for block in blocks[first : first + _BLOCKS_PER_TASK]:
            tape.play(blocks[block : block + 1])
            part = slice(block * BLOCK, (block + 1) * BLOCK)
            for name, source in sources.items():
                _copy_block(source, timeline.rows, filled[name], part, factors[name])
            base = factors[market._rate_factor].discount[part]
            for currency, fx in market.fx.items():
                carry = factors[f"IR:{currency}"].discount[part] / base
                noise = filled[f"FX:{currency}"][1, timeline.rows, : len(carry)]
                factors[f"FX:{currency}"].state[part] = fx.spot * carry * noise.T

    for _ in in_order(fill, blocks[::_BLOCKS_PER_TASK], threads):
        pass
    for arrays in map(factors.__getitem__, sources):
        arrays.bonds[:, times[:, None] == due] = 1.0
        arrays.bonds[:, times[:, None] > due] = np.nan
    return Paths((today, *map(date_of, days)), times, tuple(map(date_of, due_days)), factors)


def _source(factor: Factor, driver: Driver, timeline: Timeline, due: Floats) -> _Source:
    discounts = factor.fitted.curve.value(timeline.nodes[timeline.rows])[:, None, None]
    bonds = factor.zero_bonds(due, timeline.rows) / discounts
    return _Source(factor.fitted, driver, factor.grid.axis, list(to_splines(bonds.swapaxes(0, 1))))


def _copy_block(source: _Source, rows: Ints, filled: Floats, part: slice, out: FactorPaths) -> None:
    (states, weights), bonds, count = filled, np.empty((rows.size, BLOCK)), len(out.state[part])
    out.state[part] = source.fitted.model._to_y(states[rows, :count]).T
    out.discount[part] = weights[rows, :count].T
    for maturity, splines in enumerate(source.bond_splines):
        read_splines(source.axis, rows, splines, states, bonds)
        out.bonds[part, :, maturity] = np.maximum(bonds[: rows.size, :count].T, 0.0)
