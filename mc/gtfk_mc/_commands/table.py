"""The command that hands one factor's bonds to another simulator."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

_Several = Annotated[list[str] | None, Parameter(consume_multiple=True)]
_TENORS = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]


def table(
    run_file: Path,
    /,
    *,
    out: Path,
    factor: str | None = None,
    dates: _Several = None,
    until: str | None = None,
    tenors: _Several = None,
    maturities: _Several = None,
    outside: Literal["nan", "clamp"] = "nan",
    tol: float = 1e-8,
) -> None:
    """Write one factor's bonds, short rates and long steps as a flat file, for C, C++ or Numba.

    Parameters
    ----------
    run_file
        A TOML run file. It needs no trades if --until is given, or --dates is a list.
    out
        The file to write.
    factor
        IR:CCY, CR:NAME or CR:own. By default, the base currency's rate.
    dates
        A step such as 3M, or a list of dates and tenors. By default the run file's, or else 1M.
    until
        A step is repeated until it reaches this date or tenor. By default, the book's last payment.
    tenors
        Each date's bonds, counted from that date. By default 3M 6M 1Y 2Y 3Y 5Y 7Y 10Y.
    maturities
        Dates, or tenors from today, of bonds that every date has. They take the place of --tenors.
    outside
        What a state outside the table's range gives: NaN, or the bond of the nearest one inside.
    tol
        The error allowed in a bond.
    """
    import numpy as np

    import gtfk
    from gtfk_mc._basics.writing import check_writable
    from gtfk_mc._dates.days import date_of, date_or_tenor, day_of, parse_tenor, years_after
    from gtfk_mc._dates.listed import listed_days
    from gtfk_mc._io.run_table import RunTable

    if tenors and maturities:
        raise gtfk.InputError("give --tenors or --maturities, not both")
    if wrong := [each for each in tenors or () if not parse_tenor(each)]:
        raise gtfk.InputError(f"--tenors takes tenors such as 5Y, not {wrong[0]!r}")
    if out.is_file() and out.stat().st_size and not _is_table(out):
        raise gtfk.InputError(f"--out {out} holds something other than a table: name a new file")
    check_writable(out.parent)
    run = RunTable(run_file, factor)
    days = run.days(dates, until)
    if maturities:
        ends = listed_days("--maturities", maturities, run.today)
    else:
        later = [
            [date_or_tenor("--tenors", x, date_of(day)) for x in tenors or _TENORS] for day in days
        ]
        ends = np.array([list(map(day_of, row)) for row in later])
    times, years = (years_after(run.today, each) for each in (days, ends))
    horizon = max(times[-1], years.max())
    dated = gtfk.BondTable.from_fitted(run.model, horizon, outside=outside, tol=tol).on_dates(
        times, years
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    dated.save(out)
    shape = f"{days.size:,} dates to {date_of(days[-1])}, maturities a date: {years.shape[-1]}"
    print(f"Wrote {out}: {run.factor} on {shape}.")
    if gaps := int((~dated.has_steps).sum()):
        print(f"Gaps that are too long for a step, which takes up to a quarter: {gaps:,}.")
    print(f"To read it from C or C++, include {Path(gtfk.get_include()) / 'gtfk_table.h'}")


def _is_table(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"GTFK"
