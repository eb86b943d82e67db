"""What a valuation returns."""

import datetime
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._basics.names import unknown
from gtfk_mc._results.adjustments import Adjustments
from gtfk_mc._results.base import Sheet
from gtfk_mc._results.charts import plot_profiles
from gtfk_mc._results.checks import Check
from gtfk_mc._results.explanation import Explanation
from gtfk_mc._results.figures import ADJUSTMENTS, FIGURES, PROFILES
from gtfk_mc._results.files import save_result
from gtfk_mc._results.views import View, adjustments_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class NettingSetResult(Adjustments):
    """One netting set's adjustments and exposure profiles.

    It also has the figures of `Adjustments`. Profiles have an entry for each of `dates`. All are
    discounted, but for PFE. The tables of `to_pandas` are "exposures" and "adjustments".

    Attributes
    ----------
    name
        The netting set's name.
    counterparty
        Its counterparty's name.
    eepe
        Effective EPE: the running maximum of EPE(t)/P(0, t), averaged over one year or the set's
        shorter life.
    dates
        Those of the profiles, starting with today.
    trade_npv
        Today's value of each trade, by its id.
    allocation
        `allocation[trade id]` holds a trade's part of each adjustment, if the run asked for that.
    epe
        Expected positive exposure.
    ene
        Expected negative exposure, as a positive amount.
    pfe
        Potential future exposure: a quantile of the positive exposure.
    epe_error
        The standard error of EPE.
    ene_error
        The standard error of ENE.
    collateral
        The expected balance that we hold.
    initial_margin
        The initial margin that we expect to post.
    pfe_error
        The standard error of PFE.
    capital
        The regulatory capital that we expect to hold, if there is a KVA.
    """

    name: str
    counterparty: str
    eepe: float
    dates: tuple[datetime.date, ...] = field(repr=False)
    trade_npv: dict[str, float] = field(repr=False)
    allocation: dict[str, dict[str, float]] = field(repr=False)
    epe: Floats = field(repr=False)
    ene: Floats = field(repr=False)
    pfe: Floats = field(repr=False)
    epe_error: Floats = field(repr=False)
    ene_error: Floats = field(repr=False)
    collateral: Floats = field(repr=False)
    initial_margin: Floats = field(repr=False)
    pfe_error: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    capital: Floats = field(default_factory=lambda: np.empty(0), repr=False)

    def __post_init__(self) -> None:
        for name in ("pfe_error", "capital"):
            if not len(vars(self).get(name, ())):
                vars(self)[name] = np.zeros(len(self.pfe))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw EPE, ENE and PFE with Matplotlib.

        Parameters
        ----------
        ax
            The axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plot_profiles(self, self.name, ax)

    def _entries(self) -> dict[str, Any]:
        details = self._named("eepe", "trade_npv", "allocation", *PROFILES)
        return self._named("counterparty") | super()._entries() | details

    def _exposures(self) -> Iterator[tuple[Any, ...]]:
        profiles = (getattr(self, name).tolist() for name in PROFILES)
        yield from zip(self.dates, *profiles, strict=True)

    def _sheets(self) -> dict[str, Sheet]:
        return {"exposures": Sheet(("date", *PROFILES), self._exposures())} | super()._sheets()

    def _views(self) -> list[View]:
        return [adjustments_view(f"XVA with {self.counterparty}", "netting set", {self.name: self})]


class RunSource(NamedTuple):
    """The run file behind a result, and the command or call that gives that result again."""

    path: Path
    text: str
    repeat: str


