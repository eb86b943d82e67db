"""What a valuation returns."""

import datetime
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from gtfk._jit import Floats
from gtfk_mc._results.files import PROFILES, write_result

RESULT_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustments:
    """Today's value and its adjustments, each with its Monte Carlo standard error.

    DVA and FBA are benefits, the others costs, and FVA is FCA − FBA. So the adjusted value is
    npv − cva + dva − fva − mva − colva.
    """

    npv: float
    cva: float
    dva: float
    fca: float
    fba: float
    fva: float
    mva: float
    colva: float
    cva_error: float
    dva_error: float
    fca_error: float
    fba_error: float
    fva_error: float
    mva_error: float
    colva_error: float

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {each.name: getattr(self, each.name) for each in fields(Adjustments)}


@dataclass(frozen=True, eq=False, kw_only=True)
class NettingSetResult(Adjustments):
    """Profiles have an entry for each of the run's dates. All are discounted, but for PFE.

    `collateral` is the expected balance that we hold, and `initial_margin` what we expect to post.
    `allocation[trade id]` holds a trade's part of each adjustment, if the run asked for that.
    """

    counterparty: str
    eepe: float
    trade_npv: dict[str, float] = field(repr=False)
    allocation: dict[str, dict[str, float]] = field(repr=False)
    epe: Floats = field(repr=False)
    ene: Floats = field(repr=False)
    pfe: Floats = field(repr=False)
    epe_error: Floats = field(repr=False)
    ene_error: Floats = field(repr=False)
    collateral: Floats = field(repr=False)
    initial_margin: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        profiles = {name: getattr(self, name).tolist() for name in PROFILES}
        head = {"counterparty": self.counterparty} | super().to_dict()
        return (
            head
            | {
                "eepe": self.eepe,
                "trade_npv": dict(self.trade_npv),
                "allocation": dict(self.allocation),
            }
            | profiles
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class XvaResult(Adjustments):
    """The whole book's adjustments, and those of its parts. `dates` starts with today."""

    currency: str
    paths: int
    seed: int
    sampler: str
    pfe_quantile: float
    first_to_default: bool
    dates: tuple[datetime.date, ...] = field(repr=False)
    counterparties: dict[str, Adjustments] = field(repr=False)
    netting_sets: dict[str, NettingSetResult] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, adjustments.csv, exposures.csv and trade_values.csv, all or none."""
        write_result(self.to_dict(), Path(folder))

    def to_dict(self) -> dict[str, Any]:
        settings = ("currency", "paths", "seed", "sampler", "pfe_quantile", "first_to_default")
        return (
            {"format": RESULT_FORMAT, "asof": self.dates[0].isoformat()}
            | {name: getattr(self, name) for name in settings}
            | super().to_dict()
            | {
                "counterparties": {
                    name: part.to_dict() for name, part in self.counterparties.items()
                },
                "dates": [date.isoformat() for date in self.dates],
                "netting_sets": {name: part.to_dict() for name, part in self.netting_sets.items()},
            }
        )
