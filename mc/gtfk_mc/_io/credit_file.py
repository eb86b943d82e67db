"""Survival curves from a file of quotes: one name's, or those of many."""

import datetime
import statistics
import unicodedata
from pathlib import Path

from gtfk import Curve, InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_missing
from gtfk_mc._io.csv_table import Row, Source, Table
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.quote_file import WHEN, quote_table, quotes_blamed, quotes_in
from gtfk_mc._io.table_layout import REMARK, Parsers, split_side, spread_tenor, tenor_of
from gtfk_mc._io.two_way import kinds_by_column, mid, quote_columns
from gtfk_mc._market.cds_curve import cds_curve, upfront_curve
from gtfk_mc._market.curves import survival_curve

_KINDS: Parsers = {
    **dict.fromkeys(("spread", "hazard", "upfront"), cell_parsers.credit_rate),
    "survival": cell_parsers.rate,
}
_RUNNING: Parsers = {"coupon": cell_parsers.interest_rate}
_NAMES = "ticker", "name", "short_name", "shortname", "entity", "reference", "counterparty"
_ABOUT: Parsers = {
    **dict.fromkeys(_NAMES, cell_parsers.label),
    **dict.fromkeys(("recovery", "recovery_rate"), cell_parsers.number_text),
}
# From here on, a bare spread or hazard is as likely a percentage as a decimal.
_DISTRESSED = 0.2
# Bare spreads by tenor are decimals if their median is below one, and basis points from the other.
_DECIMALS_BELOW, _BASIS_POINTS_FROM = 0.05, 10


