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
    """Profiles have an entry for each of `dates`. All are discounted, but for PFE.

    `collateral` is the expected balance that we hold, and `initial_margin` what we expect to post.
    `allocation[trade id]` holds a trade's part of each adjustment, if the run asked for that.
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

    def __post_init__(self) -> None:
        if not self.pfe_error.size:
            object.__setattr__(self, "pfe_error", np.zeros(len(self.pfe)))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw EPE, ENE and PFE with Matplotlib."""
        return plot_profiles(self, self.name, ax)

    def to_dict(self) -> dict[str, Any]:
        return {
            "counterparty": self.counterparty,
            **super().to_dict(),
            "eepe": self.eepe,
            "trade_npv": dict(self.trade_npv),
            "allocation": dict(self.allocation),
            **{name: getattr(self, name).tolist() for name in PROFILES},
        }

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
    """The whole book's adjustments, and those of its parts. `dates` starts with today.

    `inputs` holds the SHA-256 of each file, if the run came from a run file. The tables of
    `to_pandas` are "adjustments", "exposures" and "trade_values". `checks` are those that every run
    makes; an `explanation` has more.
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
    _source: RunSource | None = field(default=None, repr=False)

    @property
    def asof(self) -> datetime.date:
        return self.dates[0]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, result.json and a CSV file for each table: all of them, or none."""
        save_result(folder, self)

    def plot(self, netting_set: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a netting set's EPE, ENE and PFE; by default, of the one with the largest CVA."""
        sets, remark = self.netting_sets, ""
        if netting_set is None:
            netting_set = max(sets, key=lambda name: sets[name].cva)
            remark = f", the largest CVA of {len(sets):,} netting sets" * (len(sets) > 1)
        elif netting_set not in sets:
            raise unknown("netting set", netting_set, sets)
        return plot_profiles(sets[netting_set], netting_set + remark, ax, self)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": RESULT_FORMAT,
            **self._settings(),
            "pfe_quantile": self.pfe_quantile,
            **super().to_dict(),
            "counterparties": {name: part.to_dict() for name, part in self.counterparties.items()},
            "dates": [date.isoformat() for date in self.dates],
            "netting_sets": {name: part.to_dict() for name, part in self.netting_sets.items()},
            "checks": [check._asdict() for check in self.checks],
            "explanation": self.explanation and self.explanation.to_dict(),
        }

    def _settings(self) -> dict[str, Any]:
        names = "currency", "paths", "seed", "sampler", "first_to_default"
        return {
            "version": self.version,
            "asof": self.asof.isoformat(),
            **{name: getattr(self, name) for name in names},
            "inputs": dict(self.inputs),
            "warnings": list(self.warnings),
        }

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
            f"{len(self.dates) - 1} dates, seed {self.seed}"
        )
        sets = self.netting_sets
        return [adjustments_view(heading, "netting set", sets, self, self.pfe_quantile)]
