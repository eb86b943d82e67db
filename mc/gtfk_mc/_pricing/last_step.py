"""The step that takes an option from its expiry back to the nodes shortly before it.

Noise rounds a payoff's kink over one deviation of the state, which is a small part of a cell in the
option's last days. So each of those nodes gets its value straight from the expiry: on a grid that
is fine enough for it, or with two states by Black's formula on the gain's moments. Only the
earliest node, where the kink has smoothed out, joins the sweep.
"""

import numpy as np

from gtfk import Lattice, Lattice2
from gtfk_kernels import Flags
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.traced import Traced, concatenate, mapped
from gtfk_mc._pricing.table_builder import ALWAYS, Indicator, TableBuilder

# With two states, a digital is a spread of two options whose gains differ by this share of it.
_SPREAD = 0.01


def value_before(
    rates: TracedLattice,
    time: float,
    expiry: float,
    gain: Traced,
    continuation: Traced | None = None,
    detail: int = 1,
) -> Traced:
    """That of continuation + max(gain, 0), in one step."""
    value = rates.roll_back(gain, time, expiry, detail, positive_part=True)
    if continuation is not None and continuation.value.any():
        value += rates.roll_back(continuation, time, expiry, detail)
    return value


def add_last_steps(
    table: TableBuilder,
    rows: Flags,
    expiry: float,
    gain: Traced,
    sign: float,
    held: Indicator = ALWAYS,
    continuation: Traced | None = None,
) -> None:
    """Add that value to those of the `rows` which are too close to the expiry for the sweep."""
    lattice, rates, nodes = table.lattice, table.rates, table.rows.nodes[rows]
    near = lattice.nodes_before(expiry)
    for node in sorted(set(nodes[(nodes > near.start) & (nodes < near.stop)].tolist())):
        time, on_it = float(lattice.times[node]), rows & (table.rows.nodes == node)
        if isinstance(lattice, Lattice):
            detail = lattice.detail_for(time, expiry)
            value = value_before(rates, time, expiry, gain, continuation, detail)
            table.add_option(on_it, value, sign, held)
            continue
        table.add_sharp(on_it, [(sign, _moments(rates, lattice, time, expiry, gain))], held)
        if continuation is not None and continuation.value.any():
            table.add_option(on_it, rates.roll_back(continuation, time, expiry), sign, held)


def add_unexercised(
    table: TableBuilder,
    rows: Flags,
    expiry: float,
    gain: Traced,
    sign: float,
    held: Indicator,
    continuation: Traced,
) -> None:
    """Add to the `rows` the value of the continuation, in the states where the gain is below 0."""
    lattice, rates = table.lattice, table.rates
    for time in np.unique(table.times[rows]).tolist():
        on_it = rows & (table.times == time)
        if isinstance(lattice, Lattice):
            detail = lattice.detail_for(time, expiry)
            kept = rates.roll_back(continuation, time, expiry, detail, where=-gain.value)
            table.add_option(on_it, kept, sign, held)
            continue
        gains = ((side, continuation * (side / 2) - gain * (1 / _SPREAD)) for side in (1, -1))
        options = [(side * sign, _moments(rates, lattice, time, expiry, x)) for side, x in gains]
        table.add_sharp(on_it, options, held)


def _moments(
    rates: TracedLattice, lattice: Lattice2, time: float, expiry: float, gain: Traced
) -> Traced:
    """The gain's mean, deviation and skew given the states at `time`, as (3, state).

    With the mean's slopes g and their slopes H, and the covariance C of the moves that have the
    same effect at `time`: v² = gᵀC g, and s = (Cg)ᵀH (Cg)/v³. The skew has no risk of its own.
    """
    growths = np.exp([each.reversion * (expiry - time) for each in lattice.processes])
    covariance = lattice.covariance(time, expiry) * np.outer(growths, growths)
    mean = rates.roll_back(gain, time, expiry).reshape(1, -1)
    first, second = (rates.derivative(mean, state) for state in range(2))
    along = [first * row[0] + second * row[1] for row in covariance.tolist()]
    variance = first * along[0] + second * along[1]
    roots = np.sqrt(np.maximum(variance.value, 1e-100))
    bends = sum(
        along[k].value * along[n].value * rates.slope(Traced(each.value), n).value
        for k, each in enumerate((first, second))
        for n in range(2)
    )
    skew = Traced(np.clip(bends / roots**3, -1.0, 1.0))
    return concatenate([mean, mapped(variance, roots, (roots > 1e-50) * 0.5 / roots), skew])
