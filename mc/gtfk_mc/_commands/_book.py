"""Commands on a book and its run file."""

import importlib.resources
import json
import shlex
from pathlib import Path
from typing import Any, Literal

from gtfk_mc._commands._options import AsJson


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


def xva(
    run_file: Path,
    /,
    *,
    out: Path | None = None,
    as_json: AsJson = False,
    paths: int | None = None,
    dates: str | None = None,
    seed: int | None = None,
    sampler: Literal["sobol", "pseudo"] | None = None,
    target_error: float | None = None,
    max_paths: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    cube: Path | None = None,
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
    target_error
        Add paths until the CVA's standard error is at most this share of it, such as 0.001.
    max_paths
        With --target-error: stop at this many paths.
    threads
        The number of threads; by default, every core. Results do not depend on it.
    scheduler
        Run on the Dask cluster at this address, such as tcp://10.0.0.1:8786.
    cube
        A folder for every path's values, as cube.npy and cube.json.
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
        "target_error": target_error,
        "max_paths": max_paths,
        "threads": threads,
        "client": scheduler,
        "cube": cube,
    }
    options = {name: value for name, value in given.items() if value is not None}
    if add is not None:
        if out or allocate or cube or target_error or max_paths:
            raise InputError(
                "--add prints changes only, on a fixed number of paths: drop --out, --allocate, "
                "--cube, --target-error and --max-paths"
            )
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


def check(run_file: Path, /) -> None:
    """List a run's input errors, without valuing it.

    Parameters
    ----------
    run_file
        A TOML run file.
    """
    from gtfk_mc._run_document import run_path
    from gtfk_mc._run_file import read_run

    book = read_run(run_path(run_file), schedules=True).book
    trades = sum(len(each.trades) for each in book)
    print(f"No errors. Trades: {trades:,}; netting sets: {len(book):,}.")
