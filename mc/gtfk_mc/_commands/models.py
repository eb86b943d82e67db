"""Commands on a model alone."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from gtfk_mc._commands.options import AsJson, DateOrder, Decimal, Encoding, notation


def bond(
    model: Literal["vasicek", "quadratic", "black_karasinski", "garch", "cir", "cev"],
    /,
    *,
    a: float,
    b: float,
    sigma: float,
    y0: float,
    maturity: Annotated[list[float], Parameter(consume_multiple=True)],
    beta: float | None = None,
    gamma: float | None = None,
    lam: float = 1.0,
    method: Literal["composed", "single", "pde"] = "composed",
    tol: float = 1e-8,
    as_json: AsJson = False,
) -> None:
    """Price zero-coupon bonds, or survival probabilities, under an unfitted model.

    Parameters
    ----------
    model
        The model of the short rate or default intensity.
    a
        The speed of mean reversion.
    b
        The level of reversion. Under black_karasinski it is a level of ln r, such as -3.2.
    sigma
        The volatility.
    y0
        Today's state: the rate itself, except under quadratic.
    maturity
        One or more maturities, in years.
    beta
        For quadratic, whose rate is 1 + beta y + gamma y^2.
    gamma
        For quadratic; and for cev, whose volatility is sigma y^gamma.
    lam
        Discount at this multiple of the rate.
    method
        composed and pde meet the tolerance; single is the published one-step approximation.
    tol
        The relative tolerance.
    as_json
        Print JSON instead of a table.
    """
    import gtfk

    extras = {name: x for name, x in {"beta": beta, "gamma": gamma}.items() if x is not None}
    if list(extras) != {"quadratic": ["beta", "gamma"], "cev": ["gamma"]}.get(model, []):
        raise gtfk.InputError(
            "quadratic takes --beta and --gamma, cev --gamma, and the rest neither"
        )
    dynamics = _family(model)(a, b, sigma, **extras)
    if model == "black_karasinski" and b > 0:
        print("note: b is a level of ln r, so this rate reverts to above 100%", file=sys.stderr)
    columns = {"maturity": maturity}
    if method != "single":
        estimate = gtfk.bond_estimate(dynamics, y0, maturity, lam, method, tol=tol)
        columns |= {"bond": estimate.value.tolist(), "error": estimate.error.tolist()}
    else:
        columns["bond"] = gtfk.bond(dynamics, y0, maturity, lam, method, tol=tol).tolist()
    if as_json:
        print(json.dumps(columns))
        return
    print("".join(f"{heading:>16}" for heading in columns))
    for row in zip(*columns.values(), strict=True):
        styled = zip(row, ("g", ".10f", ".0e"), strict=False)
        print("".join(f"{x:>16{style}}" for x, style in styled))


def estimate(
    file: Path,
    /,
    *,
    model: Literal["vasicek", "black_karasinski", "garch", "cir", "cev"],
    start: str | None = None,
    end: str | None = None,
    column: str | None = None,
    unit: Literal["percent", "bp", "decimal"] | None = None,
    fix: list[str] | None = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a model from a rate's history, by maximum likelihood.

    Parameters
    ----------
    file
        A table as FRED or the ECB serves it: a column of dates, and one of rates.
    model
        The model to fit. Its parameters come out for decimal rates, and years.
    start
        The first date to use, such as 1963-01-01.
    end
        The last date to use.
    column
        The series to use, if the file has several: a column, or an ECB key.
    unit
        What 4.25 in the file means. By default, percent.
    fix
        A parameter to hold, such as b=0.05. May be repeated.
    as_json
        Print JSON instead of a table.
    """
    import gtfk
    from gtfk_mc._commands.terminal import print_estimate
    from gtfk_mc._dates.days import to_date
    from gtfk_mc._io.series_file import read_history

    first = to_date("--start", start) if start else None
    last = to_date("--end", end) if end else None
    history = read_history(file, column, first, last, unit, notation(encoding, decimal, date_order))
    if model != "vasicek" and history.rates.min() <= 0:
        row = history.rows[(history.rates <= 0).argmax()]
        raise row.error(f"{model} needs rates above 0: use vasicek, or --start and --end")
    if unit == "decimal" and history.rates.mean() > 1:
        raise gtfk.InputError(f"{file}: the mean rate would be over 100%: drop --unit decimal")
    try:
        fixed = {name.strip(): float(x) for name, x in (each.split("=") for each in fix or ())}
    except ValueError:
        raise gtfk.InputError("--fix takes a name and a number, such as b=0.05") from None
    try:
        fit = gtfk.estimate(_family(model), history.rates, history.times, fixed=fixed)
    except gtfk.AccuracyError as error:
        raise gtfk.AccuracyError(f"{error} (see --fix, --start and --end)") from None
    summary = {
        "model": model,
        "series": history.name,
        "start": history.dates[0].isoformat(),
        "end": history.dates[-1].isoformat(),
        "observations": len(history.dates),
        "mean_rate": float(history.rates.mean()),
        "parameters": fit.parameters,
        "errors": fit.errors,
        "log_likelihood": fit.log_likelihood,
        "mean_log_likelihood": fit.mean_log_likelihood,
    }
    if as_json:
        print(json.dumps(summary))
    else:
        print_estimate(summary)


def paper(folder: Path, /) -> None:
    """Reproduce the GTFK paper: its three tables beside our own columns, and its four figures.

    Parameters
    ----------
    folder
        Where to write the CSV and PNG files.
    """
    from gtfk_mc._basics.writing import check_writable
    from gtfk_mc._commands.paper import write_paper

    check_writable(folder)
    print(write_paper(folder))


def _family(model: str) -> Any:
    import gtfk

    return getattr(gtfk, model.upper() if len(model) == 3 else model.title().replace("_", ""))
