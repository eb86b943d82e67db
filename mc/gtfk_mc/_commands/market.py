"""Commands that turn quotes into curves and models."""

import json
from functools import partial
from pathlib import Path
from typing import Any, Literal

from gtfk_mc._commands.options import AsJson, DateOrder, Decimal, Encoding, notation


def curve(
    file: Path,
    /,
    *,
    asof: str,
    compounding: str = "continuous",
    base: str | None = None,
    spot: float | None = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    as_json: AsJson = False,
) -> None:
    """Build a discount curve from a file of quotes, and print its pillars.

    Parameters
    ----------
    file
        The US Treasury's par yield file as downloaded, or a table of quotes or zero rates.
    asof
        The curve's date, such as 2024-07-22.
    compounding
        That of the file's zero rates.
    base
        For FX swaps: the base currency's curve, as a file or a flat zero rate such as 0.043.
    spot
        For FX swaps: the price of this currency in the base currency.
    as_json
        Print JSON instead of a table.
    """
    from gtfk_mc._commands.terminal import print_curve
    from gtfk_mc._dates.days import date_of, day_of, to_date
    from gtfk_mc._io.cell_parsers import is_bare
    from gtfk_mc._io.quote_file import read_rate_curve
    from gtfk_mc._market.curves import discount_curve

    today = to_date("--asof", asof)
    read = partial(read_rate_curve, asof=today, notation=notation(encoding, decimal, date_order))
    others: dict[str, Any] = {"spot": spot}
    if base is not None and is_bare(base):
        others["base"] = discount_curve(today, ["1Y"], zero_rates=[float(base)])
    elif base is not None:
        others["base"] = read(Path(base))
    built = read(file, compounding=compounding, surroundings=others.copy)
    dates = [date_of(day_of(today) + round(365 * t)).isoformat() for t in built.times]
    if as_json:
        print(json.dumps({"dates": dates, "discount_factors": built.value(built.times).tolist()}))
    else:
        print_curve(dates, built)


def calibrate(
    run_file: Path,
    file: Path,
    /,
    *,
    factor: str | None = None,
    model: Literal["hull_white", "black_karasinski", "garch"] | None = None,
    factors: int | None = None,
    a: list[float] | None = None,
    correlation: float | None = None,
    shift: float | None = None,
    piecewise: bool = False,
    weighting: Literal["absolute", "relative"] | None = None,
    grid: Literal["normal", "lognormal"] | None = None,
    history: bool = False,
    unit: Literal["bp", "percent", "decimal"] | None = None,
    column: str | None = None,
    tenor: str | None = None,
    out: Path | None = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to option quotes or to a spread's history, and print its block for the run file.

    Parameters
    ----------
    run_file
        A TOML run file, for the date and the curves. It needs no trades, a or sigma.
    file
        A table of swaption, cap or CDS option quotes; or, with --history, of dates and spreads.
    factor
        IR:CCY, CR:NAME or CR:own. By default, the base currency's rate.
    model
        The model, instead of the run file's.
    factors
        1, or 2 for a rate. With 2, the fit of one factor is shown beside it.
    a
        Hold the mean reversion at this value, instead of fitting it. Repeat it for two factors.
    correlation
        Hold that of two factors at this value, instead of fitting it.
    shift
        The shift of a positive model, instead of the run file's.
    piecewise
        Let sigma step at each expiry, so that the model matches each expiry's quote.
    weighting
        The errors in volatility to minimise, instead of the run file's. By default, absolute.
    grid
        The file is a grid, with a column for each tenor, of this kind of volatility.
    history
        The file is a history of one CDS par spread.
    unit
        That of volatilities or spreads that are written without one.
    column
        With --history: the series to use, if the file has several.
    tenor
        With --history: the spread's tenor, if it is not 5Y.
    out
        A file for the block.
    as_json
        Print JSON instead of a table and the block.
    """
    from gtfk import InputError
    from gtfk_mc._basics.writing import check_writable, write_all
    from gtfk_mc._commands.terminal import print_calibration
    from gtfk_mc._io.run_calibration import RunFactor

    if history and (piecewise or grid or shift or weighting):
        raise InputError(
            "--piecewise, --weighting, --grid and --shift do not apply to a --history: drop them"
        )
    if history and (factors == 2 or correlation is not None or len(a or ()) > 1):
        raise InputError("a --history settles one factor: drop what asks for two")
    if not history and (column or tenor):
        raise InputError("--column and --tenor go with --history: add it, or drop them")
    chosen = RunFactor(run_file, factor, model, shift)
    if out is not None:
        if out.is_dir() or (out.is_file() and out.read_bytes()[:1] not in b"["):
            raise InputError(f"--out {out} holds something other than a block: name a new file")
        check_writable(out.parent)
    held: Any = a[0] if a and len(a) == 1 else a or None
    if history:
        found = chosen.to_history(file, unit or "decimal", column, tenor or "5Y", held)
    else:
        options = {"a": held, "factors": factors, "correlation": correlation}
        found = chosen.to_quotes(
            file, grid, unit, piecewise=piecewise, weighting=weighting, **options
        )
    block = chosen.block(found)
    if out is not None:
        write_all(out.parent, {out.name: block.encode()})
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        print_calibration(found, block)
