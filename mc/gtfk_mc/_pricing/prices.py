"""The tables from which paths read a price, and the flows that a fixed price multiplies."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats
from gtfk_mc._market.factors import Factor, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._model.block import NO_PATHS
from gtfk_mc._model.bridge import Samples
from gtfk_mc._operations.prices import (
    NOW,
    UNREAD,
    PairPaths,
    PriceRow,
    PriceTable,
    add_product,
    read_price,
)
from gtfk_mc._operations.products import add_scaled, fill_zeros
from gtfk_mc._operations.traced import Traced, exp
from gtfk_mc._pricing.holding import HoldingBuilder, Reach
from gtfk_mc._pricing.linear import netted_flows
from gtfk_mc._pricing.table_builder import ALWAYS, TableBuilder
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.flows import Flows, selected
from gtfk_mc._products.prices import Converted, forward_prices


class Pair(NamedTuple):
    """A `unit`, and the currency that its price is `paid` in."""

    unit: Rate
    paid: Rate

    def prices(self, market: Market) -> tuple[Factor, ...]:
        return tuple(each.price for each in self if each != market._base_rate)

    def read(self, table: PriceTable, source: Any, purpose: str) -> Floats:
        """Record the reading of a table at the states of a `StateSource`."""
        block, out, paths, states = source.paths.block, source.array(purpose), [], []
        is_fixed = bool((table.rows.step >= 0).any())
        for rate in self:
            is_base = rate == block.base_rate
            paths += [
                NO_PATHS if is_base else block.paths(rate.price).discounts,
                source.paths.carry(rate, is_fixed),
            ]
            states.append(source.of_factor(rate if is_base else rate.price))
        normals = block.price_normals(*self, count=2 * is_fixed)
        block.program.record(read_price, table, PairPaths(*paths, normals), *states, out)  # type: ignore[call-arg]
        unit, paid = map(source.paths.jump, self)
        if not is_fixed or unit == paid:
            return out
        # A price that fixes after the default has jumped.
        calls, jumped = source.paths.calls, source.array((purpose, "jumped"))
        is_later = table.rows.time[: calls.size] > table.times[calls] + 1e-9
        block.program.record(fill_zeros, states[0], jumped)
        block.program.record(
            add_scaled, np.where(is_later, (1 + unit) / (1 + paid), 1.0), out, jumped
        )
        return jumped


def current_prices(model: TracedModel, pair: Pair, rows: Flags) -> PriceTable:
    spot = exp(model.log_spot(pair.unit) - model.log_spot(pair.paid))
    terms = PriceRow.array(
        step=np.where(rows, NOW, UNREAD), time=0.0, share=0.0, first=0.0, second=0.0
    )
    return PriceTable(terms, model.parameter(spot * np.ones(rows.size)), model.model.timeline.nodes)


def fixed_prices(
    model: TracedModel,
    pair: Pair,
    rows: Flags,
    fixings: Floats,
    deliveries: Floats,
    scale: float = 1.0,
) -> PriceTable:
    """On the flagged rows, `scale` times the price at each row's fixing, for its delivery.

    Today's curves give the interest from the fixing to the delivery, and its bends inside the step.
    """
    nodes, noise = model.model.timeline.nodes, PriceNoise.of(model.market, *pair)
    step = np.clip(np.searchsorted(nodes, fixings) - 1, 0, nodes.size - 2)
    opening, closing = nodes[step], nodes[step + 1]
    before, at, after = noise.variance_to(np.array([opening, fixings, closing]))
    by_time = (fixings - opening) / (closing - opening)
    share = np.divide(at - before, after - before, out=by_time, where=after > before).clip(0, 1)
    # The bridge's two slowest modes stand for all, and turn over with the pair.
    modes = np.array([np.sin(np.pi * share), np.sin(2 * np.pi * share) / 2])
    modes *= np.sqrt(share * (1 - share) * (after - before) / ((modes**2).sum(axis=0) + 1e-100))
    modes *= 1.0 if str(pair.unit) < str(pair.paid) else -1.0

    def carry(times: Floats) -> Traced:
        return model.curve(pair.unit).logs(times) - model.curve(pair.paid).logs(times)

    logs = model.log_spot(pair.unit) - model.log_spot(pair.paid) + carry(deliveries)
    logs -= carry(opening) * (1 - share) + carry(closing) * share
    terms = PriceRow.array(
        step=np.where(rows, step, UNREAD),
        time=fixings,
        share=share,
        first=modes[0],
        second=modes[1],
    )
    return PriceTable(terms, model.parameter(exp(logs) * scale), nodes)


class _AtFixedPrice(NamedTuple):
    """An `Overlay`: a table's values times a price that has fixed, of about so many `shares`."""

    table: int
    pair: Pair
    prices: PriceTable
    shares: Floats
    reach: Reach

    def record(self, source: Any, rate: Rate, values: Floats, out: Floats) -> None:
        prices, record = (
            self.pair.read(self.prices, source, "fixed"),
            source.paths.block.program.record,
        )
        record(add_product, source.of_factor(rate), prices, values, out)


