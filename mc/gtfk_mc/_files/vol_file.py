"""Option quotes from a table: a row each, or a grid of swaptions by expiry and tenor."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._calibration.vol_quote import MEASURES, VolQuote
from gtfk_mc._dates.days import parse_tenor
from gtfk_mc._files import cell_parsers
from gtfk_mc._files.csv_table import Source
from gtfk_mc._files.notation import Notation
from gtfk_mc._files.table_layout import Parsers

_VOLS: Parsers = {
    "normal_vol": cell_parsers.normal_vol,
    "lognormal_vol": cell_parsers.lognormal_vol,
}
_COLUMNS: Parsers = {
    **{field.name: cell_parsers.text for field in dataclasses.fields(VolQuote)},
    **dict.fromkeys(("expiry", "tenor", "maturity"), cell_parsers.maturity),
    **dict.fromkeys(("fixed_months", "float_months"), cell_parsers.months),
    "spot_lag": cell_parsers.count,
    **_VOLS,
    "strike": cell_parsers.strike,
    "shift": cell_parsers.interest_rate,
    "price": cell_parsers.rate,
    "overnight": cell_parsers.flag,
}


def read_vol_quotes(
    path: Path,
    notation: Notation,
    grid: str | None,
    unit: str | None,
    default_type: str,
    check: Callable[[VolQuote], object],
) -> list[VolQuote]:
    """`grid` is the kind of volatility in columns named by tenors, and `unit` that of bare ones."""
    source = Source(path, notation)
    header = source.columns({**_COLUMNS, "date": cell_parsers.date})
    if "date" in header and "expiry" not in header:
        raise InputError(f"{path}: has dates and no expiries: if it is a history, pass --history")
    tenors = {
        column: tenor.upper()
        for column in header
        if parse_tenor(tenor := cell_parsers.short_tenor(column.replace("_", " ")))
    }
    if bool(tenors) != bool(grid):
        raise InputError(
            f"{path}: is a grid by tenor: pass --grid normal or --grid lognormal"
            if tenors
            else f"{path}: has no columns named by tenors, such as 5Y: drop --grid"
        )
    faults, measure = Faults(), f"{grid}_vol"
    vols = dict.fromkeys(_VOLS, cell_parsers.number_text) if unit else _VOLS
    columns = {**_COLUMNS, **vols, **dict.fromkeys(tenors, vols.get(measure, cell_parsers.text))}
    table = source.table(columns, gathered=faults)
    if tenors and (clash := {"tenor", "maturity", *MEASURES} & set(table.columns)):
        raise InputError(f"{path}: a grid by tenor takes no column {min(clash)}: remove it")
    length = "" if tenors else table.one_column_of("tenor", "maturity")
    quotes = []
    for row in table.rows:
        terms: dict[str, Any] = {"type": default_type} | row.values
        with faults.noted():
            row.require(*filter(None, [length]))
            with row.blamed():
                for name in terms.keys() & {*tenors, *_VOLS} if unit else ():
                    terms[name] = cell_parsers.in_unit(str(unit), name, terms[name])
            own = [{"tenor": tenors[c], measure: terms.pop(c)} for c in tenors if c in terms]
            for each in own if tenors else [{"tenor": terms.pop(length)}]:
                with row.blamed():
                    quotes.append(VolQuote(**terms, **each))
                    check(quotes[-1])
    faults.raise_any()
    if not quotes:
        raise InputError(f"{path}: has no quotes: add a row below the header")
    return quotes
