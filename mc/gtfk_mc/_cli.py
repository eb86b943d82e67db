"""The `gtfk` command. Each command imports what it needs, so that --help answers at once."""

import importlib.metadata
import importlib.resources
import json
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

app = App(
    name="gtfk",
    help="XVA under Black-Karasinski and GARCH models, from GTFK tables.",
    version=lambda: importlib.metadata.version("gtfk-xva"),
    default_parameter=Parameter(negative=()),
)
_AsJson = Annotated[bool, Parameter(name="--json")]
_Encoding = Annotated[
    str | None, Parameter(help="The file's code page, such as cp1252, if it is not Unicode.")
]
_Decimal = Annotated[
    Literal[".", ","] | None, Parameter(help="The decimal mark, if the file does not show it.")
]
_DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    Parameter(help="Day or month first, if the file does not show it."),
]


@app.command
def example(folder: Path, /) -> None:
    """Write a worked example: FOLDER/run.toml and its CSV files.

    Parameters
    ----------
    folder
        Where to write. A file there that differs from the example's is never overwritten.
    """
    from gtfk._errors import InputError
    from gtfk_mc._result_files import write_all

    sources = importlib.resources.files("gtfk_mc").joinpath("_example").iterdir()
    contents = {source.name: source.read_bytes() for source in sources if source.is_file()}
    for name, content in contents.items():
        if (folder / name).is_file() and (folder / name).read_bytes() != content:
            raise InputError(f"{folder / name} exists and differs: choose another folder")
    write_all(folder, contents)
    print(f"Wrote the example. Value it with: gtfk xva {shlex.quote(str(folder / 'run.toml'))}")


@app.command
def xva(
    run_file: Path,
    /,
    *,
    out: Path | None = None,
    as_json: _AsJson = False,
    paths: int | None = None,
    dates: str | None = None,
    seed: int | None = None,
    sampler: Literal["sobol", "pseudo"] | None = None,
    threads: int | None = None,
    allocate: bool = False,
    add: Path | None = None,
) -> None:
    """Value a book: exposures, CVA, DVA and FVA.

    Parameters
    ----------
    run_file
        A TOML run file, such as the one that `gtfk example` writes.
    out
        A folder for the results, as JSON and CSV files.
    as_json
        Print JSON instead of a table.
    paths
        The number of paths, instead of the run file's.
    dates
        The step between exposure dates, such as 1W or 3M, instead of the run file's dates.
    seed
        The seed, instead of the run file's.
    sampler
        Scrambled Sobol numbers or pseudo-random ones, instead of the run file's choice.
    threads
        The number of threads; by default, every core. Results do not depend on it.
    allocate
        Share each adjustment among the trades, in the JSON and in trade_values.csv.
    add
        A CSV file of proposed trades: print only what they would change.
    """
    from gtfk._errors import InputError
    from gtfk_mc._result_files import check_writable
    from gtfk_mc._run_file import load_run
    from gtfk_mc._terminal import print_changes, print_result, progress_bar

    run = load_run(run_file)
    if out is not None:
        check_writable(out)
    given: dict[str, Any] = {
        "paths": paths,
        "dates": dates,
        "seed": seed,
        "sampler": sampler,
        "threads": threads,
    }
    options = {name: value for name, value in given.items() if value is not None}
    if add is not None:
        if out or allocate:
            raise InputError("--add prints changes only: drop --out and --allocate")
        with progress_bar() as progress:
            changes = run.incremental_xva(add, progress=progress, **options)
        if as_json:
            print(json.dumps({name: change.to_dict() for name, change in changes.items()}))
        else:
            print_changes(changes, run.market.currency)
        return
    with progress_bar() as progress:
        result = run.xva(progress=progress, **options, **({"allocate": True} if allocate else {}))
    if out is not None:
        result.save(out)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        print_result(result)


