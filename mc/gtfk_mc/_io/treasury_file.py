"""The US Treasury's daily par yield curve file, as downloaded."""

import datetime

from gtfk import Curve, InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._io import cell_parsers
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
    table = source.table({"date": cell_parsers.date}, cell_parsers.number_text, usual_order="mdy")
    tenors = {column: _tenor(column) for column in table.columns if column != "date"}
    path = table.path
    for column, tenor in tenors.items():
        if not tenor:
            raise InputError(f"{path}: the column {column} is no tenor, such as 10 Yr: remove it")
    rows = [row for row in table.rows if row.values.get("date") == asof]
    if not rows:
        dates = (row.values["date"] for row in table.rows if "date" in row.values)
        nearest = min(dates, key=lambda date: abs(date - asof), default=None)
        hint = f": the nearest is {nearest}" if nearest else ""
        raise InputError(f"{path}: has no row for {asof}{hint}")
    if rows[-1].values != rows[0].values:
        raise rows[-1].error(f"{asof} is also on row {rows[0].number}, with other yields: keep one")
    if not (yields := rows[0].rates(tenors, "percent")):
        raise rows[0].error(f"{asof} has no yields: choose a business day")
    with blamed(rows[0]):
        quotes = [RateQuote("par_bond", str(tenors[name]), rate) for name, rate in yields.items()]
        return bootstrap_curve(asof, quotes)
