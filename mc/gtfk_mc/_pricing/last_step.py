"""The step that takes an option from its expiry back to the nodes shortly before it.

Noise rounds a payoff's kink over one deviation of the state, which is a small part of a cell in the
option's last days. So each of those nodes gets its value straight from the expiry, on a grid that
is fine enough for it. Only the earliest, where the kink has smoothed out, joins the sweep.
"""

from collections.abc import Iterator
from typing import NamedTuple

from gtfk_kernels import Flags
from gtfk_mc._pricing.table_builder import TableBuilder


class SharpNode(NamedTuple):
    """A node that is too close to an expiry for the sweep, with the table's rows on it."""

    time: float
    rows: Flags
    detail: int


def sharp_nodes(table: TableBuilder, expiry: float, rows: Flags) -> Iterator[SharpNode]:
    """Those that any of the `rows` stand on."""
    near, nodes = table.lattice.nodes_before(expiry), table.rows.nodes[rows]
    for node in sorted(set(nodes[(nodes > near.start) & (nodes < near.stop)].tolist())):
        time, on_it = float(table.lattice.times[node]), rows & (table.rows.nodes == node)
        yield SharpNode(time, on_it, table.lattice.detail_for(time, expiry))
