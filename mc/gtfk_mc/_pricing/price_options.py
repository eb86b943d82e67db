"""The tables of an option on a price, whose forward moves with that price and with two rates.

A bond to the delivery T has the volatility σ(u) b(u, x), with b = −∂ln R(u, T | x)/∂x. Its

    W² = E[∫ σ² b² du | x],  up to the expiry and in its own forward measure,

comes from a sweep of the lattice. For a Gaussian rate b is β = (1 − e^(−a(T − u)))/a, and the
option's value is exact. For any other, b/β is taken to be linear between two dates. With two
factors, σ² b² is the variance of the sum of their σ b.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._operations.black import normal_spline
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.price_options import (
    DELIVERED,
    IN_CASH,
    OPEN,
    PriceOptionTable,
    Variance,
    add_price_option,
    first_value,
)
from gtfk_mc._operations.prices import PriceTable
from gtfk_mc._operations.traced import Traced, concatenate, exp, mapped
from gtfk_mc._pricing.holding import HoldingBuilder, Reach
from gtfk_mc._pricing.prices import Pair, current_prices, fixed_prices
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.trades.price_options import PriceOption

# Smaller bonds are lost in the grid's noise, and so are worth no deviation.
_LEAST_BOND, _WIDEST = 1e-8, 3.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class BondNoise(NamedTuple):
    """By (node, state): R(t, T), and then a row of 1; W before the expiry, and then a row of 0.

    By node, where R is 1: the correlation of the bond's noise with a Gaussian one's, and its skew.
    That Gaussian one is the sum of each factor's σ β times its `loadings`, and has a variance of 1.
    """

    bonds: Traced
    deviations: Traced
    likeness: Floats
    skews: Floats
    loadings: Floats  # (factor, node)


def _gaussian_vols(rates: TracedLattice, delivery: float, t: Floats) -> Floats:
    """σ β, for each factor."""
    noise = RateNoise.on(rates.lattice)
    return noise.sigmas(t) * noise.durations(delivery - t)


class _Quadrature:
    """Integrals from each node before the expiry up to it, of functions that may jump."""

    def __init__(self, nodes: Floats, expiry: float, jumps: Floats) -> None:
        starts = nodes[nodes < expiry]
        edges = np.union1d(np.append(starts, expiry), jumps[jumps < expiry])
        self._widths, self._firsts = np.diff(edges)[:, None] / 2, np.searchsorted(edges, starts)
        self.times = edges[:-1, None] + self._widths * (1 + _POINTS)

    def left(self, values: Floats) -> Floats:
        return np.cumsum((values * self._widths @ _WEIGHTS)[::-1])[::-1][self._firsts]


def _bond_noise(rates: TracedLattice, expiry: float, delivery: float) -> BondNoise:
    last, count = (int(np.searchsorted(rates.times, each)) for each in (delivery, expiry))
    ones, zeros = Traced(np.ones((1, rates.size))), Traced(np.zeros((1, rates.size)))
    noise = RateNoise.on(rates.lattice)
    states, still = range(len(noise.processes)), np.zeros(count)
    if not any(each.sigma for each in noise.processes):
        return BondNoise(ones, zeros, still, still, np.zeros((len(states), count)))
    final = rates.times[last - 1 : last], np.array([delivery]), np.ones(1), np.array([last - 1])
    bonds = rates.sweep(rates.bonds(*final, last), 0)
    if not count:
        return BondNoise(
            concatenate([bonds, ones]), zeros, still, still, np.zeros((len(states), 0))
        )
    before = bonds[:count]
    floored = np.maximum(before.value, _LEAST_BOND)
    is_kept = 1.0 * (before.value > _LEAST_BOND)
    per_bond, logs = (
        mapped(before, 1 / floored, -is_kept / floored**2),
        mapped(before, np.log(floored), is_kept / floored),
    )
    quadrature = _Quadrature(rates.times, expiry, np.empty(0))
    sigmas, vols = noise.sigmas(quadrature.times), _gaussian_vols(rates, delivery, quadrature.times)
    betas = noise.durations(delivery - rates.times[:count])
    ratios = [rates.derivative(logs, k) * (-1 / betas[k, :, None]) for k in states]
    pairs = [(k, n, noise.correlations[k, n]) for k, n in itertools.product(states, states)]

    def expected(values: Traced, weights: Floats) -> Traced:
        """E[∫ weights · values du]. The last step takes the values at its start."""
        halves = -0.5 * np.diff(quadrature.left(weights), append=0.0)
        earlier, later, weighted = np.append(0.0, halves[:-1]), halves.copy(), values * before
        later[-1] *= 2
        swept = rates.sweep(weighted * (earlier + later)[:, None], 0)
        return (swept - weighted * earlier[:, None]) * per_bond

    first, *others = (
        expected(ratios[k] * ratios[n], rho * vols[k] * vols[n]) for k, n, rho in pairs
    )
    variances = sum(others, first)
    roots = np.sqrt(np.clip(variances.value, 1e-30, _WIDEST**2))
    deviations = mapped(
        variances, roots, 0.5 / roots * (variances.value > 1e-20) * (roots < _WIDEST)
    )

    typical = np.arange(count), np.abs(logs.value).argmin(axis=1)
    root, plain = np.maximum(roots[typical], 1e-8), [Traced(each.value) for each in ratios]
    means = np.array([expected(plain[k], vols[k] ** 2).value[typical] for k in states])
    means /= np.array([quadrature.left(each**2) for each in vols]) + 1e-100
    squares, thirds = np.zeros((2, count))
    for k, n, rho in pairs:
        squares += rho * means[k] * means[n] * quadrature.left(vols[k] * vols[n])
        rises = plain[k] * rates.slope(Traced(variances.value), n)
        thirds += expected(rises, rho * vols[k] * sigmas[n]).value[typical]
    gaussian = np.sqrt(np.maximum(squares, 1e-100))
    tables = concatenate([bonds, ones]), concatenate([deviations, zeros])
    return BondNoise(*tables, np.minimum(gaussian / root, 1.0), thirds / root**3, means / gaussian)


def _variances(
    model: TracedModel, pair: Pair, noises: list[BondNoise], expiry: float, delivery: float
) -> Floats:
    """The numbers of a `Variance`, as (number, node), and then a column of 0."""
    price, nodes = PriceNoise.of(model.market, *pair), model.model.timeline.nodes
    quadrature, market, links, sides = _Quadrature(nodes, expiry, price.jumps), model.market, [], []
    for rate, noise in zip(pair, noises, strict=True):
        vols = _gaussian_vols(model.lattice(rate), delivery, quadrature.times)
        sides.append(side := list(zip(market._states(rate), vols, noise.loadings, strict=True)))
        along = (y * quadrature.left(price.along(x, quadrature.times) * vol) for x, vol, y in side)
        links.append(noise.likeness * sum(along))
    link = sum(
        market._correlation(one, other) * size * its_size * quadrature.left(vol * its_vol)
        for (one, vol, size), (other, its_vol, its_size) in itertools.product(*sides)
    )
    correlation, alike = market._correlation(*pair), noises[0].likeness * noises[1].likeness
    link *= alike + correlation * (1 - np.abs(alike))
    own = quadrature.left(price.variances(quadrature.times))
    return np.pad([own, *links, link, *(each.skews for each in noises)], ((0, 0), (0, 1)))


def option_table(
    model: TracedModel, claim: PriceOption, nodes: Any, stages: Any
) -> PriceOptionTable:
    """With an entry for today, and then one for each of the `nodes`. It has no rows yet."""
    pair, (expiry, delivery) = (
        Pair(claim.unit, claim.rate),
        model.years(np.array([claim.expiry, claim.delivery])),
    )
    noises = [model.remembered(_bond_noise, model.lattice(x), expiry, delivery) for x in pair]
    nodes, sides = np.append(0, nodes), list[Any]()
    for rate, noise, amount in zip(pair, noises, (claim.units, claim.strike), strict=True):
        rates = model.lattice(rate)
        forwards = (
            exp(rates.curve.logs(np.array([delivery])) - rates.curve.logs(rates.times[nodes]))
            * amount
        )
        bonds, deviations = (x[np.minimum(nodes, len(x.value) - 1)] for x in noise[:2])
        both = concatenate([bonds * forwards.reshape(-1, 1), deviations])[
            np.arange(2 * nodes.size).reshape(2, -1).T.ravel()
        ]
        sides += [rates.lattice.grid.axis, model.parameter(rates.splines(both), is_splines=True)]
    numbers = _variances(model, pair, noises, expiry, delivery)
    columns = np.append(OPEN, stages), *numbers[:, np.minimum(nodes, numbers.shape[1] - 1)]
    terms = Variance.array(**dict(zip(Variance.__annotations__, columns, strict=True)))
    return PriceOptionTable(nodes[:0], terms, claim.side, claim.sign, *sides, normal_spline())  # type: ignore[call-arg]


def value_today(model: TracedModel, claim: PriceOption, table: PriceOptionTable) -> float:
    spots, lattices = (
        model.market._spots,
        (model.lattice(x).lattice for x in (claim.unit, claim.rate)),
    )
    states = (each.processes[0].x0 for each in lattices)
    return claim.sign * first_value(table, spots[claim.unit] / spots[claim.rate], *states)


class _Options(NamedTuple):
    """An `Overlay`: the options on one pair. Each has its price at expiry, if any row needs it."""

    pair: Pair
    now: PriceTable
    options: list[tuple[PriceOptionTable, PriceTable | None]]
    reach: Reach
    table: int = 0
    shares: Any = None

    def record(self, source: Any, rate: Rate, values: Floats, out: Floats) -> None:
        now, record = self.pair.read(self.now, source, "price"), source.paths.block.program.record
        for table, at_expiry in self.options:
            fixed = self.pair.read(at_expiry, source, "fixed") if at_expiry else now
            record(add_price_option, table, *map(source.of_rate, self.pair), now, fixed, out)


class _OptionsBuilder:
    def __init__(self, model: TracedModel, pair: Pair) -> None:
        self._model, self._pair = model, pair
        self.options: list[tuple[PriceOptionTable, PriceTable | None]] = []
        self.expiries: list[float] = []

    def finish(self) -> _Options:
        rows: Flags = np.any([table.entries >= 0 for table, _ in self.options], axis=0)
        prices = self._pair.prices(self._model.market)
        reach = Reach((self._pair.unit, *prices), rows, prices, tuple(self.expiries))
        return _Options(
            self._pair, current_prices(self._model, self._pair, rows), self.options, reach
        )


def tabulate_price_option(claim: PriceOption, holding: HoldingBuilder) -> float:
    model, table, pair = holding.model, holding.table, Pair(claim.unit, claim.rate)
    expiry, delivery = model.years(np.array([claim.expiry, claim.delivery]))
    rows, expired = (table.cutoffs < delivery) & table.live, table.times >= expiry
    # Days before the expiry that are valued after it see a gain, and never a loss.
    stages = np.where(
        expired, np.where(claim.physical & (table.cutoffs >= expiry), DELIVERED, IN_CASH), OPEN
    )
    option = option_table(model, claim, table.rows.nodes[rows], stages[rows])
    at_expiry = None
    if (settled := rows & expired).any():
        dates = np.full(rows.size, expiry), np.full(rows.size, delivery)
        at_expiry = fixed_prices(model, pair, settled, *dates, claim.units / claim.strike)
    options = holding.gathered(pair, lambda: _OptionsBuilder(model, pair))
    options.options.append(
        (option._replace(entries=np.where(rows, np.cumsum(rows), -1)), at_expiry)
    )
    options.expiries.append(expiry)
    holding.beside(claim.unit)
    return value_today(model, claim, option)
