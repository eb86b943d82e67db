"""The slopes to the parts that a value table was assembled from."""

import numpy as np

from gtfk_kernels import Flags, Floats
from gtfk_mc._adjoint.ledger import function_places
from gtfk_mc._adjoint.table_curve import CurveSlopes, ModelSlopes, summed
from gtfk_mc._adjoint.table_kernels import dots, to_node_slopes
from gtfk_mc._pricing.position import Holding
from gtfk_mc._pricing.table_builder import TableBuilder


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
        name, table, self._size = holding.name, holding.table, builder.rates.grid.size
        reads, (places, _) = table.reads, function_places(table.reads)
        functions, rows = tallies["functions", name], builder.read_rows
        details, gates = np.diff(reads.first_splines), reads.registers[reads.first_terms[:-1]]
        gated_splines = np.repeat(places >= 0, details)
        owners = np.repeat(np.arange(rows.size), details)[gated_splines]

        # Every read was divided by today's discount to its row.
        values = tallies["bonds", name]
        np.add.at(
            values, owners, dots(reads.splines[gated_splines], np.arange(owners.size), functions)
        )
        model.mark(builder.times[rows], -values)
        functions /= model.curve.value(builder.times[rows[owners]])[:, None, None]

        self._sharp: dict[tuple[int, int, int], Floats] = {}
        for read in np.flatnonzero(details > 1).tolist():
            own = functions[places[read] :][: details[read]].reshape(1, -1, model.columns)
            to_node_slopes(own)
            self._sharp[rows[read], gates[read], details[read]] = own[0]
        plain = (places >= 0) & (details == 1)
        self._rows, self._gates = rows[plain], gates[plain]
        self._functions = functions[places[plain]] if self._sharp else functions
        to_node_slopes(self._functions)

        to_node_slopes(tallies["events", name])
        self._order = np.argsort(builder.event_order)
        self._events, self.scales = (
            tallies["events", name],
            tallies["scales", name][self._order],
        )

        since, accounts = (
            builder.rates.nodes[table.accounts[:, 2]],
            tallies["accounts", name],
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

    def on_option(self, rows: Flags, gate: int, detail: int) -> Floats:
        """The slopes to one function that was added to all these rows, on a grid of that detail."""
        if detail == 1:
            return self._functions[self._chosen(rows, gate)].sum(axis=0)
        chosen = np.flatnonzero(rows).tolist()
        return np.sum([self._sharp[row, gate, detail] for row in chosen], axis=0)

    def on_constants(self, rows: Flags, gate: int) -> tuple[np.ndarray, Floats]:
        """Those of the rows on which flows are stopped, and the slopes to a constant on each."""
        stopped = self.builder.cutoffs < self.builder.times
        chosen = self._chosen(rows & stopped, gate)
        return self._rows[chosen], self._functions[chosen].sum(axis=1)

    def _chosen(self, rows: Flags, gate: int) -> Flags:
        return (self._gates == gate) & rows[self._rows]
