"""Tables with a row for each quote, and the discount and projection curves that they give."""

import contextlib
import datetime
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gtfk import Curve, InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._dates.days import date_or_tenor
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_missing
from gtfk_mc._io.csv_table import Row, Source, Table
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Parsers
from gtfk_mc._io.treasury_file import is_treasury_layout, read_treasury_curve
from gtfk_mc._io.two_way import kinds_by_column, quote_columns, with_mids
from gtfk_mc._market.bootstrap import RateQuote, bootstrap_curve
from gtfk_mc._market.curves import QuoteError, discount_curve

WHEN: Parsers = dict.fromkeys(("maturity", "tenor", "term", "date"), cell_parsers.maturity)
_CONVENTIONS: Parsers = {
    **dict.fromkeys(("type", "day_count", "calendar"), cell_parsers.text),
    **dict.fromkeys(("fixed_months", "float_months"), cell_parsers.months),
    "spot_lag": cell_parsers.count,
    "end_of_month": cell_parsers.flag,
}
_RATES: Parsers = {
    "zero_rate": cell_parsers.interest_rate,
    "discount_factor": cell_parsers.rate,
    "rate": cell_parsers.interest_rate,
}
_WHICH_RATE = (
    "add a column type, with deposit, swap, ois or par_bond; or name the columns like "
    "'zero_rate_bid (%)' and 'zero_rate_ask (%)'"
)


def quote_table(
    source: Source, kinds: Parsers, others: Parsers, implied: str | None, remedy: str
) -> Table:
    """The table with mids for its bids and asks. An unnamed first column may hold the maturities.

    `kinds` are those of quote, and `implied` and `remedy` are as for `quote_columns`.
    """
    quotes = quote_columns(source, kinds, implied, remedy)
    kind_of = kinds_by_column(quotes)
    parsers = {**WHEN, **kinds, **others, **{x: kinds[kind] for x, kind in kind_of.items()}}
    corner = {} if WHEN.keys() & source.columns else {"": "maturity"}
    table = source.table(parsers, renamed=corner)
    return table._replace(
        columns=list(dict.fromkeys(kind_of.get(x, x) for x in table.columns)),
        rows=[with_mids(row, quotes) for row in table.rows],
        bare={kind_of.get(x, x) for x in table.bare},
    )


def quotes_in(
    table: Table, kinds: Parsers, extended: str, extras: Parsers
) -> tuple[str, list[Any], list[float]]:
    """The kind of quote in the table, its maturities and its values.

    The `extended` kind alone takes the `extras` columns, and needs the first of them.
    """
    when, kind = table.one_column_of(*WHEN), table.one_column_of(*kinds)
    if not table.rows:
        raise InputError(f"{table.path}: has no quotes: add a row below the header")
    for row in table.rows:
        row.require(when, kind, *list(extras)[: kind == extended])
        for column in row.values.keys() & extras.keys() if kind != extended else ():
            raise row.error(f"{column} goes with the column {extended}, not {kind}: remove it")
    maturities, values = ([row.values[column] for row in table.rows] for column in (when, kind))
    return kind, maturities, values


@contextlib.contextmanager
def quotes_blamed(table: Table) -> Iterator[None]:
    """An error in building a curve gets the row of the quote at fault, or else the file."""
    try:
        yield
    except QuoteError as error:
        raise table.rows[error.quote].error(error) from None
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def read_rate_curve(
    path: Path,
    asof: datetime.date,
    notation: Notation,
    compounding: str = "continuous",
    discount: Curve | None = None,
) -> Curve:
    """With a `discount` curve, deposits and swaps give a projection curve."""
    source = Source(path, notation, {**WHEN, **_RATES, **_CONVENTIONS}, by_tenor=True)
    columns = source.columns
    if compounding != "continuous" and not any("zero_rate" in column for column in columns):
        raise InputError(f"{path}: compounding applies to zero rates only: drop it")
    if is_treasury_layout(columns):
        return read_treasury_curve(source, asof)
    # Zero rates beside discount factors only check them.
    has_both = {"zero_rate", "discount_factor"} <= set(columns)
    kinds = {k: v for k, v in _RATES.items() if k != "zero_rate" or not has_both}
    others = {**_CONVENTIONS, **({"zero_rate": cell_parsers.number_text} if has_both else {})}
    table = quote_table(source, kinds, others, "rate" if "type" in columns else None, _WHICH_RATE)
    kind, maturities, values = quotes_in(table, kinds, "rate", _CONVENTIONS)
    dated = list(zip(table.rows, maturities, strict=True))
    quotes = [_rate_quote(row, maturity) for row, maturity in dated if kind == "rate"]
    with quotes_blamed(table):
        if quotes:
            return bootstrap_curve(asof, quotes, discount)
        if not has_both:
            return discount_curve(asof, maturities, compounding=compounding, **{f"{kind}s": values})
        curve = discount_curve(asof, maturities, discount_factors=values)
    for row, maturity in dated:
        with blamed(row):
            _check_zero_rate(row, (date_or_tenor("maturity", maturity, asof) - asof).days / 365)
    return curve


def _rate_quote(row: Row, maturity: datetime.date | str) -> RateQuote:
    terms = {column: value for column, value in row.values.items() if column not in WHEN}
    with blamed(row):
        return RateQuote(maturity=maturity, **terms)


def _check_zero_rate(row: Row, years: float) -> None:
    """It must give the row's discount factor under some usual convention, or be left out."""
    cell, factor = row.values.get("zero_rate", "."), row.values["discount_factor"]
    if is_missing(cell) or not years:
        return
    rate = cell_parsers.rate("zero_rate", cell)
    # Each reading gives -ln(factor): in decimals or percent, ACT/365 or ACT/360, and compounded
    # continuously, simply, or 1 to 12 times a year.
    readings = [
        (z, t * (math.log1p(z * period) / period if period else z))
        for z in ((rate, rate / 100) if cell_parsers.is_bare(cell) else (rate,))
        for t in (years, years * 365 / 360)
        for period in (0, t, 1, 1 / 2, 1 / 4, 1 / 12)
        if z * period > -1
    ]
    # This allows for four decimals in the factor, 1 bp in the rate, and a spot lag or a roll.
    if all(
        abs(log + math.log(factor)) > 5e-5 / factor + 1e-4 * years + abs(z) * (years + 14) / 1e3
        for z, log in readings
    ):
        raise InputError(
            f"zero_rate is {cell}, but discount_factor {factor:g} means "
            f"{-math.log(factor) / years:.3%}: correct one, check the as-of date, or drop a column"
        )
