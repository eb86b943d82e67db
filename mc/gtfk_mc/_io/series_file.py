"""A rate's history from a CSV file as FRED or the ECB serves it: a date column, and the series."""

import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import day_of, month_of
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_missing
from gtfk_mc._io.csv_table import Row, Source
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Parser, column_name, split_side
from gtfk_mc._io.two_way import Sides, mid, quote_columns

_DATE_COLUMNS = ("observation_date", "date")
# The ECB's API gives a row for each series and period.
_PERIOD, _VALUE = "time_period", "obs_value"
# Read as percent, a series that is mostly above the one, or wholly below the other, is doubtful.
_HIGH, _LOW = 0.2, 0.001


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
    unit: str | None,
    notation: Notation,
) -> History:
    """Without a `unit`, bare numbers are percent, with a warning if that is implausible."""
    known = dict.fromkeys((*_DATE_COLUMNS, _PERIOD, _VALUE), cell_parsers.date)
    source = Source(path, notation._replace(short_years=False), known)
    is_api = _VALUE in source.columns and set(source.columns).isdisjoint(_DATE_COLUMNS)
    name, sides, series = (_api_series if is_api else _column_series)(source, column)

    seen: dict[datetime.date, tuple[Row, float]] = {}
    is_bare = False
    for date, row in series:
        cells = [row.values.get(column, ".") for column in sides.values()]
        if all(map(is_missing, cells)) or not (first or date) <= date <= (last or date):
            continue
        if date in seen:
            raise row.error(f"{date} is also on row {seen[date][0].number}: keep one")
        is_bare = is_bare or any(map(cell_parsers.is_bare, cells))
        seen[date] = row, mid(row, sides, row.rates(sides.values(), unit or "percent")) or 0.0
    if len(seen) < 8:
        raise InputError(f"{path}: has {len(seen)} observations in the period, and 8 is the least")
    dates = sorted(seen)
    rows, rates = zip(*(seen[date] for date in dates), strict=True)
    if unit is None and is_bare:
        _warn_if_not_percent(path, np.abs(rates))
    return History(name.upper(), list(rows), dates, _years(dates), np.array(rates))


_Series = tuple[str, Sides, list[tuple[datetime.date, Row]]]


def _column_series(source: Source, column: str | None) -> _Series:
    """The name, the columns and the dated rows of one series, where each has its own columns."""
    corner = {"": "date"} if set(source.columns).isdisjoint(_DATE_COLUMNS) else {}
    dates = dict.fromkeys(_DATE_COLUMNS, cell_parsers.date)
    table = source.table(dates, cell_parsers.number_text, renamed=corner)
    when = table.one_column_of(*_DATE_COLUMNS)
    columns = [name for name in table.columns if name not in (when, _PERIOD)]
    series = {name: {"": name} for name in columns}
    if column is None and len(columns) == 1:
        column = columns[0]
    elif column is None or column_name(column) not in series:
        kinds = {split_side(name)[0] for name in columns} - {""}
        series = quote_columns(source, kinds, "mid")
    name = _chosen(source.path, column and column_name(column), list(series))
    for row in table.rows:
        row.require(when)
    return name, series[name], [(row.values[when], row) for row in table.rows]


def _api_series(source: Source, key: str | None) -> _Series:
    """The same, where the rows of a series share a key, or all the cells before their period."""
    columns = source.columns
    if _PERIOD not in columns:
        raise InputError(f"{source.path}: needs the column {_PERIOD} beside {_VALUE}")
    naming = ["key"] if "key" in columns else list(filter(None, columns[: columns.index(_PERIOD)]))
    parsers: dict[str, Parser] = dict.fromkeys(naming, cell_parsers.text)
    parsers |= {_PERIOD: cell_parsers.period, _VALUE: cell_parsers.number_text}
    notes = {column: "note" for column in columns if column and column not in parsers}
    series: dict[str, list[tuple[datetime.date, Row]]] = {}
    for row in source.table(parsers, renamed=notes).rows:
        row.require(_PERIOD)
        name = ".".join(row.values.get(x, "") for x in naming if x != _VALUE) or _VALUE
        series.setdefault(name.upper(), []).append((row.values[_PERIOD], row))
    if not series:
        raise InputError(f"{source.path}: has no observations: add rows below the header")
    key = key and key.upper()
    # A part of a key will do, if it is in only one.
    near = [name for name in series if key and f".{key}." in f".{name}."]
    key = near[0] if len(near) == 1 else None if key == _VALUE.upper() else key
    name = _chosen(source.path, key, list(series))
    return name, {"": _VALUE}, series[name]


def _chosen(path: Path, name: str | None, series: list[str]) -> str:
    if name is None and len(series) != 1:
        raise InputError(f"{path}: has the series {', '.join(series)}: choose one with --column")
    if name is not None and name not in series:
        raise InputError(f"{path}: {unknown('column', name, series)}")
    return name or series[0]


def _warn_if_not_percent(path: Path, sizes: Floats) -> None:
    typical = float(np.median(sizes))
    if typical > _HIGH or sizes.max() < _LOW:
        warn(
            f"{path}: a typical value of {100 * typical:.4g} is read as {100 * typical:.4g}%: pass "
            f"--unit {'bp' if typical > _HIGH else 'decimal'}, or --unit percent if that is right"
        )


def _years(dates: list[datetime.date]) -> Floats:
    """A monthly, quarterly or yearly series counts twelfths of a year, and any other ACT/365F."""
    days = np.array([day_of(date) for date in dates])
    months = month_of(days)
    month_ends = (month_of(days + 1) != months).all()
    if month_ends or len({date.day for date in dates}) == 1:
        return (months - months[0]) / 12
    return (days - days[0]) / 365