def tabulate_converted(claim: Converted, holding: HoldingBuilder) -> float:
    """Up to its fixing, a period is so many units that are due on its delivery.

    Its flows are discounted to that day on today's curve. From the fixing on, they are valued as
    they are, in tables that take turns.
    """
    model, table, pair = holding.model, holding.table, Pair(claim.unit, claim.rate)
    fixings, deliveries, payments = (
        model.years(claim.fixings),
        model.years(claim.deliveries),
        claim.flows.payments,
    )
    last_paid = np.full(fixings.size, -np.inf)
    np.maximum.at(last_paid, payments.trade, model.years(payments.day))
    held = (table.times >= fixings[:, None]) & (table.cutoffs < last_paid[:, None]) & table.live
    forwards = forward_prices(model.market, *pair, claim.deliveries)
    turns = max(int(held.sum(axis=0).max(initial=0)), 2)
    for turn in np.unique(payments.trade % turns).tolist():
        kinds: Any = claim.flows[:3]
        flows = Flows(*[selected(x, x.trade % turns == turn) for x in kinds])
        days, firsts = np.unique(flows.payments.day, return_index=True)
        netted, periods = netted_flows(flows, model, claim.rate), flows.payments.trade[firsts]
        dates = model.years(days), fixings[periods], deliveries[periods]
        carry = model.curve(claim.unit).logs(dates[2]) - table.rates.curve.logs(dates[2])
        _add_unfixed(holding.beside(claim.unit).table, netted[0].amounts * exp(carry), *dates)
        if (rows := held[turn::turns].sum(axis=0) > 0).any():
            _add_fixed(own := holding.new_table(), netted, held[periods])
            period, moving = (
                turn + turns * held[turn::turns].argmax(axis=0),
                pair.prices(model.market),
            )
            prices = fixed_prices(model, pair, rows, fixings[period], deliveries[period])
            terms = pair, prices, forwards[period] * rows, Reach((pair.unit, *moving), rows, moving)
            holding.overlays.append(_AtFixedPrice(holding.tables.index(own), *terms))
    return float(forwards[payments.trade] @ payments.value)


def _add_unfixed(
    table: TableBuilder, amounts: Traced, due: Floats, fixings: Floats, deliveries: Floats
) -> None:
    """Bonds to the `deliveries`, on the rows before their `fixings` that hold what is `due`."""
    rates, nodes = table.rates, table.rows.nodes
    entries = np.searchsorted(rates.times, fixings) - 1
    if not (live := entries >= 0).any():
        return
    terms = rates.times[entries[live]], deliveries[live], amounts[live], entries[live]
    swept = rates.sweep(rates.bonds(*terms, entries.max() + 1), 0)
    rows = nodes < len(swept.value)
    flow, row = np.nonzero((table.times < fixings[:, None]) & (table.cutoffs >= due[:, None]))
    paid = rates.bonds(table.times[row], deliveries[flow], amounts[flow], row, rows.size)
    table.add_functions(rows, swept[nodes[rows]] - paid[rows])


def _add_fixed(table: TableBuilder, netted: list[Any], held: Flags) -> None:
    """Flows that are all within a period of their rows. held[payment] flags its period's."""
    (amounts, (due,), _), (notionals, (fixings, starts, ends, paid), _), overnight = netted
    (deposits, (opened, closed, settled), _), times = overnight, table.times

    def holding(paydays: Floats) -> Flags:
        return held[np.searchsorted(due, paydays)] & (table.cutoffs < paydays[:, None])

    def bonds(flags: Flags, maturities: Floats, sizes: Traced) -> Traced:
        flow, row = np.nonzero(flags)
        dates = times[row], np.maximum(maturities[flow], times[row])
        return table.rates.bonds(*dates, sizes[flow], row, times.size)

    values = bonds(holding(due), due, amounts)
    if paid.size:
        unfixed = holding(paid) & (times <= fixings[:, None])
        values += bonds(unfixed, starts, notionals) - bonds(unfixed, ends, notionals)
        payoffs = table.rates.coupons(
            (fixings, starts, ends), notionals, np.arange(paid.size), paid.size
        )
        table.add_fixings(Samples.alone(fixings), payoffs, holding(paid) & ~unfixed, ends)
    for since, sizes in ((opened, deposits), (closed, -deposits)) if settled.size else ():
        values += bonds(holding(settled) & (times < since[:, None]), since, sizes)
        coupon, row = np.nonzero(holding(settled) & (times >= since[:, None]))
        table.add_accounts(row, since[coupon], sizes[coupon], ALWAYS)
    table.add_functions(rows := held.sum(axis=0) > 0, values[rows])
