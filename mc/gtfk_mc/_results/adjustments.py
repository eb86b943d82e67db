"""A value with its adjustments, and a change in them."""

from dataclasses import dataclass, field
from typing import Any

from gtfk_mc._results.base import Result, Sheet
from gtfk_mc._results.figures import FIGURES
from gtfk_mc._results.views import View, adjustments_view


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustments(Result):
    """Today's value and its adjustments, each with its Monte Carlo standard error.

    DVA and FBA are benefits, the others costs, and FVA is FCA − FBA. Amounts are in the base
    currency. The one table of `to_pandas` is "adjustments".

    Attributes
    ----------
    npv
        Today's value, before any adjustment.
    cva
        The credit valuation adjustment: the price of our loss if the counterparty defaults.
    dva
        The debit valuation adjustment: the price of their loss if we default.
    fca
        The cost of funding positive exposure.
    fba
        The funding benefit of negative exposure.
    fva
        The funding valuation adjustment.
    mva
        The cost of funding the initial margin that we post.
    colva
        The cost of the spread that we pay on collateral.
    kva
        The cost of regulatory capital, if the market has a hurdle rate.
    cva_error
        The standard error of CVA.
    dva_error
        The standard error of DVA.
    fca_error
        The standard error of FCA.
    fba_error
        The standard error of FBA.
    fva_error
        The standard error of FVA.
    mva_error
        The standard error of MVA.
    colva_error
        The standard error of ColVA.
    kva_error
        The standard error of KVA.
    """

    npv: float
    cva: float
    dva: float
    fca: float
    fba: float
    fva: float
    mva: float
    colva: float
    cva_error: float
    dva_error: float
    fca_error: float
    fba_error: float
    fva_error: float
    mva_error: float
    colva_error: float
    kva: float = 0.0
    kva_error: float = 0.0

    @property
    def adjusted_value(self) -> float:
        """The value after every adjustment: NPV − CVA + DVA − FVA − MVA − ColVA − KVA."""
        return self.npv - self.cva + self.dva - self.fva - self.mva - self.colva - self.kva

    def _entries(self) -> dict[str, Any]:
        return self._named(*FIGURES, "adjusted_value")

    def _figures(self) -> list[float]:
        return [getattr(self, name) for name in FIGURES]

    def _sheets(self) -> dict[str, Sheet]:
        return {"adjustments": Sheet(FIGURES, [self._figures()])}

    def _views(self) -> list[View]:
        return [adjustments_view("Adjustments", "", {"": self})]


@dataclass(frozen=True, eq=False, kw_only=True)
class Change(Adjustments):
    """What something changes in the whole book, and in each netting set that it reaches.

    Each standard error is that of the change. The whole book's figures are named as in
    `Adjustments`.

    Attributes
    ----------
    netting_sets
        The change in each netting set that it reaches, by name.
    """

    netting_sets: dict[str, Adjustments] = field(repr=False)

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | self._named("netting_sets")

    def _rows(self) -> list[tuple[Any, ...]]:
        sets = [("netting_set", name, *x._figures()) for name, x in self.netting_sets.items()]
        return [*sets, ("total", "", *self._figures())]

    def _sheets(self) -> dict[str, Sheet]:
        return {"adjustments": Sheet(("level", "netting_set", *FIGURES), self._rows())}

    def _views(self, heading: str = "Changes") -> list[View]:
        total = self if len(self.netting_sets) > 1 else None
        return [adjustments_view(heading, "netting set", self.netting_sets, total)]


def changes_sheet(kind: str, changes: dict[str, Change]) -> Sheet:
    rows = ((name, *row) for name, change in changes.items() for row in change._rows())
    return Sheet((kind, "level", "netting_set", *FIGURES), rows)