@app.command
def check(run_file: Path, /) -> None:
    """List a run's input errors, without valuing it.

    Parameters
    ----------
    run_file
        A TOML run file.
    """
    from gtfk_mc._run_file import check_run

    book = check_run(run_file).book
    trades = sum(len(each.trades) for each in book)
    print(f"No errors. Trades: {trades:,}; netting sets: {len(book):,}.")


@app.command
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
    as_json: _AsJson = False,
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
        print(
            "".join(f"{x:>16{style}}" for x, style in zip(row, ("g", ".10f", ".0e"), strict=False))
        )


@app.command
def estimate(
    file: Path,
    /,
    *,
    model: Literal["vasicek", "black_karasinski", "garch", "cir", "cev"],
    start: str | None = None,
    end: str | None = None,
    column: str | None = None,
    unit: Literal["percent", "decimal"] = "percent",
    fix: list[str] | None = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    date_order: _DateOrder = None,
    as_json: _AsJson = False,
) -> None:
    """Estimate a model from a rate's history, by maximum likelihood.

    Parameters
    ----------
    file
        A CSV file as FRED serves it: a date column, and a column of rates.
    model
        The model to fit. Its parameters come out for decimal rates, and years.
    start
        The first date to use, such as 1963-01-01.
    end
        The last date to use.
    column
        The series to use, if the file has several.
    unit
        What 4.25 in the file means.
    fix
        A parameter to hold, such as b=0.05. May be repeated.
    as_json
        Print JSON instead of a table.
    """
    import gtfk
    from gtfk_mc._dates import to_date
    from gtfk_mc._series_file import read_history
    from gtfk_mc._terminal import print_estimate

    first, last = (
        to_date(*given) if given[1] else None for given in (("--start", start), ("--end", end))
    )
    history = read_history(
        file, column, first, last, unit == "percent", _notation(encoding, decimal, date_order)
    )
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


@app.command
def curve(
    file: Path,
    /,
    *,
    asof: str,
    compounding: str = "continuous",
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    date_order: _DateOrder = None,
    as_json: _AsJson = False,
) -> None:
    """Build a discount curve from a file of quotes, and print its pillars.

    Parameters
    ----------
    file
        The US Treasury's par yield file as downloaded, or deposits, swaps or zero rates.
    asof
        The curve's date, such as 2024-07-22.
    compounding
        That of the file's zero rates.
    as_json
        Print JSON instead of a table.
    """
    from gtfk_mc._dates import date_of, day_of, to_date
    from gtfk_mc._quote_file import read_rate_curve
    from gtfk_mc._terminal import print_curve

    today = to_date("--asof", asof)
    built = read_rate_curve(file, today, _notation(encoding, decimal, date_order), compounding)
    dates = [date_of(day_of(today) + round(365 * t)).isoformat() for t in built.times]
    if as_json:
        print(json.dumps({"dates": dates, "discount_factors": built.value(built.times).tolist()}))
    else:
        print_curve(dates, built)


@app.command
def paper(folder: Path, /) -> None:
    """Reproduce the GTFK paper: its three tables beside our own columns, and its four figures.

    Parameters
    ----------
    folder
        Where to write the CSV and PNG files.
    """
    from gtfk_mc._paper import write_paper
    from gtfk_mc._result_files import check_writable

    check_writable(folder)
    print(write_paper(folder))


def _notation(encoding: str | None, decimal: str | None, date_order: str | None) -> Any:
    from gtfk_mc._notation import Notation

    return Notation(encoding, decimal, date_order, on_command_line=True)


def _family(model: str) -> Any:
    import gtfk

    return getattr(gtfk, model.upper() if len(model) == 3 else model.title().replace("_", ""))


def _explanation(error: Exception) -> str | None:
    """What to tell the user, or None for a fault of ours, which deserves its traceback."""
    from gtfk._errors import AccuracyError, InputError

    if isinstance(error, InputError | AccuracyError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory: use fewer exposure dates or fewer threads"
    return None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(sys.argv[1:], result_action="return_value")
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        explanation = _explanation(error)
        if explanation is None:
            raise
        sys.exit("\n".join(f"error: {line}" for line in explanation.splitlines()))
