"""What a capital run returns."""

import datetime
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gtfk_mc._results.base import Result, Sheet
from gtfk_mc._results.files import save_capital
from gtfk_mc._results.valuation import RunSource
from gtfk_mc._results.views import Amounts, Cell, Row, View

CAPITAL_FORMAT = 1
_MOST_ROWS = 10_000
_RATIOS = (
    "multiplier",
    "maturity",
    "duration",
    "delta",
    "maturity_factor",
    "factor",
    "weight",
    "correlation",
    "risk_weight",
)
_TITLES = {
    "ead": "EAD",
    "npv": "NPV",
    "rwa": "RWA",
    "scva": "SCVA",
    "cva": "CVA",
    "add_on": "add-on",
}


class NettingSetCapital(NamedTuple):
    """One netting set under SA-CCR: ead = alpha · (replacement_cost + multiplier · add_on).

    `treatment` is "unmargined", "margined", or "capped" for a margined set at its unmargined
    exposure. `maturity` is BA-CVA's. `rwa` is None if the counterparty has no risk weight.
    """

    netting_set: str
    counterparty: str
    treatment: str
    npv: float
    collateral: float
    replacement_cost: float
    add_on: float
    multiplier: float
    ead: float
    maturity: float
    rwa: float | None


class HedgingSetRow(NamedTuple):
    netting_set: str
    asset_class: str
    hedging_set: str
    add_on: float


class BucketRow(NamedTuple):
    """A bucket is a range of maturities for rates, and else a name."""

    netting_set: str
    asset_class: str
    hedging_set: str
    bucket: str
    effective_notional: float
    factor: float
    correlation: float


class TradeRow(NamedTuple):
    netting_set: str
    id: str
    asset_class: str
    hedging_set: str
    bucket: str
    notional: float
    duration: float
    delta: float
    maturity_factor: float
    effective_notional: float


class CounterpartyRow(NamedTuple):
    counterparty: str
    weight: float
    scva: float
    hedged: float
    misalignment: float


class HedgeRow(NamedTuple):
    """An index hedge has no counterparty."""

    id: str
    reference: str
    counterparty: str
    weight: float
    correlation: float
    amount: float


class BaCva(NamedTuple):
    """The basic approach's charge: `reduced`, with the hedges alone (`hedged`), and `full`."""

    reduced: float
    hedged: float
    full: float
    counterparties: tuple[CounterpartyRow, ...]
    hedges: tuple[HedgeRow, ...]


class CvaSensitivity(NamedTuple):
    """The slopes of regulatory CVA, as a cost, and of the hedges' value, to one risk factor.

    `risk_class` is "rate", "fx", "counterparty", "reference", "equity" or "commodity". `measure`
    is "delta" or "vega". `name` is a currency or a counterparty; in the last three classes it is a
    bucket's number. `tenor` is like "5Y", or "inflation", or empty for all tenors together.
    """

    risk_class: str
    measure: str
    name: str
    tenor: str
    cva: float
    hedge: float = 0.0


class ChargeRow(NamedTuple):
    """The bucket "all" is the whole class."""

    risk_class: str
    measure: str
    bucket: str
    charge: float


class WeightedRow(NamedTuple):
    risk_class: str
    measure: str
    bucket: str
    name: str
    tenor: str
    cva: float
    hedge: float
    risk_weight: float
    weighted: float


class SourceRow(NamedTuple):
    """A netting set's part of a CVA sensitivity, or a trade's part of the hedges'."""

    risk_class: str
    measure: str
    name: str
    tenor: str
    netting_set: str
    id: str
    cva: float
    hedge: float


