"""What a position holds in one currency. It is the one form that every product's value takes:

    X × (table(x) + Σ overlays + Σ protection(x, intensity)),

where X is the exchange rate. An overlay is a formula on another table, or on prices.
"""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from gtfk_kernels import Flags, Floats, Records
from gtfk_mc._market.factors import Factor, FxRate, Intensity, Rate
from gtfk_mc._operations.products import ProtectionTable
from gtfk_mc._operations.traced import exp
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.table_builder import Rows, TableBuilder
from gtfk_mc._pricing.traced_model import TracedModel


class Reach(NamedTuple):
    """The `factors` beside its holding's rate that an overlay reads on these `rows`.

    It is a function of the ratio of the `prices` among them, with a kink at each of those times.
    """

    factors: tuple[Factor, ...] = ()
    rows: Flags = np.zeros(0, bool)
    prices: tuple[Factor, ...] = ()
    kinks: tuple[float, ...] = ()


class Overlay(Protocol):
    """A term in its holding's currency. It takes the values of that `table`, unless it is 0."""

    @property
    def table(self) -> int: ...

    @property
    def shares(self) -> Floats:
        """By row, about how much of that table's move it takes."""

    @property
    def reach(self) -> Reach: ...

    def record(self, source: Any, rate: Rate, values: Floats, out: Floats) -> None:
        """Record the operations that add it to `out`, at the states of a `StateSource`."""


class Holding(NamedTuple):
    """The first of any `tables` is the plain one. The others are those of the `overlays`.

    `kept` are the amounts of the plain table that the position's near flows need.
    """

    rate: Rate
    tables: list[ValueTable]
    overlays: list[Overlay]
    protections: list[tuple[Intensity, ProtectionTable]]
    spot: Floats | None  # (1,), or None in the base currency
    kept: Records = None  # (amount,) Kept

    @property
    def fx(self) -> FxRate | None:
        return None if self.spot is None else self.rate.price

    @property
    def factors(self) -> list[Factor]:
        others = (factor for each in self.overlays for factor in each.reach.factors)
        names = (name for name, _ in self.protections)
        return [self.rate, *filter(None, [self.fx]), *others, *names]


class HoldingBuilder:
    """What a claim is tabulated into: mostly its `table`."""

    def __init__(self, holdings: "HoldingBuilders", rate: Rate) -> None:
        self._holdings, self._rate, self.model = holdings, rate, holdings.model
        self.tables: list[TableBuilder] = []
        self.overlays: list[Overlay] = []
        self.protections: list[tuple[Intensity, ProtectionTable]] = []
        self._gathered: dict[Hashable, Any] = {}
        self.table, self.only = self.new_table(), holdings.only

    def new_table(self) -> TableBuilder:
        self.tables.append(
            TableBuilder(self.model, self._rate, self._holdings.rows, self._holdings.live)
        )
        return self.tables[-1]

    def beside(self, rate: Rate) -> "HoldingBuilder":
        """That of another currency in the same position."""
        return self._holdings[rate]

    def gathered(self, key: Hashable, start: Callable[[], Any]) -> Any:
        """What several claims add to. Its `finish` makes an overlay."""
        return self._gathered.get(key) or self._gathered.setdefault(key, start())

    def finish(self) -> Holding:
        tables = [each.finish() for each in self.tables]
        overlays = [*self.overlays, *(each.finish() for each in self._gathered.values())]
        return Holding(
            self._rate, tables, overlays, self.protections, spot_of(self.model, self._rate)
        )


class HoldingBuilders(dict[Rate, HoldingBuilder]):
    """Those of one position, each made when first asked for. Claims add to the `live` rows."""

    def __init__(self, model: TracedModel, rows: Rows) -> None:
        self.model, self.rows, self.live = model, rows, np.ones(rows.nodes.size, bool)

    def __missing__(self, rate: Rate) -> HoldingBuilder:
        return self.setdefault(rate, HoldingBuilder(self, rate))

    def in_order(self) -> list[HoldingBuilder]:
        return [self[rate] for rate in self.model.market._rates if rate in self]

    @contextlib.contextmanager
    def only(self, rows: Flags) -> Iterator[None]:
        """What is tabulated inside is 0 on the other rows, and lists no near flows."""
        self.live[:] = rows
        yield
        self.live[:] = True


def spot_of(model: TracedModel, rate: Rate) -> Floats | None:
    is_foreign = rate != model.market._base_rate
    return model.parameter(exp(model.log_spot(rate))) if is_foreign else None
