"""The tallies and scores of one netting set's adjoint, each made when it is first asked for."""

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_kernels.splines import Axis
from gtfk_mc._adjoint.path_values import TableTallies
from gtfk_mc._adjoint.tallies import MEASURES, Tallies
from gtfk_mc._pricing.position import Holding
from gtfk_mc._pricing.protection import RANK
from gtfk_mc._pricing.values import Reads


def function_places(reads: Reads) -> tuple[Ints, int]:
    """Each read's first row among the splines of gated reads, or −1; and the count of rows."""
    gated = reads.registers[reads.first_terms[:-1]] < reads.gates
    details = np.diff(reads.first_splines) * gated
    return np.where(gated, np.cumsum(details) - details, -1), int(details.sum())


class Ledger(Tallies):
    """`rates` holds r(Y) of each factor whose rate is scaled."""

    def __init__(self, rates: dict[str, tuple[Axis, Floats]], base_rate: str, nodes: int) -> None:
        super().__init__()
        self.rates, self._base_rate, self._nodes = rates, base_rate, nodes
        self.scored: dict[str, Floats] = {}

    def scores(self, name: str) -> Floats:
        """A scaled rate's slopes depend on the path, so its scores are kept by path."""
        if name not in self.scored:
            self.scored[name] = (
                np.zeros((MEASURES, self._nodes, BLOCK))
                if name in self.rates
                else self.numbers(("nodes", name), self._nodes)
            )
        return self.scored[name]

    def exchange(self, currency: str) -> tuple[Floats, Floats, Floats]:
        """The foreign, base and spot scores."""
        spot = self.numbers(("spot", currency), 1)
        return self.scores(f"IR:{currency}"), self.scores(self._base_rate), spot

    def table(self, holding: Holding) -> TableTallies:
        name, table = holding.name, holding.table
        (places, count), events = function_places(table.reads), len(table.events.links)
        return TableTallies(
            places,
            self.splines(("functions", name), count, table.axis.size),
            self.numbers(("bonds", name), places.size),
            self.splines(("events", name), events, table.axis.size),
            self.numbers(("scales", name), events),
            self.numbers(("accounts", name), len(table.accounts)),
        )

    def deviations(self, holding: Holding) -> Floats:
        """By row of a holding of options."""
        return self.numbers(("deviations", holding.name), holding.table.nodes.size)

    def protection(self, holding: Holding, k: int) -> tuple[Floats, Floats]:
        """Those of the bonds and of the claims in the holding's k-th CDS."""
        currency, (_, table) = holding.currency, holding.protections[k]
        count = RANK * len(table.links)
        return (
            self.splines(("protection bonds", currency, k), count, table.rate_axis.size),
            self.splines(("claims", currency, k), count, table.credit_axis.size),
        )
