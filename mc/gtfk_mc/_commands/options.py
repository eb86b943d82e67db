"""Options that several commands take."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter

AsJson = Annotated[bool, Parameter(name="--json")]
Encoding = Annotated[
    str | None, Parameter(help="The file's code page, such as cp1252, if it is not Unicode.")
]
Decimal = Annotated[
    Literal[".", ","] | None, Parameter(help="The decimal mark, if the file does not show it.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    Parameter(help="Day or month first, if the file does not show it."),
]

Explain = Annotated[
    bool | None,
    Parameter(
        negative="--no-explain",
        help="Also find what wrong-way risk and collateral change and what the largest trades "
        "contribute, and check the run. That takes a few more valuations. It is on with --out.",
    ),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The options that decide a run's paths.

    Parameters
    ----------
    paths
        The number of paths, instead of the run file's. A target error may add more.
    dates
        The step between the profiles' dates, such as 1W or 3M.
    default_time
        Whether defaults and margin calls fall on every day, or on those dates only. By default it
        is daily, unless dates are given.
    seed
        The seed, instead of the run file's.
    sampler
        Scrambled Sobol or pseudo-random numbers.
    """

    paths: int | None = None
    dates: str | None = None
    default_time: Literal["daily", "dates"] | None = None
    seed: int | None = None
    sampler: Literal["sobol", "pseudo"] | None = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Workers:
    """The options that decide where a run's paths are valued.

    Parameters
    ----------
    threads
        By default, every core. Results do not depend on it.
    client
        Run on the Dask cluster at this address: tcp://HOST:PORT.
    """

    threads: int | None = None
    client: Annotated[str | None, Parameter(name="--scheduler")] = None


def notation(encoding: str | None, decimal: str | None, date_order: str | None) -> Any:
    from gtfk_mc._io.notation import Notation

    return Notation(encoding, decimal, date_order, on_command_line=True)
