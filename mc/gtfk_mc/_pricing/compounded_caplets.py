"""Caplets and floorlets on a compounded overnight rate.

Such a rate goes on moving until its period ends, and depends on the path inside it. So from a node
shortly before the period, a caplet is Black's formula on its own swaplet, which paths value like
any overnight coupon. Before that node it is a function of the state, and joins the sweep.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats
from gtfk_mc._market.factors import Rate
from gtfk_mc._model.state_lines import AnyLattice
from gtfk_mc._operations.black import BlackTerms, add_options, options_on_grid
from gtfk_mc._operations.traced import Traced, moving_as, summed
from gtfk_mc._pricing.caplets import add_swept_option, sizes_and_strikes
from gtfk_mc._pricing.compounded_rate import CompoundedRate, Spread
from gtfk_mc._pricing.holding import HoldingBuilder, Reach
from gtfk_mc._pricing.linear import LinearValue
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._products.claims import CompoundedCaplets
from gtfk_mc._products.flows import Flows, Payments, selected

_LEAST_DEVIATION = 1e-100


class _Running(NamedTuple):
    """A table of gains, the rows that its caplets have taken, and Black's terms by row."""

    gains: TableBuilder
    taken: Flags
    signs: Floats
    log_deviations: Traced
    skews: Floats


class _OptionsOnGains(NamedTuple):
    """An `Overlay`: Black's formula on the values of a table of gains."""

    table: int
    terms: BlackTerms
    reach: Reach = Reach()

    @property
    def shares(self) -> Floats:
        """An option near the money takes half of its underlying's move."""
        return 0.5 * self.terms.signs

    def record(self, source: Any, rate: Rate, values: Floats, out: Floats) -> None:
        record = source.paths.block.program.record
        record(add_options, self.terms, source.of_factor(rate), values, out)


def tabulate_compounded_caplets(claim: CompoundedCaplets, holding: HoldingBuilder) -> float:
    table, model, rates = holding.table, holding.model, holding.table.rates
    starts, ends = claim.periods(model.today)
    sizes, strikes, forwards = sizes_and_strikes(claim, model, starts, ends)
    nodes = np.array([_last_swept_node(table.lattice, *x) for x in zip(starts, ends, strict=True)])
    times, each = rates.times[nodes], (np.ones(ends.size), np.arange(ends.size), ends.size)
    gains = rates.coupons((times, starts, ends), *each) + (1 - strikes).reshape(-1, 1)
    bonds = rates.bonds(times, ends, *each)
    laws = [CompoundedRate(table.lattice, *x) for x in zip(times, starts, ends, strict=True)]
    spreads = [law.at_strike(gains.value[k], bonds.value[k]) for k, law in enumerate(laws)]
    deviations, skews, _, rises = np.array(spreads).T.copy()

    # The deviation is the model's at the strike, less the index's basis to the discount curve.
    changes = (rates.curve.log_growths(starts, ends) - forwards) * (rises * claim.strikes)
    logs = moving_as(np.log(np.maximum(deviations, _LEAST_DEVIATION)), changes - forwards)
    values = options_on_grid(claim.side * gains, logs, claim.side * skews)
    sign = float(np.sign(claim.coupons.discounted_notional.sum()))
    _add_running(claim, holding, sign, list(zip(laws, spreads, strict=True)), changes)
    table.kinks += [*starts.tolist(), *ends.tolist()]
    entering = summed(nodes, sizes.reshape(-1, 1) * bonds * values, nodes.max() + 1)
    return add_swept_option(table, entering, sign)


def _add_running(
    claim: CompoundedCaplets,
    holding: HoldingBuilder,
    sign: float,
    laws: list[tuple[CompoundedRate, Spread]],
    changes: Traced,
) -> None:
    """Caplets that are on no row together take turns in one table of gains.

    `changes` are those of the deviations' logarithms.
    """
    table, model, coupons = holding.table, holding.model, claim.coupons
    (starts, ends), paid = claim.periods(model.today), model.years(coupons.due)
    amounts = coupons.discounted_notional * (1 - claim.strikes)
    payments = Payments(coupons.trade, coupons.currency, coupons.start, coupons.due, amounts)
    tables: list[_Running] = []
    for k, (law, spread) in enumerate(laws):
        if not (rows := (table.times > law.time) & (table.cutoffs < paid[k])).any():
            continue
        running = next((each for each in tables if not each.taken[rows].any()), None)
        if running is None:
            gains, (signs, logs, skews) = (
                holding.new_table(),
                np.zeros((3, rows.size)),
            )
            tables.append(running := _Running(gains, rows & False, signs, Traced(logs), skews))
        running.taken[rows] = True
        one = np.array([k])
        swaplet = Flows(selected(payments, one), overnight=selected(coupons, one))
        since = np.nextafter(law.time, np.inf)
        LinearValue(swaplet, model, claim.rate, since).tabulate(running.gains, claim.side * sign)

        times = table.times[rows]
        shares = np.sqrt(law.variance_left(times))
        bonds = spread.bond ** np.maximum((ends[k] - times) / (ends[k] - law.time), 0.0)
        scales = abs(coupons.discounted_notional[k]) * bonds / table.rates.curve.curve.value(times)
        logs = np.log(np.maximum(scales * spread.deviation * shares, _LEAST_DEVIATION))
        running.signs[rows] = sign
        running.log_deviations.add_at(rows, moving_as(logs, changes[k : k + 1]))
        # The swaplet is the growth's excess times a bond, which falls as the growth rises.
        left = np.maximum(ends[k] - times, 0.0) / (ends[k] - starts[k])
        running.skews[rows] = claim.side * (spread.skew - 2 * spread.deviation * left) * shares
    for each in tables:
        logs = model.parameter(each.log_deviations)
        terms = BlackTerms.of(each.signs * table.live, logs, each.skews)
        holding.overlays.append(_OptionsOnGains(holding.tables.index(each.gains), terms))


def _last_swept_node(lattice: AnyLattice, start: float, end: float) -> int:
    """The last one up to the start, where the noise to come is enough to round the kink."""
    smooth = lattice.nodes_before(start + (end - start) / 3).start
    return min(smooth, int(np.searchsorted(lattice.times, start, side="right")) - 1)
