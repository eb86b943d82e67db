"""Discount, projection and survival curves from files of quotes."""

import contextlib
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gtfk._curve import Curve
from gtfk._errors import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._files import cell_parsers
from gtfk_mc._files.csv_table import Source, Table, read_table
from gtfk_mc._files.notation import Notation
from gtfk_mc._files.table_layout import Parsers
from gtfk_mc._files.treasury_file import is_treasury_layout, read_treasury_curve
from gtfk_mc._market.bootstrap import RateQuote, bootstrap_curve
from gtfk_mc._market.cds_curve import cds_curve, upfront_curve
from gtfk_mc._market.curves import QuoteError, discount_curve, survival_curve

_WHEN: Parsers = dict.fromkeys(("maturity", "tenor", "date"), cell_parsers.maturity)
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
_CREDIT: Parsers = {
    **dict.fromkeys(("spread", "hazard", "upfront"), cell_parsers.credit_rate),
    "survival": cell_parsers.rate,
}
# From here on, a bare spread or hazard is as likely a percentage as a decimal.
_DISTRESSED = 0.2


@contextlib.contextmanager
def _quotes(
    table: Table, kinds: Parsers, extras: tuple[str, Parsers]
) -> Iterator[tuple[str, list[Any], list[float]]]:
    """The kind of quote in the table, its maturities and its values. Errors get the quote's row.

    `extras` is the one kind that takes further columns, and those columns.
    """
    when, kind = table.one_column_of(*_WHEN), table.one_column_of(*kinds)
    if not table.rows:
        raise InputError(f"{table.path}: has no quotes: add a row below the header")
    for row in table.rows:
        row.require(when, kind, *list(extras[1])[: kind == extras[0]])
        for column in row.values.keys() & extras[1].keys() if kind != extras[0] else ():
            raise row.error(f"{column} goes with the column {extras[0]}, not {kind}: remove it")
    maturities, values = ([row.values[column] for row in table.rows] for column in (when, kind))
    try:
        yield kind, maturities, values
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
    parsers = {**_WHEN, **_RATES, **_CONVENTIONS}
    source = Source(path, notation)
    columns = source.columns(parsers)
    if compounding != "continuous" and "zero_rate" not in columns:
        raise InputError(f"{path}: compounding applies to zero rates only: drop it")
    if is_treasury_layout(columns):
        return read_treasury_curve(source, asof)
    table = source.table(parsers)
    with _quotes(table, _RATES, ("rate", _CONVENTIONS)) as (kind, maturities, values):
        if kind != "rate":
            return discount_curve(asof, maturities, compounding=compounding, **{f"{kind}s": values})
        quotes = []
        for number, (row, maturity) in enumerate(zip(table.rows, maturities, strict=True)):
            try:
                quotes.append(
                    RateQuote(
                        maturity=maturity, **{k: v for k, v in row.values.items() if k not in _WHEN}
                    )
                )
            except InputError as error:
                raise QuoteError(str(error), number) from None
        return bootstrap_curve(asof, quotes, discount)


def read_survival_curve(
    path: Path, asof: datetime.date, notation: Notation, recovery: float, discount: Curve
) -> Curve:
    running: Parsers = {"coupon": cell_parsers.interest_rate}
    table = read_table(path, {**_WHEN, **_CREDIT, **running}, notation)
    with _quotes(table, _CREDIT, ("upfront", running)) as (kind, maturities, values):
        if kind in ("spread", "hazard") and kind in table.bare and max(values) >= _DISTRESSED:
            warn(
                f"{path}: a {kind} of {max(values):g} is read as {100 * max(values):g}%: to settle "
                f"that, name the column '{kind} (decimal)' or '{kind} (%)'"
            )
        if kind == "spread":
            return cds_curve(asof, maturities, values, recovery, discount)
        if kind == "upfront":
            coupons = [row.values["coupon"] for row in table.rows]
            return upfront_curve(asof, maturities, values, coupons, recovery, discount)
        if kind == "hazard":
            return survival_curve(asof, maturities, hazards=values)
        return survival_curve(asof, maturities, survival=values)
