"""Discount and survival curves from CSV files of quotes."""

import contextlib
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gtfk._curve import Curve
from gtfk._errors import InputError
from gtfk_mc import _cells
from gtfk_mc._cds import cds_curve
from gtfk_mc._csv_table import read_table
from gtfk_mc._curves import QuoteError, discount_curve, survival_curve

_WHEN = ("maturity", "tenor", "date")


@contextlib.contextmanager
def _quotes(path: Path, *kinds: str) -> Iterator[tuple[str, list[Any], list[float]]]:
    """The kind of quote in the file, its maturities and its values. Errors get the quote's row."""
    parsers = {kind: _cells.interest_rate if kind == "zero_rate" else _cells.rate for kind in kinds}
    table = read_table(path, {**dict.fromkeys(_WHEN, _cells.maturity), **parsers})
    when, kind = table.one_column_of(*_WHEN), table.one_column_of(*kinds)
    if not table.rows:
        raise InputError(f"{path}: has no quotes: add a row below the header")
    for row in table.rows:
        row.require(when, kind)
    maturities, values = ([row.values[column] for row in table.rows] for column in (when, kind))
    try:
        yield kind, maturities, values
    except QuoteError as error:
        raise table.rows[error.quote].error(error) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_discount_curve(path: Path, asof: datetime.date, compounding: str) -> Curve:
    with _quotes(path, "zero_rate", "discount_factor") as (kind, maturities, values):
        return discount_curve(asof, maturities, compounding=compounding, **{f"{kind}s": values})


def read_survival_curve(path: Path, asof: datetime.date, recovery: float, discount: Curve) -> Curve:
    with _quotes(path, "spread", "hazard", "survival") as (kind, maturities, values):
        if kind == "spread":
            return cds_curve(asof, maturities, values, recovery, discount)
        if kind == "hazard":
            return survival_curve(asof, maturities, hazards=values)
        return survival_curve(asof, maturities, survival=values)
