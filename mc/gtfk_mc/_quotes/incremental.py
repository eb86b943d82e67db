"""One quote, with nothing kept for the next."""

from collections.abc import Iterable
from typing import Any

from gtfk import InputError
from gtfk_mc._dates.days import DateLike
from gtfk_mc._market.market import Market
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._quotes.pricer import Pricer
from gtfk_mc._results.adjustments import Adjustments
from gtfk_mc._valuation.passes import Progress


def incremental_xva(
    market: Market,
    netting_set: NettingSet,
    proposed: Trade | Iterable[Trade],
    *,
    paths: int = 65_536,
    dates: str | Iterable[DateLike] | None = None,
    default_time: str | None = None,
    seed: int = 0,
    sampler: str = "sobol",
    first_to_default: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: Progress = None,
) -> Adjustments:
    """What adding the `proposed` trades changes in a netting set.

    The set is valued with and without them on the same paths. For many quotes, use a `Pricer`.

    Parameters
    ----------
    market
        Today's market.
    netting_set
        It may hold no trades yet.
    proposed
        One trade, or several.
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
    first_to_default
        With it, a default costs only while the other party survives.
    threads
        By default every core. The result does not depend on it.
    client
        A Dask client, or a scheduler's address. The result does not depend on it.
    progress
        A function that gets the fraction done.

    Returns
    -------
    Adjustments
        The changes, with the standard errors of the changes.

    Raises
    ------
    InputError
        If an option is out of range, or a trade needs what the market lacks.
    AccuracyError
        If a model cannot be tabulated accurately, or the values overflow.
    """
    if not isinstance(netting_set, NettingSet):
        raise InputError("netting_set must be one NettingSet; it may hold no trades yet")
    pricer = Pricer(
        market,
        netting_set,
        paths=paths,
        dates=dates,
        default_time=default_time,
        seed=seed,
        sampler=sampler,
        first_to_default=first_to_default,
        threads=threads,
        memory=0,
        client=client,
        progress=progress,
    )
    return pricer.incremental(netting_set, proposed)
