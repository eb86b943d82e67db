"""Commands on a book and its run file."""

import importlib.resources
import json
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from gtfk_mc._commands.options import AsJson, Explain, Sampling, Workers


def example(folder: Path, /, *, kind: Literal["swaps", "corporate"] = "swaps") -> None:
    """Write a worked example: FOLDER/run.toml and its CSV files.

    Parameters
    ----------
    folder
        Where to write. A file there that differs from the example's is never overwritten.
    kind
        Dollar swaps on real quotes of 2014; or a made-up SOFR and €STR book with FX hedges.
    """
    from gtfk_mc._basics.writing import write_new

    sources = (importlib.resources.files("gtfk_mc") / "_example" / kind).iterdir()
    contents = {source.name: source.read_bytes() for source in sources}
    write_new(folder, contents)
    command = shlex.join(["gtfk", "xva", str(folder / "run.toml"), "--out", str(folder / "out")])
    print(f"Wrote the example. Value it with: {command}")


def xva(
    run_file: Path,
    /,
    *,
    out: Path | None = None,
    as_json: AsJson = False,
    explain: Explain = None,
    sampling: Sampling | None = None,
    target_error: float | None = None,
    max_paths: int | None = None,
    workers: Workers | None = None,
    cube: Path | None = None,
    allocate: bool = False,
    add: Path | None = None,
) -> None:
    """Value a book: exposures, CVA, DVA and FVA; and KVA, if it has a hurdle rate.

    Parameters
    ----------
    run_file
        A TOML run file, such as the one that `gtfk example` writes.
    out
        A folder for report.html, and the results as JSON and CSV files.
    as_json
        Print JSON instead of a table.
    target_error
        Add paths until the CVA's standard error is at most this share of it, such as 0.001.
    max_paths
        With --target-error: stop at this many paths.
    cube
        A folder for every path's values, as cube.npy and cube.json.
    allocate
        Share each adjustment among the trades, in the JSON and in trade_values.csv.
    add
        A CSV file of proposed trades: print only what they would change.
    """
    from gtfk import InputError
    from gtfk_mc._basics.writing import check_writable
    from gtfk_mc._commands.terminal import print_views, progress_bar
    from gtfk_mc._io.run_file import load_run
    from gtfk_mc._results.views import adjustments_view

    run = load_run(run_file)
    if out is not None:
        check_writable(out)
    options = _given(sampling, workers, target_error=target_error, max_paths=max_paths, cube=cube)
    if add is not None:
        if out or explain or allocate or cube or target_error or max_paths:
            raise InputError(
                "--add prints changes only, on a fixed number of paths: drop --out, --explain, "
                "--allocate, --cube, --target-error and --max-paths"
            )
        with progress_bar() as progress:
            changes = run.incremental_xva(add, progress=progress, **options)
        if as_json:
            print(json.dumps({name: change.to_dict() for name, change in changes.items()}))
        else:
            heading = f"What the proposed trades change, in {run.market.currency}"
            print_views([adjustments_view(heading, "netting set", changes)])
        return
    if max_paths and not (target_error or "target_error" in run.settings):
        raise InputError("--max-paths has no effect without --target-error: use --paths")
    options |= _given(allocate=allocate or None, explain=_explains(explain, out))
    with progress_bar() as progress:
        result = run.xva(progress=progress, **options)
    _hand_over(result, result.explanation if explain else None, out, as_json)


