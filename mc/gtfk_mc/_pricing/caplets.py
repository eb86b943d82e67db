"""Caplets and floorlets on a term rate."""

import numpy as np

from gtfk_kernels import Flags, Floats
from gtfk_mc._model.bridge import Samples
from gtfk_mc._operations.traced import Traced, moving_as
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.last_step import add_last_steps
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.claims import Caplets, CompoundedCaplets


def sizes_and_strikes(
    caplets: Caplets | CompoundedCaplets, model: TracedModel, starts: Floats, ends: Floats
) -> tuple[Traced, Traced, Traced]:
    """|N|, which is in proportion to P(due) G; the strike, to 1/G; and ln G of the forwards."""
    coupons, sizes = caplets.coupons, np.abs(caplets.coupons.discounted_notional)
    growths = model.log_growths(caplets.rate, coupons.curve, starts, ends)
    logs = model.curve(caplets.rate).logs(model.years(coupons.due)) + growths
    strikes = moving_as(caplets.strikes, growths * -caplets.strikes)
    return moving_as(sizes, logs * sizes), strikes, growths


def add_swept_option(
    table: TableBuilder, entering: Traced, sign: float, held: Flags | bool = True
) -> float:
    """Sweep options that enter on the first nodes into the `held` rows. Returns today's value."""
    swept = table.rates.sweep(entering, 0)
    rows = (table.rows.nodes < len(swept.value)) & held
    table.add_option(rows, swept[table.rows.nodes[rows]], sign)
    return sign * max(float(swept.value[0, table.lattice.origin]), 0.0)


def tabulate_caplets(claim: Caplets, holding: HoldingBuilder) -> float:
    table, coupons, rates = holding.table, claim.coupons, holding.table.rates
    fixings, starts, ends = map(holding.model.years, (coupons.fixing, coupons.start, coupons.end))
    sizes, strikes, _ = sizes_and_strikes(claim, holding.model, starts, ends)
    sign, amounts = float(np.sign(coupons.discounted_notional.sum())), claim.side * sizes
    each = np.arange(ends.size), ends.size
    gains = rates.bonds(fixings, starts, amounts, *each)
    gains -= rates.bonds(fixings, ends, amounts * strikes, *each)

    nodes = [table.lattice.nodes_before(fixing).start for fixing in fixings.tolist()]
    entering = Traced(np.zeros((max(nodes) + 1, rates.size)))
    for k, (fixing, node) in enumerate(zip(fixings.tolist(), nodes, strict=True)):
        gain = gains[k]
        entering.add_at(node, rates.roll_back(gain, rates.times[node], fixing, positive_part=True))
        add_last_steps(table, table.times < fixing, fixing, gain, sign)

    payoffs = rates.coupons((fixings, starts, ends), amounts, *each)
    payoffs += (amounts * (1 - strikes)).reshape(-1, 1)
    held = (table.times >= fixings[:, None]) & (
        table.cutoffs < holding.model.years(coupons.due)[:, None]
    )
    table.add_fixings(Samples.alone(fixings), payoffs, held, ends, sign=sign, floor=0.0)
    table.kinks += fixings.tolist()
    return add_swept_option(table, entering, sign)