@dataclass(frozen=True, eq=False, kw_only=True)
class XvaResult(Adjustments):
    """The whole book's adjustments, and those of its parts.

    The book's figures are named as in `Adjustments`. The tables of `to_pandas` are "adjustments",
    "exposures" and "trade_values".

    Attributes
    ----------
    currency
        The base currency, which every amount is in.
    paths
        The number of paths that were used.
    seed
        The seed of the random numbers.
    sampler
        "sobol" or "pseudo".
    pfe_quantile
        The quantile of PFE.
    first_to_default
        Whether a default counted only while the other party survived.
    version
        The version of gtfk-xva that made the result.
    dates
        Those of the profiles, starting with today.
    counterparties
        The adjustments of each counterparty, by name.
    netting_sets
        The adjustments and profiles of each netting set, by name.
    explanation
        Where the figures come from, if the run asked for that.
    warnings
        The run's warnings.
    inputs
        The SHA-256 of each file, if the run came from a run file.
    checks
        The checks that every run makes. An `explanation` has more.
    default_time
        "daily" if the adjustments are sums over every day, or "dates" if over `dates`.
    """

    currency: str
    paths: int
    seed: int
    sampler: str
    pfe_quantile: float
    first_to_default: bool
    version: str
    dates: tuple[datetime.date, ...] = field(repr=False)
    counterparties: dict[str, Adjustments] = field(repr=False)
    netting_sets: dict[str, NettingSetResult] = field(repr=False)
    explanation: Explanation | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    inputs: dict[str, str] = field(default_factory=dict, repr=False)
    checks: tuple[Check, ...] = field(default=(), repr=False)
    default_time: str = "dates"
    _source: RunSource | None = field(default=None, repr=False)

    @property
    def asof(self) -> datetime.date:
        """The valuation date: the first of `dates`."""
        return self.dates[0]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, result.json and a CSV file for each table: all of them, or none.

        Parameters
        ----------
        folder
            Where to write. It is made if it is missing.

        Raises
        ------
        InputError
            If the folder is not writable, or a file would replace an input of the run.
        OSError
            If writing fails, as on a full disk.
        """
        save_result(folder, self)

    def plot(self, netting_set: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a netting set's EPE, ENE and PFE with Matplotlib.

        Parameters
        ----------
        netting_set
            Its name; by default, the one with the largest CVA.
        ax
            The axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there is no such netting set.
        """
        sets, remark = self.netting_sets, ""
        if netting_set is None:
            netting_set = max(sets, key=lambda name: sets[name].cva)
            remark = f", the largest CVA of {len(sets):,} netting sets" * (len(sets) > 1)
        elif netting_set not in sets:
            raise unknown("netting set", netting_set, sets)
        return plot_profiles(sets[netting_set], netting_set + remark, ax, self)

    def _entries(self) -> dict[str, Any]:
        head = {"format": RESULT_FORMAT} | self._settings() | self._named("pfe_quantile")
        parts = self._named("counterparties", "dates", "netting_sets", "checks", "explanation")
        return head | super()._entries() | parts

    def _settings(self) -> dict[str, Any]:
        run = self._named("version", "asof", "currency", "paths", "seed", "sampler")
        return run | self._named("default_time", "first_to_default", "inputs", "warnings")

    def _contributions(self) -> dict[str, dict[str, dict[str, float]]]:
        if self.explanation:
            return self.explanation.contributions
        return {name: part.allocation for name, part in self.netting_sets.items()}

    def _sheets(self) -> dict[str, Sheet]:
        sets = self.netting_sets.values()
        adjustments = [
            *(("netting_set", x.counterparty, x.name, *x._figures(), x.eepe) for x in sets),
            *(("counterparty", k, "", *x._figures(), None) for k, x in self.counterparties.items()),
            ("total", "", "", *self._figures(), None),
        ]
        shares = self._contributions()
        allocated = ADJUSTMENTS if any(shares.values()) else ()
        trades = (
            (part.name, trade, npv, *map(shares.get(part.name, {}).get(trade, {}).get, allocated))
            for part in sets
            for trade, npv in part.trade_npv.items()
        )
        exposures = ((part.name, *row) for part in sets for row in part._exposures())
        levels = "level", "counterparty", "netting_set"
        return {
            "adjustments": Sheet((*levels, *FIGURES, "eepe"), adjustments),
            "exposures": Sheet(("netting_set", "date", *PROFILES), exposures),
            "trade_values": Sheet(("netting_set", "id", "npv", *allocated), trades),
        }

    def _views(self) -> list[View]:
        heading = (
            f"XVA in {self.currency} on {self.asof}: {self.paths:,} paths, "
            f"{'daily defaults, ' * (self.default_time == 'daily')}"
            f"{len(self.dates) - 1} dates, seed {self.seed}"
        )
        sets = self.netting_sets
        return [adjustments_view(heading, "netting set", sets, self, self.pfe_quantile)]