def risk(
    run_file: Path,
    /,
    *,
    out: Path | None = None,
    as_json: AsJson = False,
    explain: Explain = None,
    kinds: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    method: Literal["adjoint", "bump"] = "adjoint",
    sampling: Sampling | None = None,
    workers: Workers | None = None,
) -> None:
    """Find the sensitivities of the adjustments, and value the run file's scenarios.

    Parameters
    ----------
    run_file
        A TOML run file.
    out
        A folder for report.html and the result files, which have each netting set's risk too.
    as_json
        Print JSON instead of a table.
    kinds
        Only these, among zero_rate, hazard, quote, fx_spot, recovery, recovery_at_quotes,
        volatility, vol_quote, mean_reversion and correlation; or none. The last four take the
        longest.
    method
        bump values the book twice for each bucket, as a check on the adjoint.
    """
    from gtfk_mc._basics.writing import check_writable
    from gtfk_mc._commands.terminal import progress_bar
    from gtfk_mc._io.run_file import read_run

    run = read_run(run_file, scenarios=True)
    if out is not None:
        check_writable(out)
    chosen = _listed("kinds", kinds)
    options = _given(
        sampling, workers, kinds=chosen, method=method, explain=_explains(explain, out)
    )
    with progress_bar() as progress:
        result = run.risk(progress=progress, **options)
    _hand_over(result, result.xva.explanation if explain else None, out, as_json)


def capital(
    run_file: Path,
    /,
    *,
    out: Path | None = None,
    as_json: AsJson = False,
    approaches: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    sampling: Sampling | None = None,
    workers: Workers | None = None,
) -> None:
    """Find regulatory capital: SA-CCR's exposure at default, BA-CVA and SA-CVA.

    Parameters
    ----------
    run_file
        A TOML run file.
    out
        A folder for capital.html and the result files, which follow each figure down to the trades.
    as_json
        Print JSON instead of a table.
    approaches
        Among ba_cva and sa_cva; or none, for SA-CCR alone. By default, each that the run file has
        the sectors and ratings for. Only sa_cva takes paths.
    """
    from gtfk_mc._basics.writing import check_writable
    from gtfk_mc._commands.terminal import progress_bar
    from gtfk_mc._io.run_file import load_run
    from gtfk_mc._results.files import CAPITAL_REPORT

    run = load_run(run_file)
    if out is not None:
        check_writable(out)
    options = _given(sampling, workers, approaches=_listed("approaches", approaches))
    with progress_bar() as progress:
        result = run.capital(progress=progress, **options)
    _hand_over(result, None, out, as_json, CAPITAL_REPORT)


def _listed(option: str, words: list[str] | None) -> list[str] | None:
    from gtfk import InputError

    chosen = words and [name for each in words for name in each.split(",")]
    if chosen and "none" in chosen and len(chosen) > 1:
        raise InputError(f"--{option} none stands alone: drop it, or the other {option}")
    return [] if chosen == ["none"] else chosen


def _explains(explain: bool | None, out: Path | None) -> bool:
    return out is not None if explain is None else explain


def _hand_over(
    result: Any, explanation: Any, out: Path | None, as_json: bool, page: str = ""
) -> None:
    from gtfk_mc._commands.terminal import print_views
    from gtfk_mc._results.files import REPORT

    if out is not None:
        result.save(out)
    if as_json:
        print(json.dumps(result.to_dict()))
        return
    print_views(result._views() + (explanation._views() if explanation else []))
    if out is not None:
        print(f"\nThe report is {out / (page or REPORT)}")


def _given(*groups: Sampling | Workers | None, **options: Any) -> dict[str, Any]:
    """The options that the user typed, as keyword arguments of a run."""
    options = {k: x for group in groups if group for k, x in vars(group).items()} | options
    return {name: value for name, value in options.items() if value is not None}


def check(run_file: Path, /) -> None:
    """List a run's input errors, without valuing it.

    Parameters
    ----------
    run_file
        A TOML run file.
    """
    from gtfk_mc._io.run_file import read_run

    run = read_run(run_file, schedules=True, scenarios=True)
    if (book := run.book) and run.market._hurdle_rate:
        from gtfk_mc._products.resolve import resolve_sets
        from gtfk_mc._valuation.warnings import check_capital

        check_capital(run.market, resolve_sets(book, run.market))
    trades = sum(len(each.trades) for each in book)
    print(f"No errors. Trades: {trades:,}; netting sets: {len(book):,}.")
