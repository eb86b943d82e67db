"""The right to enter flows on one of several dates, by backward induction on the lattice."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_mc._model.bridge import Samples
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.traced import Traced, mapped
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.last_step import add_last_steps, add_unexercised, value_before
from gtfk_mc._pricing.linear import LinearValue
from gtfk_mc._pricing.table_builder import ALWAYS
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.claims import Exercise
from gtfk_mc._products.flows import Flows, selected


class Decision(NamedTuple):
    """On its date an option is worth continuation + max(gain, 0).

    `on_nodes` is that value from the node `first` on, as far as its kink has smoothed out.
    """

    time: float
    continuation: Traced  # (state,)
    gain: Traced  # (state,)
    first: int = 0
    on_nodes: Traced = Traced(np.empty((0, 0)))  # (node, state)


def induction(
    rates: TracedLattice, times: list[float], prizes: list[Traced]
) -> tuple[list[Decision], Traced]:
    """The decision on each date, on which exercise brings its prize; and the value today."""
    nodes, decisions, value = rates.times, list[Decision](), Traced(np.zeros(rates.size))
    for earlier, time, prize in reversed(list(zip([0.0, *times], times, prizes, strict=False))):
        decision = Decision(time, value, prize - value)
        last, first = rates.lattice.nodes_before(time).start, int(np.searchsorted(nodes, earlier))
        if time == 0:
            value += decision.gain * (decision.gain.value > 0)
        elif first > last:
            value = value_before(rates, earlier, time, decision.gain, value)
        else:
            entering = Traced(np.zeros((last + 1 - first, rates.size)))
            entering.add_at(-1, value_before(rates, nodes[last], time, decision.gain, value))
            decision = decision._replace(first=first, on_nodes=rates.sweep(entering, first))
            value = decision.on_nodes[0]
            if nodes[first] != earlier:
                value = rates.roll_back(value, earlier, nodes[first])
        decisions.append(decision)
    return decisions[::-1], value


def _at_par_yield(
    claim: Exercise, model: TracedModel, swap: Traced, entry: int, time: float
) -> Traced:
    """The swap's value with its annuity A replaced by that at its own par rate S:

    N Σᵢ τᵢ / Π (1 + τⱼ S), over j ≤ i, which is paid for the swap's start.
    """
    assert claim.par_yield is not None
    payments, accruals, strike, side, notional = claim.par_yield
    periods = selected(payments, later := payments.start >= entry)
    annuity = LinearValue(Flows(periods), model, claim.rate, time).at_start()
    first = selected(periods, np.zeros(1, np.int64))
    paid = first._replace(
        day=first.start, value=notional * model.market._discounts(claim.rate.name, first.start)
    )
    start = LinearValue(Flows(paid), model, claim.rate, time).at_start()
    floored = np.maximum(annuity.value, 1e-9 * periods.value.sum())
    gain = swap * mapped(annuity, 1 / floored, -1 / floored**2)
    growths = 1 + np.outer(np.clip(strike + side * gain.value, -0.5, 10.0), accruals[later])
    parts = accruals[later] / np.cumprod(growths, axis=1)
    slopes = -(parts * np.cumsum(accruals[later] / growths, axis=1)).sum(axis=1)
    return gain * mapped(gain, parts.sum(axis=1), side * slopes) * start


def tabulate_exercise(claim: Exercise, holding: HoldingBuilder) -> float:
    table, model, sign, entries = holding.table, holding.model, claim.sign, claim.entries.tolist()
    rates, times = table.rates, model.years(claim.days).tolist()
    pairs = zip(entries, times, strict=True)
    underlyings = [LinearValue(claim.periods(day), model, claim.rate, t) for day, t in pairs]
    prizes = [each.at_start() for each in underlyings]
    if claim.par_yield:
        dated = zip(prizes, entries, times, strict=True)
        prizes = [_at_par_yield(claim, model, *each) for each in dated]
    decisions, today = induction(rates, times, prizes)

    held = ALWAYS
    table.kinks += times
    for k, decision in enumerate(decisions):
        earlier, time, following = [0.0, *times, math.inf][k : k + 3]
        rows = (table.times >= earlier) & (table.times < time)
        option = time, decision.gain, sign, held, decision.continuation
        if not claim.physical:
            # A row whose cutoff is past the decision holds only what goes on from there.
            passed, rows = rows & (table.cutoffs >= time), rows & (table.cutoffs < time)
            add_unexercised(table, passed & (following < math.inf), *option)
        places = table.rows.nodes - decision.first
        if (swept := rows & (places < len(decision.on_nodes.value))).any():
            table.add_option(swept, decision.on_nodes[places[swept]], sign, held)
        add_last_steps(table, rows, *option)
        if time > table.times.max():
            break
        before, (held, exercised) = held, table.add_exercise(time, decision.gain, held)
        if not claim.physical:
            # Paths that held it before and no longer do are owed the prize, until it is paid.
            unpaid, when = ((table.cutoffs < time) & (table.times >= time))[None], np.array([time])
            cash = Samples.alone(when), prizes[k].reshape(1, -1), unpaid, when
            table.add_fixings(*cash, before, sign)
            table.add_fixings(*cash, held, -sign)
            continue
        underlyings[k].tabulate(table, sign, exercised, following)
        if k + 1 < len(entries):
            # What only an exercise by now brings may run on past the next date.
            extra = claim.periods(entries[k], entries[k + 1])
            if table.holds_flows(table.times >= following, extra.last_day - model.today):
                LinearValue(extra, model, claim.rate, following).tabulate(table, sign, exercised)
    origin = table.lattice.origin
    settled_today = times[0] == 0 and not claim.physical and decisions[0].gain.value[origin] > 0
    return 0.0 if settled_today else sign * max(float(today.value[origin]), 0.0)
