"""Tables for people to read. A terminal, a notebook and the report each draw the same ones."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gtfk_mc._results.figures import TITLES, TOTALS

ERROR_NOTE = "± is one standard error."


class Cell(NamedTuple):
    """A figure, and how it and its standard error are written."""

    value: float
    text: str
    error: str = ""


class Row(NamedTuple):
    names: tuple[str, ...]
    cells: list[Cell]
    is_total: bool = False
    is_alarm: bool = False


class View(NamedTuple):
    """`names` head the columns of text, and `titles` those of figures.

    In a `grouped` table, rows that follow each other share their first two names.
    """

    heading: str
    names: Sequence[str]
    titles: Sequence[str]
    rows: list[Row]
    note: str = ""
    grouped: bool = False


class Amounts:
    """Writes amounts with the decimals that suit the largest of them."""

    def __init__(self, values: Iterable[float]) -> None:
        largest = max(map(abs, values), default=0.0)
        self._style = f"z,.{0 if largest >= 1e4 or not largest else 2 if largest >= 10 else 6}f"

    def cell(self, value: float, error: float | None = None) -> Cell:
        written = "" if error is None else f"±{error:{self._style}}"
        return Cell(value, format(value, self._style), written)

    def figure(self, part: Any, name: str) -> Cell:
        return self.cell(getattr(part, name), getattr(part, f"{name}_error", None))


def worth_showing(names: Iterable[str], parts: Sequence[Any]) -> list[str]:
    """Those figures, without MVA, ColVA or KVA if no part has any."""
    absent = [name for name in ("mva", "colva", "kva") if not any(getattr(x, name) for x in parts)]
    return [name for name in names if name not in absent]


def adjustments_view(
    heading: str,
    kind: str,
    parts: Mapping[str, Any],
    total: Any = None,
    pfe_quantile: float | None = None,
) -> View:
    """A row for each part's Adjustments. With a quantile, the parts have a PFE too."""
    every = [*parts.values(), *[total] * (total is not None)]
    shown = worth_showing(TITLES, every)
    amounts = Amounts(getattr(part, name) for part in every for name in shown)
    rows = [
        Row((name,), [amounts.figure(part, each) for each in shown], part is total)
        for name, part in zip([*parts, "total"], every, strict=False)
    ]
    titles, note = [TITLES[name] for name in shown], f"{ERROR_NOTE} FVA is FCA less FBA."
    if pfe_quantile is not None:
        titles, note = (
            [*titles, "peak PFE"],
            f"{note} PFE is at {100 * pfe_quantile:g}%, on the dates only.",
        )
        for row, part in zip(rows, parts.values(), strict=False):
            peak = part.pfe.argmax()
            row.cells.append(amounts.cell(float(part.pfe[peak]), float(part.pfe_error[peak])))
    return View(heading, [kind], titles, rows, note)


def sensitivities_view(heading: str, sensitivities: Iterable[Any]) -> View:
    shown = [row for row in sensitivities if any(getattr(row, name) for name in TOTALS)]
    names = worth_showing(TOTALS, shown)
    amounts = Amounts(10 * getattr(row, name) for row in shown for name in names)
    rows = []
    for row in shown:
        rise = "1bp" if row.rise < 0.01 else "1%" if row.kind == "fx_spot" else "0.01"
        cells = [Cell(row.rise, rise), *(amounts.figure(row, name) for name in names)]
        rows.append(Row((row.kind, row.factor, row.bucket), cells))
    titles = ["rise", *(TITLES[name] for name in names)]
    note = f"{ERROR_NOTE} Buckets with no risk are left out."
    return View(heading, ["kind", "factor", "bucket"], titles, rows, note, grouped=True)
