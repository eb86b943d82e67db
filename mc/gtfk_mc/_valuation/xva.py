"""The valuation of a book: exposures, and credit, funding and margin adjustments."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_kernels import number, whole_number
from gtfk_mc._basics.limits import MOST_PATHS
from gtfk_mc._basics.warnings import kept_warnings, warn
from gtfk_mc._dates.days import DateLike
from gtfk_mc._engine.cluster import connected
from gtfk_mc._engine.cube import open_cube
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._products.resolve import checked_sets, resolve_sets
from gtfk_mc._products.terms import flag
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._valuation.explain import Explainer
from gtfk_mc._valuation.passes import Passes, Progress
from gtfk_mc._valuation.warnings import warn_of_result, warn_of_valuation


def xva(
    market: Market,
    book: NettingSet | Iterable[NettingSet],
    *,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] | None = None,
    default_time: str | None = None,
    seed: int = 0,
    sampler: str = "sobol",
    pfe_quantile: float = 0.95,
    first_to_default: bool = False,
    allocate: bool = False,
    explain: bool = False,
    target_error: float | None = None,
    max_paths: int = 2**24,
    cube: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: Progress = None,
) -> XvaResult:
    """Exposure profiles and adjustments of each netting set, with standard errors.

    With D the discount factor, V the value net of collateral, and Q and R the counterparty's
    survival and recovery, all on the same paths:

        CVA = (1 − R) Σ E[(Q(tᵢ₋₁) − Q(tᵢ)) D(tᵢ) max(V(tᵢ), 0)],  over the days or dates tᵢ

    Parameters
    ----------
    market
        Today's market.
    book
        One netting set, or several.
    paths
        The number of paths.
    dates
        Those of the exposure profiles: a list, or a step that is repeated to the book's last
        payment. By default they are monthly.
    default_time
        "daily" for a default, a funding charge and a margin call on each calendar day, or "dates"
        for those on `dates` only. It is "daily" if no `dates` are given, and else "dates".
    seed
        That of the random numbers.
    sampler
        "sobol", for scrambled Sobol numbers with a Brownian bridge, or "pseudo".
    pfe_quantile
        The quantile of exposure that is reported as the PFE.
    first_to_default
        With it, a default costs only while the other party survives.
    allocate
        Whether to share each adjustment among the trades.
    explain
        Whether to add what wrong-way risk and collateral change, the trades' contributions, and
        checks of the run.
    target_error
        With it, the paths rise from `paths` up to `max_paths`, until the standard error of the
        book's CVA is at most that share of it.
    max_paths
        The most paths that a `target_error` may take.
    cube
        A folder for every path's values. It cannot go with `client` or `target_error`.
    threads
        By default every core. The result does not depend on it.
    client
        A Dask client, or a scheduler's address. The result does not depend on it.
    progress
        A function that gets the fraction done.

    Returns
    -------
    XvaResult
        The figures of the book, of each counterparty and of each netting set.

    Raises
    ------
    InputError
        If an option is out of range, or a trade needs what the market lacks.
    AccuracyError
        If a model cannot be tabulated accurately, or the values overflow.
    """
    settings = Settings.checked(
        market, paths, seed, sampler, threads, pfe_quantile, first_to_default, allocate
    )
    target = math.inf if target_error is None else number("target_error", target_error, 1e-9, 0.5)
    max_paths = whole_number("max_paths", max_paths, 2, MOST_PATHS)
    if cube is not None and not isinstance(cube, str | os.PathLike):
        raise InputError(f"cube must be the name of a folder, not {cube!r}")
    if cube is not None and (client is not None or target_error is not None):
        raise InputError(
            "a cube needs a run on this machine, with a fixed number of paths: "
            "drop the cluster and the target error"
        )
    settings = settings._replace(explain=flag("explain", explain))
    with connected(client) as cluster, kept_warnings() as warnings, contextlib.ExitStack() as files:
        sets = resolve_sets(checked_sets(book, market), market)
        passes = Passes(market, sets, dates, default_time, settings, cluster, progress)
        explainer = Explainer(passes) if explain else None
        shape = [each.name for each in sets], settings.paths, passes.plan.days
        file = None if cube is None else files.enter_context(open_cube(Path(cube), *shape))
        while True:
            passes.expect(len(sets) + (explainer.work if explainer else 0))
            result = (valued := passes.first(cube=file)).result()
            excess = result.cva_error / abs(result.cva or 1.0) / target
            if excess <= 1 or settings.paths >= max_paths:
                break
            # Errors fall about as fast as 1/√paths, and with Sobol numbers faster.
            power = 1.5 if settings.sampler.kind == "sobol" else 2.0
            wanted = 2 ** math.ceil(math.log2(settings.paths * excess**power))
            passes.settings = settings = passes.settings._replace(paths=min(wanted, max_paths))
        if excess > 1:
            warn(
                f"at {settings.paths:,} paths, the CVA's error is still {excess:.2g} times "
                "target_error: raise max_paths"
            )
        warn_of_valuation(valued)
        warn_of_result(market, result)
        if explainer:
            result = explainer.explained(valued, result)
    return dataclasses.replace(result, warnings=tuple(warnings))
