"""The US Treasury's daily par yield curve file, as downloaded."""

import datetime

from gtfk import Curve, InputError
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_missing
from gtfk_mc._io.csv_table import Source
from gtfk_mc._io.table_layout import tenor_of
from gtfk_mc._market.bootstrap import RateQuote, bootstrap_curve


def _tenor(column: str) -> str | None:
    # The six-week bill is listed as a month and a half.
    return "6W" if column.replace(",", ".").startswith("1.5_m") else tenor_of(column)


def is_treasury_layout(columns: list[str]) -> bool:
    return "date" in columns and any(map(_tenor, columns))


def read_treasury_curve(source: Source, asof: datetime.date) -> Curve:
    """Yields are in percent, on a semi-annual bond basis."""
    table = source.table(
        {"date": cell_parsers.date}, others=cell_parsers.number_text, usual_order="mdy"
    )
    path = table.path
    for column in table.columns:
        if column != "date" and not _tenor(column):
            raise InputError(f"{path}: the column {column} is no tenor, such as 10 Yr: remove it")
    rows = [row for row in table.rows if row.values.get("date") == asof]
    if not rows:
        dates = sorted(
            (row.values["date"] for row in table.rows if "date" in row.values),
            key=lambda date: abs(date - asof),
        )
        raise InputError(
            f"{path}: has no row for {asof}" + (f": the nearest is {dates[0]}" if dates else "")
        )
    if rows[-1].values != rows[0].values:
        raise rows[-1].error(f"{asof} is also on row {rows[0].number}, with other yields: keep one")
    with rows[0].blamed():
        cells = {
            name: cell
            for name, cell in rows[0].values.items()
            if name != "date" and not is_missing(cell)
        }
        yields = {name: cell_parsers.in_unit("percent", name, cell) for name, cell in cells.items()}
        if not yields:
            raise InputError(f"{asof} has no yields: choose a business day")
        return bootstrap_curve(
            asof, [RateQuote("par_bond", str(_tenor(name)), rate) for name, rate in yields.items()]
        )
