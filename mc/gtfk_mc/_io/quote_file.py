"""Tables with a row for each quote, and the discount and projection curves that they give."""

import contextlib
import datetime
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from gtfk import Curve, InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.names import folded
from gtfk_mc._dates.days import date_or_tenor
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_missing
from gtfk_mc._io.csv_table import Row, Source, Table
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Parser, Parsers
from gtfk_mc._io.treasury_file import is_treasury_layout, read_treasury_curve
from gtfk_mc._io.two_way import kinds_by_column, quote_columns, with_mids
from gtfk_mc._market.bootstrap import RateQuote, bootstrap_curve
from gtfk_mc._market.curves import QuoteError, discount_curve
from gtfk_mc._market.derived_curves import yield_curve
from gtfk_mc._market.index import Index

WHEN: Parsers = dict.fromkeys(("maturity", "tenor", "term", "date"), cell_parsers.maturity)
_CONVENTIONS: Parsers = {
    **dict.fromkeys(("type", "day_count", "calendar"), cell_parsers.text),
    **dict.fromkeys(("index", "other_index", "spread_on"), cell_parsers.text),
    **dict.fromkeys(("fixed_months", "float_months", "other_months"), cell_parsers.period_length),
    **dict.fromkeys(("spot_lag", "payment_lag"), cell_parsers.count),
    **dict.fromkeys(("end_of_month", "resets", "inverted"), cell_parsers.flag),
    "start": cell_parsers.maturity,
    "convexity": cell_parsers.interest_rate,
}
# What stands for the rate of a future, and of an FX swap.
_PRICES: Parsers = dict.fromkeys(("price", "points", "pip"), cell_parsers.amount)
_RATES: Parsers = {
    "zero_rate": cell_parsers.interest_rate,
    "discount_factor": cell_parsers.rate,
    "rate": cell_parsers.interest_rate,
}
_Built = TypeVar("_Built")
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
    surroundings: Callable[[], Mapping[str, Any]] = dict,
    indices: Mapping[str, Index] | None = None,
    spot_terms: Mapping[str, Any] | None = None,
) -> Curve:
    """`surroundings` gives the other arguments of `bootstrap_curve`, if the file needs that.

    FX swaps take the `spot_terms` that they leave out.
    """
    source = Source(path, notation, {**WHEN, **_RATES, **_CONVENTIONS, **_PRICES}, by_tenor=True)
    columns = source.columns
    if compounding != "continuous" and not any("zero_rate" in column for column in columns):
        raise InputError(f"{path}: compounding applies to zero rates only: drop it")
    if is_treasury_layout(columns):
        return read_treasury_curve(source, asof)
    # Zero rates beside discount factors only check them.
    has_both = {"zero_rate", "discount_factor"} <= set(columns)
    kinds = {k: v for k, v in _RATES.items() if k != "zero_rate" or not has_both}
    others = {**_CONVENTIONS, **({"zero_rate": cell_parsers.number_text} if has_both else {})}
    if "type" in columns:
        others |= {**_PRICES, **dict.fromkeys(WHEN, cell_parsers.quote_maturity)}
    table = quote_table(source, kinds, others, "rate" if "type" in columns else None, _WHICH_RATE)
    if _PRICES.keys() & table.columns:
        table = table._replace(columns=[*table.columns, "rate"], rows=[*map(_as_rate, table.rows)])
    kind, maturities, values = quotes_in(table, kinds, "rate", _CONVENTIONS)
    dated = list(zip(table.rows, maturities, strict=True))
    quotes = [_rate_quote(*each, indices, spot_terms or {}) for each in dated if kind == "rate"]
    needed = surroundings() if quotes else {}
    with quotes_blamed(table):
        if quotes:
            return bootstrap_curve(asof, quotes, **needed)
        if not has_both:
            return discount_curve(asof, maturities, compounding=compounding, **{f"{kind}s": values})
        curve = discount_curve(asof, maturities, discount_factors=values)
    for row, maturity in dated:
        with blamed(row):
            _check_zero_rate(row, (date_or_tenor("maturity", maturity, asof) - asof).days / 365)
    return curve


def _as_rate(row: Row) -> Row:
    """A future's price is 100 less its rate in percent. An FX swap's points count pips."""
    values = {column: value for column, value in row.values.items() if column not in _PRICES}
    for column, kind in (("price", "future"), ("points", "fx_swap")):
        if (quoted := row.values.get(column)) is None:
            continue
        if "rate" in values or folded(values.get("type", "")) != folded(kind):
            raise row.error(f"{column} takes the place of the rate of a {kind}: leave one empty")
        if column == "points" and not row.values.get("pip", 0.0) > 0:
            raise row.error("points need their pip, such as 0.0001, or 0.01 for yen: fill it in")
        values["rate"] = 1 - quoted / 100 if column == "price" else quoted * row.values["pip"]
        if column == "price" and not 70 < quoted < 110:
            raise row.error(f"price is {quoted:g}, but a future's is like 96.355")
    return row._replace(values=values)


def _rate_quote(row: Row, maturity: Any, indices: Any, spot_terms: Mapping[str, Any]) -> RateQuote:
    terms = {column: value for column, value in row.values.items() if column not in WHEN}
    if folded(terms.get("type", "")) == folded("fx_swap"):
        terms = {**spot_terms, **terms}
    with blamed(row):
        return RateQuote(maturity=maturity, indices=indices, **terms)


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


def read_by_maturity(
    path: Path,
    notation: Notation,
    column: str,
    parser: Parser,
    build: Callable[[dict[Any, float]], _Built],
) -> _Built:
    """What is built from a table with one quote for each maturity or expiry."""
    kinds, when = {column: parser}, {"expiry": cell_parsers.maturity}
    source = Source(path, notation, {**WHEN, **when, **kinds}, by_tenor=True)
    source.columns = ["maturity" if each == "expiry" else each for each in source.columns]
    table = quote_table(source, kinds, {}, column, "")
    _, maturities, values = quotes_in(table, kinds, "", {})
    quotes: dict[Any, float] = {}
    for row, maturity, value in zip(table.rows, maturities, values, strict=True):
        if maturity in quotes:
            raise row.error(f"{maturity} is quoted twice: keep one")
        quotes[maturity] = value
    with quotes_blamed(table):
        return build(quotes)


def read_forwards(
    path: Path, asof: datetime.date, notation: Notation, spot: float, discount: Curve
) -> Curve:
    """An asset's yields, from its forward prices."""
    build = partial(yield_curve, asof, spot, discount=discount)
    return read_by_maturity(path, notation, "forward", cell_parsers.amount, build)


def read_spreads(path: Path, asof: datetime.date, notation: Notation) -> Curve:
    """Funding spreads, each the mean to its maturity."""

    def build(quotes: dict[Any, float]) -> Curve:
        return discount_curve(asof, list(quotes), zero_rates=list(quotes.values()))

    return read_by_maturity(path, notation, "spread", cell_parsers.interest_rate, build)
