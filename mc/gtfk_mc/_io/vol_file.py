"""Option quotes from a table: a row each, or a grid of swaptions by expiry and tenor."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._basics.warnings import warn
from gtfk_mc._calibration.vol_quote import MEASURES, VolQuote
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.csv_table import Source
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Parsers, split_side, tenor_of
from gtfk_mc._io.two_way import kinds_by_column, quote_columns, with_mids

_VOLS = {"normal_vol": cell_parsers.normal_vol, "lognormal_vol": cell_parsers.lognormal_vol}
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
# A grid whose corner says this may have its tenors running down, and its expiries across.
_TURNED = re.compile(r"(swap|underlying|tenor|term|maturit).*|.*[\\/]_?(exp|opt).*")
_WHICH_MEASURE = (
    "name the columns like normal_vol_bid and normal_vol_ask, or lognormal_vol, or price"
)


def read_vol_quotes(
    path: Path,
    notation: Notation,
    grid: str | None,
    unit: str | None,
    default_type: str,
    check: Callable[[VolQuote], object],
) -> list[VolQuote]:
    """`grid` is the kind of volatility in columns named by tenors, and `unit` that of bare ones."""
    source = Source(path, notation, {**_COLUMNS, "date": cell_parsers.date}, by_tenor=True)
    header = source.columns
    if "date" in header and "expiry" not in header:
        raise InputError(f"{path}: has dates and no expiries: if it is a history, pass --history")
    tenors = {kind: tenor for kind, _ in map(split_side, header) if (tenor := tenor_of(kind))}
    if bool(tenors) != bool(grid):
        raise InputError(
            f"{path}: is a grid by tenor: pass --grid normal or --grid lognormal, or set grid in "
            "the run file"
            if tenors
            else f"{path}: has no columns named by tenors, such as 5Y: name them so, or drop --grid"
        )
    faults, measure = Faults(), f"{grid}_vol"
    quoted = quote_columns(source, tenors or MEASURES, None, _WHICH_MEASURE)
    cells = {x: measure if tenors else kind for x, kind in kinds_by_column(quoted).items()}
    has_corner = tenors and "expiry" not in header
    if has_corner and (_TURNED.fullmatch(header[0]) or header[0] in {*_COLUMNS, *cells}):
        raise InputError(
            f"{path}: a grid has a row for each expiry and a column for each tenor, but its first "
            f"column is {header[0]!r}: name the column of expiries `expiry`, or transpose the grid"
        )
    table = source.table(
        {**_COLUMNS, **{column: _COLUMNS[kind] for column, kind in cells.items()}},
        gathered=faults,
        renamed={header[0]: "expiry"} if has_corner else {},
        units={column: unit for column, kind in cells.items() if unit and kind in _VOLS},
    )
    if tenors and (clash := {"tenor", "maturity", *MEASURES} & set(table.columns)):
        raise InputError(f"{path}: a grid by tenor takes no column {min(clash)}: remove it")
    length = "" if tenors else table.one_column_of("tenor", "maturity")
    quotes, marked = [], []
    for row in table.rows:
        with faults.noted():
            row.require(*filter(None, [length]))
            given = {column: row.values[column] for column in row.values if column not in cells}
            given |= {x: vol for x in cells if (vol := row.values.get(x)) is not None}
            terms: dict[str, Any] = {"type": default_type}
            terms |= with_mids(row._replace(values=given), quoted).values
            if len(given) < len(row.values):
                marked.append(str(row.number))
                if terms.keys().isdisjoint(quoted):
                    continue
            in_grid = [{"tenor": tenors[c], measure: terms.pop(c)} for c in tenors if c in terms]
            for each in in_grid if tenors else [{"tenor": terms.pop(length)}]:
                with blamed(row):
                    quotes.append(VolQuote(**terms, **each))
                    check(quotes[-1])
    faults.raise_any()
    if marked:
        warn(f"{path}: quotes marked as missing are passed over, in row {', '.join(marked)}")
    if not quotes:
        raise InputError(f"{path}: has no quotes: add a row below the header")
    return quotes
