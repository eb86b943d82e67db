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
    threads: int | None = None,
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
    threads
        The number of threads; by default, every core. Results do not depend on it.
    """
    from gtfk_mc._result_files import check_writable
    from gtfk_mc._run_file import load_run
    from gtfk_mc._terminal import print_result, progress_bar

    run = load_run(run_file)
    if out is not None:
        check_writable(out)
    given: dict[str, Any] = {"paths": paths, "dates": dates, "seed": seed, "threads": threads}
    with progress_bar() as progress:
        result = run.xva(progress=progress, **{k: v for k, v in given.items() if v is not None})
    if out is not None:
        result.save(out)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        print_result(result)


@app.command
def bond(
    model: Literal["vasicek", "quadratic", "black_karasinski", "garch"],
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
    method: Literal["composed", "single"] = "composed",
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
        For quadratic.
    lam
        Discount at this multiple of the rate.
    method
        composed meets the tolerance; single is the published one-step approximation.
    tol
        The relative tolerance of the composed method.
    as_json
        Print JSON instead of a table.
    """
    import gtfk

    if (model == "quadratic") != (beta is not None) or (beta is None) != (gamma is None):
        raise gtfk.InputError("--beta and --gamma are both needed for quadratic, and only for it")
    kind = getattr(gtfk, model.title().replace("_", ""))
    dynamics = kind(a, b, sigma) if beta is None else kind(a, b, sigma, beta, gamma)
    if model == "black_karasinski" and b > 0:
        print("note: b is a level of ln r, so this rate reverts to above 100%", file=sys.stderr)
    columns = {"maturity": maturity}
    if method == "composed":
        estimate = gtfk.bond_estimate(dynamics, y0, maturity, lam, tol=tol)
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
