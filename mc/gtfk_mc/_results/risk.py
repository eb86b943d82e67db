"""What a risk run returns."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from gtfk import InputError
from gtfk_mc._basics.names import Choices, unknown
from gtfk_mc._results.adjustments import Change, changes_sheet
from gtfk_mc._results.base import Result, Sheet
from gtfk_mc._results.charts import plot_buckets
from gtfk_mc._results.figures import TOTALS
from gtfk_mc._results.files import save_result
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._results.views import View, adjustments_view, sensitivities_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RISK_FORMAT = 1
# Programs unpack a sensitivity into ten values, so later figures are attributes beside those.
_LATER = "mva", "colva", "mva_error", "colva_error", "kva", "kva_error"
KINDS = Choices(
    *("zero_rate", "hazard", "quote", "fx_spot", "recovery", "recovery_at_quotes"),
    *("volatility", "vol_quote", "mean_reversion", "correlation"),
)


class _FirstTen(NamedTuple):
    kind: str
    factor: str
    bucket: str
    rise: float
    cva: float
    dva: float
    fva: float
    cva_error: float
    dva_error: float
    fva_error: float


class Sensitivity(_FirstTen):
    """The change in each adjustment when one parameter rises by `rise`, with standard errors.

    As a tuple it has the first ten of these. Those of MVA, ColVA and KVA go by their names.

    Attributes
    ----------
    kind : str
        The kind of parameter, such as "zero_rate" or "hazard".
    factor : str
        The factor that it belongs to, such as "IR:USD".
    bucket : str
        A pillar's date or a quote's name, and empty for a factor's only parameter.
    rise : float
        The rise in the parameter that the changes are for.
    cva : float
        The change in CVA.
    dva : float
        The change in DVA.
    fva : float
        The change in FVA.
    cva_error : float
        The standard error of the change in CVA.
    dva_error : float
        The standard error of the change in DVA.
    fva_error : float
        The standard error of the change in FVA.
    mva : float
        The change in MVA.
    colva : float
        The change in ColVA.
    mva_error : float
        The standard error of the change in MVA.
    colva_error : float
        The standard error of the change in ColVA.
    kva : float
        The change in KVA.
    kva_error : float
        The standard error of the change in KVA.
    """

    mva = colva = mva_error = colva_error = kva = kva_error = 0.0

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        later = {name: named.pop(name) for name in _LATER if name in named}
        vars(row := super().__new__(cls, *fields, **named)).update(later)
        return row

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a sensitivity cannot change: use _replace")

    def _entries(self) -> dict[str, Any]:
        return self._asdict() | {name: getattr(self, name) for name in _LATER}

    def _replace(self, **changes: Any) -> Self:
        later = {name: changes.pop(name, getattr(self, name)) for name in _LATER}
        return type(self)(*super()._replace(**changes), **later)

    def __repr__(self) -> str:
        return f"Sensitivity({', '.join(f'{k}={x!r}' for k, x in self._entries().items())})"


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskResult(Result):
    """The sensitivities of a book's adjustments, and the effects of its scenarios.

    The tables of `to_pandas` are "sensitivities" and "scenarios".

    Attributes
    ----------
    method
        "adjoint" or "bump".
    xva
        The valuation on the same paths.
    sensitivities
        The whole book's.
    netting_sets
        The sensitivities of each netting set, by name.
    scenarios
        What each scenario changes, by name.
    """

    method: str
    xva: XvaResult = field(repr=False)
    sensitivities: tuple[Sensitivity, ...] = field(repr=False)
    netting_sets: dict[str, tuple[Sensitivity, ...]] = field(repr=False)
    scenarios: dict[str, Change] = field(repr=False)
    _factors: tuple[str, ...] = field(repr=False)

    def select(
        self, kind: str, factor: str | None = None, *, netting_set: str | None = None
    ) -> list[Sensitivity]:
        """The sensitivities of one kind.

        Parameters
        ----------
        kind
            One of the `kinds` of `gtfk_mc.risk`, such as "zero_rate".
        factor
            A factor such as "IR:USD"; by default, all of them.
        netting_set
            A netting set's name; by default, the whole book.

        Returns
        -------
        list of Sensitivity
            A factor of the market that moves nothing has none.

        Raises
        ------
        InputError
            If there is no such kind, factor or netting set.
        """
        if factor is not None and factor not in self._factors:
            raise unknown("factor", factor, self._factors)
        if netting_set is not None and netting_set not in self.netting_sets:
            raise unknown("netting set", netting_set, self.netting_sets)
        rows = self.sensitivities if netting_set is None else self.netting_sets[netting_set]
        kind = KINDS("kind", kind)
        return [row for row in rows if row.kind == kind and factor in (None, row.factor)]

    def plot(
        self,
        kind: str | None = None,
        factor: str | None = None,
        *,
        netting_set: str | None = None,
        adjustment: str = "cva",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the sensitivities that `select` gives as bars, with Matplotlib.

        Parameters
        ----------
        kind
            As for `select`; by default, the first kind in `sensitivities`.
        factor
            A factor such as "IR:USD"; by default, all of them.
        netting_set
            A netting set's name; by default, the whole book.
        adjustment
            "cva", "dva", "fva", "mva", "colva" or "kva".
        ax
            The axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If a name is unknown, or there is no such risk to draw.
        """
        kind = kind or (self.sensitivities[0].kind if self.sensitivities else KINDS.names[0])
        if not (rows := self.select(kind, factor, netting_set=netting_set)):
            raise InputError(f"there is no {kind} risk to {factor or 'any factor'} to plot")
        return plot_buckets(rows, Choices(*TOTALS)("adjustment", adjustment), self.xva.currency, ax)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the valuation's files, with risk.json, sensitivities.csv and scenarios.csv.

        Parameters
        ----------
        folder
            Where to write. It is made if it is missing.

        Raises
        ------
        InputError
            If the folder is not writable, or a file would replace an input of the run.
        OSError
            If writing fails, as on a full disk.
        """
        save_result(folder, self.xva, self)

    def _entries(self) -> dict[str, Any]:
        risks = self._named("method", "sensitivities", "netting_sets", "scenarios")
        return {"format": RISK_FORMAT} | self.xva._settings() | risks

    def _sheets(self) -> dict[str, Sheet]:
        parts = [("netting_set", name, rows) for name, rows in self.netting_sets.items()]
        parts.append(("total", "", self.sensitivities))
        rows = (
            (level, name, *row._entries().values()) for level, name, part in parts for row in part
        )
        return {
            "sensitivities": Sheet(("level", "netting_set", *Sensitivity._fields, *_LATER), rows),
            "scenarios": changes_sheet("scenario", self.scenarios),
        }

    def _views(self) -> list[View]:
        base = self.xva
        heading = f"Sensitivities in {base.currency} on {base.dates[0]}: {base.paths:,} paths"
        changes = f"What each scenario changes, in {base.currency}"
        views = [
            sensitivities_view(heading, self.sensitivities),
            adjustments_view(changes, "scenario", self.scenarios),
        ]
        nothing = View("The book has no risk of these kinds, and no scenarios.", [], [], [])
        return [view for view in views if view.rows] or [nothing]
