"""What a position holds in one currency. It is the one form that every product's value takes:

    X × (table(x) + Σ Black(gains(x)) + Σ protection(x, intensity)),

where X is the exchange rate. Each of those is a sum of coefficient × indicator × product of reads.
"""

from typing import NamedTuple

from gtfk_kernels import Floats, Records
from gtfk_mc._market.factors import Factor, FxRate, Intensity, Rate
from gtfk_mc._operations.black import BlackTerms
from gtfk_mc._operations.products import ProtectionTable
from gtfk_mc._operations.traced import Traced
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.table_builder import Rows, TableBuilder
from gtfk_mc._pricing.traced_model import TracedModel


class Holding(NamedTuple):
    """The first of any `tables` is the plain one. The others hold the gains of the `options`.

    `kept` are the amounts of the plain table that the position's near flows need.
    """

    rate: Rate
    tables: list[ValueTable]
    options: list[BlackTerms]
    protections: list[tuple[Intensity, ProtectionTable]]
    spot: Floats | None  # (1,), or None in the base currency
    kept: Records = None  # (amount,) Kept

    @property
    def fx(self) -> FxRate | None:
        return None if self.spot is None else FxRate(self.rate.name)

    @property
    def factors(self) -> list[Factor]:
        return [self.rate, *filter(None, [self.fx]), *(name for name, _ in self.protections)]


class HoldingBuilder:
    """What a claim is tabulated into: mostly its `table`."""

    def __init__(self, model: TracedModel, rate: Rate, rows: Rows) -> None:
        self.model, self.table = model, TableBuilder(model, rate, rows)
        self.tables, self._options = [self.table], list[BlackTerms]()
        self.protections: list[tuple[Intensity, ProtectionTable]] = []

    def add_options(
        self, gains: TableBuilder, signs: Floats, log_deviations: Traced, skews: Floats
    ) -> None:
        """Options on something that depends on the path: Black's formula on a table of its own."""
        self.tables.append(gains)
        self._options.append(BlackTerms.of(signs, self.model.parameter(log_deviations), skews))

    def finish(self) -> Holding:
        rate, tables = self.table.rate, [each.finish() for each in self.tables]
        return Holding(rate, tables, self._options, self.protections, spot_of(self.model, rate))


def spot_of(model: TracedModel, rate: Rate) -> Floats | None:
    is_foreign = rate != model.market._base_rate
    return model.parameter(model.spot(FxRate(rate.name))) if is_foreign else None