class SaCva(NamedTuple):
    """The standardised approach's `charge`; with its `buckets`, and the `factors` in those."""

    charge: float
    buckets: tuple[ChargeRow, ...]
    factors: tuple[WeightedRow, ...]
    sources: tuple[SourceRow, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class CapitalResult(Result):
    """A book's regulatory capital today. A CVA charge times 12.5 is its risk-weighted assets.

    The tables of `to_pandas` are "saccr", "saccr_hedging_sets", "saccr_buckets" and "saccr_trades";
    "bacva" and "bacva_hedges"; and "sacva", "sacva_factors" and "sacva_sources".

    Attributes
    ----------
    asof, currency
        The date, and the currency of every amount.
    rules
        The name of the supervisory parameters.
    netting_sets
        Each one's exposure at default, by name.
    hedging_sets, buckets, trades
        The rows that its add-on comes from.
    ba_cva, sa_cva
        Each approach's charge, or None if it was not found.
    warnings
        The run's warnings.
    inputs
        The SHA-256 of each file, if the run came from a run file.
    """

    asof: datetime.date
    currency: str
    rules: str
    netting_sets: dict[str, NettingSetCapital] = field(repr=False)
    hedging_sets: tuple[HedgingSetRow, ...] = field(repr=False)
    buckets: tuple[BucketRow, ...] = field(repr=False)
    trades: tuple[TradeRow, ...] = field(repr=False)
    ba_cva: BaCva | None = field(repr=False)
    sa_cva: SaCva | None = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    inputs: dict[str, str] = field(default_factory=dict, repr=False)
    _source: RunSource | None = field(default=None, repr=False)

    @property
    def ead(self) -> float:
        """The whole book's exposure at default."""
        return math.fsum(each.ead for each in self.netting_sets.values())

    @property
    def default_rwa(self) -> float | None:
        """Σ risk weight × EAD, or None if a counterparty has no risk weight."""
        parts = [each.rwa for each in self.netting_sets.values()]
        return None if None in parts else math.fsum(filter(None, parts))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write capital.html, capital.json and a CSV file for each table: all of them, or none.

        Parameters
        ----------
        folder
            Where to write. It is made if it is missing.
        """
        save_capital(folder, self)

    def _entries(self) -> dict[str, Any]:
        head = self._named("asof", "currency", "rules", "inputs", "warnings", "ead", "default_rwa")
        parts = self._named("netting_sets", "hedging_sets", "buckets", "trades", "ba_cva", "sa_cva")
        return {"format": CAPITAL_FORMAT} | head | parts

    def _tables(self) -> dict[str, tuple[str, Any, Sequence[Any]]]:
        """Each with its heading, and its kind of row."""
        found: dict[str, tuple[str, Any, Sequence[Any]]] = {
            "saccr": ("SA-CCR", NettingSetCapital, list(self.netting_sets.values())),
            "saccr_hedging_sets": ("SA-CCR by hedging set", HedgingSetRow, self.hedging_sets),
            "saccr_buckets": ("SA-CCR by bucket", BucketRow, self.buckets),
            "saccr_trades": ("SA-CCR by trade", TradeRow, self.trades),
        }
        if basic := self.ba_cva:
            found["bacva"] = "BA-CVA by counterparty", CounterpartyRow, basic.counterparties
            found["bacva_hedges"] = "BA-CVA's hedges", HedgeRow, basic.hedges
        if standard := self.sa_cva:
            found["sacva"] = "SA-CVA by bucket", ChargeRow, standard.buckets
            found["sacva_factors"] = "SA-CVA by risk factor", WeightedRow, standard.factors
            found["sacva_sources"] = "SA-CVA by netting set and hedge", SourceRow, standard.sources
        return found

    def _sheets(self) -> dict[str, Sheet]:
        return {name: Sheet(kind._fields, rows) for name, (_, kind, rows) in self._tables().items()}

    def _headline(self) -> dict[str, Cell]:
        figures = {"EAD": self.ead, "RWA for default": self.default_rwa}
        if self.ba_cva:
            figures["BA-CVA, reduced"] = self.ba_cva.reduced
            figures["BA-CVA, full"] = self.ba_cva.full if self.ba_cva.hedges else None
        figures["SA-CVA"] = self.sa_cva.charge if self.sa_cva else None
        amounts = Amounts([self.ead])
        return {name: amounts.cell(x) for name, x in figures.items() if x is not None}

    def _page_views(self) -> dict[str, View]:
        views = {}
        for name, (heading, kind, rows) in self._tables().items():
            if rows:
                note = f"These are the first {_MOST_ROWS:,}; {name}.csv has the rest."
                view = rows_view(heading, kind, rows[:_MOST_ROWS])
                views[name] = view._replace(note=note * (len(rows) > _MOST_ROWS))
        return views

    def _views(self) -> list[View]:
        heading = f"Capital in {self.currency} on {self.asof}, under {self.rules}"
        totals = [Row((name,), [cell]) for name, cell in self._headline().items()]
        sets = rows_view(*self._tables()["saccr"], left_out=("counterparty", "maturity"))
        return [View(heading, ["whole book"], ["amount"], totals), sets]


def rows_view(heading: str, kind: Any, rows: Sequence[Any], left_out: Sequence[str] = ()) -> View:
    """Fields of text are names. A figure that any row lacks is left out."""
    kinds = {x: y for x, y in kind.__annotations__.items() if x not in left_out}
    names = [name for name, each in kinds.items() if each is str]
    shown = [
        x for x in kinds if x not in names and all(getattr(row, x) is not None for row in rows)
    ]
    amounts = Amounts(getattr(row, x) for row in rows for x in shown if x not in _RATIOS)

    def cell(name: str, value: float) -> Cell:
        return Cell(value, f"{value:z.4f}") if name in _RATIOS else amounts.cell(value)

    body = [
        Row(tuple(getattr(row, x) for x in names), [cell(x, getattr(row, x)) for x in shown])
        for row in rows
    ]
    heads, titles = ([_TITLES.get(x, x.replace("_", " ")) for x in each] for each in (names, shown))
    return View(heading, heads, titles, body)