class CreditFile:
    """A row for each quote, or a row for each name with par spreads under columns of tenors.

    It is read once. A name's spreads by tenor are checked only when its curve is asked for.
    """

    def __init__(self, path: Path, asof: datetime.date, notation: Notation) -> None:
        self._path, self._asof = path, asof
        source = Source(path, notation, {**WHEN, **_KINDS, **_RUNNING, **_ABOUT}, by_tenor=True)
        self._tenors = {
            kind: tenor
            for kind, _ in map(split_side, source.columns)
            if (tenor := tenor_of(spread_tenor(kind)))
        }
        if self._tenors:
            self._sides = quote_columns(source, self._tenors, None, "name it like '5Y bid'")
            self._table = self._by_tenor(source)
            self._unit = notation.spread_unit or self._evident_unit(notation)
        else:
            implied = None if "coupon" in source.columns else "spread"
            remedy = "name the columns upfront_bid and upfront_ask, or drop the coupon for spreads"
            self._table = quote_table(source, _KINDS, {**_RUNNING, **_ABOUT}, implied, remedy)
        self._rows: dict[str, list[Row]] = {}
        for row in self._table.rows:
            names = [row.values[column] for column in _NAMES if column in row.values]
            if not names and not set(_NAMES).isdisjoint(self._table.columns):
                raise row.error("the name is missing: fill it in")
            for name in dict.fromkeys(names):
                self._rows.setdefault(name, []).append(row)
        self._spellings: dict[str, list[str]] = {}
        for name in self._rows:
            self._spellings.setdefault(_letters(name), []).append(name)

    def _by_tenor(self, source: Source) -> Table:
        cells = kinds_by_column(self._sides)
        parsers = {**_ABOUT, **dict.fromkeys(cells, cell_parsers.number_text)}
        parsers["date"] = cell_parsers.date
        others = [x for x in source.columns if x not in parsers and not REMARK.fullmatch(x)]
        if clash := {*WHEN, *_KINDS, *_RUNNING}.intersection(others):
            raise InputError(
                f"{self._path}: a table by tenor holds par spreads, and takes no column "
                f"{min(clash)}: remove it, or give each quote a row"
            )
        renamed = {column: "note" for column in others if column}
        if set(_NAMES).isdisjoint(source.columns) and source.columns[0] in others:
            renamed[source.columns[0]] = "name"
        if passed := [column for column, new in renamed.items() if new == "note"]:
            warn(f"{self._path}: these columns are passed over: {', '.join(passed)}")
        return source.table(parsers, renamed=renamed)

    def _evident_unit(self, notation: Notation) -> str:
        columns = kinds_by_column(self._sides)
        cells = (row.values.get(column, "") for row in self._table.rows for column in columns)
        typical = statistics.median([float(x) for x in cells if cell_parsers.is_bare(x)] or [0])
        if typical < _DECIMALS_BELOW:
            return "decimal"
        remedy = notation.advice("spread_unit", "bp")
        if typical < _BASIS_POINTS_FROM:
            raise InputError(
                f"{self._path}: spreads such as {typical:g} have no unit: {remedy}, or "
                '"percent" or "decimal"'
            )
        warn(f"{self._path}: spreads such as {typical:g} are read as bp: to settle that, {remedy}")
        return "bp"

    def _rows_of(self, name: str) -> list[Row]:
        """That name's rows, which are all of them in a file without names."""
        if not self._rows:
            return self._table.rows
        alike = self._spellings.get(_letters(name), [])
        spellings = [name] if name in self._rows else alike
        if len(spellings) != 1:
            raise InputError(
                f"{self._path}: {unknown('name', name, self._rows)} (the key `name` gives the "
                "file's spelling)"
            )
        return self._rows[spellings[0]]

    def _warn_of_other_spellings(self, name: str) -> None:
        """A quote under one of them would be missing from the name's curve."""
        for other in self._spellings.get(_letters(name), []) if name in self._rows else ():
            if strays := [row for row in self._rows[other] if row not in self._rows[name]]:
                doubt = f"{other!r} is not read as {name!r}: if they are one name, spell them alike"
                warn(f"{strays[0]}: {doubt}")

    def recovery(self, name: str) -> float | None:
        """The file's recovery for that name, if it has one."""
        found = None
        for row in self._todays(name):
            cell = row.values.get("recovery", row.values.get("recovery_rate", "."))
            if is_missing(cell):
                continue
            with blamed(row):
                value = cell_parsers.rate("recovery", cell)
            value /= 100 if value > 1 and cell_parsers.is_bare(cell) else 1
            if not 0 <= value <= 0.999:
                raise row.error(f"recovery must be from 0 to below 1, such as 0.4; not {cell}")
            if found not in (None, value):
                raise row.error(f"recovery is {cell}, but {found:g} above: keep one")
            found = value
        return found

    def _todays(self, name: str) -> list[Row]:
        """A table by tenor may hold many dates, and must then have the as-of date."""
        rows = self._rows_of(name)
        if not self._tenors:
            return rows
        todays = [row for row in rows if row.values.get("date", self._asof) == self._asof]
        if not todays:
            raise InputError(f"{self._path}: has no row of {name} for {self._asof}: add one")
        if other := next((row for row in todays if row.values != todays[0].values), None):
            raise other.error(f"{name} is also on row {todays[0].number}: keep one")
        return todays[:1]

    def _quotes(self, name: str) -> Table:
        """That name's table, with a row for each quote."""
        rows = self._todays(name)
        if not self._tenors:
            self._warn_of_other_spellings(name)
            return self._table._replace(rows=rows)
        (row,), quotes, marked = rows, [], []
        for kind, sides in self._sides.items():
            if (spread := mid(row, sides, row.rates(sides.values(), self._unit))) is not None:
                quotes.append(row._replace(values={"tenor": self._tenors[kind], "spread": spread}))
            elif row.values.keys() & sides.values():
                marked.append(self._tenors[kind])
        if not quotes:
            raise row.error(f"{name} has no spreads: fill them in")
        if marked:
            warn(f"{row}: {name} has no quote for {', '.join(marked)}: the others are used")
        return Table(self._path, ["tenor", "spread"], quotes, [], set())

    def curve(self, name: str, recovery: float, discount: Curve) -> Curve:
        table, asof = self._quotes(name), self._asof
        kind, maturities, values = quotes_in(table, _KINDS, "upfront", _RUNNING)
        if kind in ("spread", "hazard") and kind in table.bare and max(values) >= _DISTRESSED:
            warn(
                f"{self._path}: a {kind} of {max(values):g} is read as {100 * max(values):g}%: "
                f"to settle that, name the column '{kind} (decimal)' or '{kind} (%)'"
            )
        with quotes_blamed(table):
            if kind == "spread":
                return cds_curve(asof, maturities, values, recovery, discount)
            if kind == "upfront":
                coupons = [row.values["coupon"] for row in table.rows]
                return upfront_curve(asof, maturities, values, coupons, recovery, discount)
            if kind == "hazard":
                return survival_curve(asof, maturities, hazards=values)
            return survival_curve(asof, maturities, survival=values)


def _letters(name: str) -> str:
    """What is the same in "Acme, Inc." and "ACME INC"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
