"""A rate's history from a CSV file as FRED or the ECB serves it: a date column, and the series."""

import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gtfk._errors import InputError
from gtfk._jit import Floats
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import day_of, month_of
from gtfk_mc._files import cell_parsers
from gtfk_mc._files.csv_table import Row, read_table
from gtfk_mc._files.notation import Notation
from gtfk_mc._files.table_layout import column_name

_DATE_COLUMNS = ("observation_date", "date")
_MISSING = (".", "na", "n/a", "#n/a", "nan")


class History(NamedTuple):
    """Rates as decimals, in order of date. `times` are in years."""

    name: str
    rows: list[Row]
    dates: list[datetime.date]
    times: Floats
    rates: Floats

    @property
    def trading_times(self) -> Floats:
        """A series that is seen on weekdays only, and more than monthly, counts only those."""
        days = np.array(self.dates, "datetime64[D]")
        if not np.is_busday(days).all() or np.median(np.diff(self.times)) > 0.05:
            return self.times
        return np.busday_count(days[0], days) / (365.25 * 5 / 7)


def read_history(
    path: Path,
    column: str | None,
    first: datetime.date | None,
    last: datetime.date | None,
    unit: str,
    notation: Notation,
) -> History:
    notation = notation._replace(short_years=False)
    table = read_table(
        path, dict.fromkeys(_DATE_COLUMNS, cell_parsers.date), notation, cell_parsers.number_text
    )
    when = table.one_column_of(*_DATE_COLUMNS)
    series = [name for name in table.columns if name not in (when, "time_period")]
    if column is None and len(series) != 1:
        raise InputError(f"{path}: has the series {', '.join(series)}: choose one with --column")
    name = series[0] if column is None else column_name(column)
    if name not in series:
        raise InputError(f"{path}: {unknown('column', column, series)}")

    seen: dict[datetime.date, tuple[Row, float]] = {}
    for row in table.rows:
        row.require(when)
        date, cell = row.values[when], row.values.get(name, ".")
        if cell.lower() in _MISSING or not (first or date) <= date <= (last or date):
            continue
        if date in seen:
            raise row.error(f"{date} is also on row {seen[date][0].number}: keep one")
        with row.blamed():
            seen[date] = row, cell_parsers.in_unit(unit, name, cell)
    if len(seen) < 8:
        raise InputError(f"{path}: has {len(seen)} observations in the period, and 8 is the least")
    dates = sorted(seen)
    rows, rates = zip(*(seen[date] for date in dates), strict=True)
    return History(name.upper(), list(rows), dates, _years(dates), np.array(rates))


def _years(dates: list[datetime.date]) -> Floats:
    """A monthly, quarterly or yearly series counts twelfths of a year, and any other ACT/365F."""
    days = np.array([day_of(date) for date in dates])
    months = month_of(days)
    month_ends = (month_of(days + 1) != months).all()
    if month_ends or len({date.day for date in dates}) == 1:
        return (months - months[0]) / 12
    return (days - days[0]) / 365
