"""The slopes to the parts that a value table was assembled from."""

import numpy as np

from gtfk._jit import Flags, Floats
from gtfk_mc._adjoint.ledger import function_places
from gtfk_mc._adjoint.table_curve import CurveSlopes, ModelSlopes, summed
from gtfk_mc._adjoint.table_kernels import dots, to_node_slopes
from gtfk_mc._tables.position import Holding
from gtfk_mc._tables.table_builder import TableBuilder


class TableSlopes:
    """`events` and `scales` are in the builder's order. `accounts` are per unit of stake."""

    def __init__(
        self,
        builder: TableBuilder,
        holding: Holding,
        tallies: dict[object, Floats],
        model: ModelSlopes,
        projections: list[CurveSlopes],
    ) -> None:
        self.builder, self.model, self.projections = builder, model, projections
        (currency, _, table, _), self._size = holding, builder.rates.grid.size
        reads, places = table.reads, function_places(table.reads)
        gated, functions = np.flatnonzero(places >= 0), tallies["functions", currency]
        rows = builder.read_rows

        # Every read was divided by today's discount to its row.
        values = tallies["bonds", currency]
        values[gated] = dots(reads.splines[gated], places[gated], functions)
        model.mark(builder.times[rows], -values)
        to_node_slopes(functions)
        self._rows, self._gates = rows[gated], reads.registers[reads.first_terms[gated]]
        functions /= model.curve.value(builder.times[self._rows])[:, None, None]
        self._functions = functions

        to_node_slopes(tallies["events", currency])
        self._order = np.argsort(builder.event_order)
        self._events, self.scales = (
            tallies["events", currency],
            tallies["scales", currency][self._order],
        )

        since, accounts = (
            builder.rates.nodes[table.accounts[:, 2]],
            tallies["accounts", currency],
        )
        model.mark(since, -table.account_weights[:, None] * accounts)
        self.accounts = accounts / model.curve.value(since)[:, None]

    def events(self, numbers: np.ndarray) -> Floats:
        """The slopes to those events' functions, which are 0 for a number of −1."""
        found = np.zeros((numbers.size, self._size, self.model.columns))
        found[numbers >= 0] = self._events[self._order[numbers[numbers >= 0]]]
        return found

    def on_nodes(self, rows: Flags, gate: int, scale: float) -> Floats:
        """The slopes to functions on the nodes, that were added to these rows at that scale."""
        count, reads = self.builder.rates.nodes.size, np.arange(self._rows.size)
        nodes = np.where(self._chosen(rows, gate), self.builder.rows.nodes[self._rows], -1)
        flat = self._functions.reshape(reads.size, self._size * self.model.columns)
        return summed(nodes, reads, scale, flat, count).reshape(count, self._size, -1)

    def on_constants(self, rows: Flags, gate: int) -> tuple[np.ndarray, Floats]:
        """Those of the rows on which flows are stopped, and the slopes to a constant on each."""
        stopped = self.builder.cutoffs < self.builder.times
        chosen = self._chosen(rows & stopped, gate)
        return self._rows[chosen], self._functions[chosen].sum(axis=1)

    def _chosen(self, rows: Flags, gate: int) -> Flags:
        return (self._gates == gate) & rows[self._rows]
