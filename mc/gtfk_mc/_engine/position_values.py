"""A position's value on a block of paths."""

from gtfk_kernels import Floats
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._pricing.black import add_options
from gtfk_mc._pricing.position import Holding, Position
from gtfk_mc._pricing.protection import add_protection
from gtfk_mc._pricing.values import Exchange, add_converted, add_values


class PositionValues:
    """It records on the block's tape the calls that read the position's tables."""

    def __init__(self, position: Position, block: Block, party: Party) -> None:
        self._position, self._block, self._party = position, block, party

    def total(self, purpose: str) -> Floats:
        """Indexed [row, path], in the block's array for that `purpose`."""
        block, rows = self._block, self._position.nodes.size
        out = block.zeros(purpose, rows)
        for holding in self._position.holdings:
            if holding.spot is None:
                self.add_local(holding, out)
                continue
            local = block.zeros("local", rows)
            self.add_local(holding, local)
            block.record(add_converted, self.exchange(holding), local, out)
        return out

    def exchange(self, holding: Holding) -> Exchange:
        block, fx, rate = self._block, f"FX:{holding.currency}", f"IR:{holding.currency}"
        paths = block.common(fx)[1], block.common(rate)[1], block.discounts()
        return Exchange(self._position.nodes, holding.spot or 1.0, *paths)

    def add_local(self, holding: Holding, out: Floats) -> None:
        if holding.options is None:
            self._add_tables(holding, out)
        else:
            self._block.record(add_options, holding.options, self.gains(holding), out)

    def gains(self, holding: Holding) -> Floats:
        """Those of a holding of options."""
        self._add_tables(holding, out := self._block.zeros("gains", self._position.nodes.size))
        return out

    def _add_tables(self, holding: Holding, out: Floats) -> None:
        block, currency, table = self._block, holding.currency, holding.table
        states, discounts = block.common(f"IR:{currency}")
        bridges, flips = block.bridges(currency, table), block.flips(currency)
        block.record(add_values, table, states, discounts, bridges, flips, out)
        for name, protection in holding.protections:
            reference = block.reference(self._party, name)
            block.record(add_protection, protection, states, *reference, out)
