"""What a valuation returns."""

import datetime
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from gtfk._jit import Floats
from gtfk_mc._result_files import PROFILES, write_result

RESULT_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustments:
    """Today's value and its adjustments, each with its Monte Carlo standard error.

    CVA and FCA are costs, DVA and FBA benefits, and FVA is FCA − FBA. So the adjusted value is
    npv − cva + dva − fva.
    """

    npv: float
    cva: float
    dva: float
    fca: float
    fba: float
    fva: float
    cva_error: float
    dva_error: float
    fca_error: float
    fba_error: float
    fva_error: float

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {each.name: getattr(self, each.name) for each in fields(Adjustments)}


@dataclass(frozen=True, eq=False, kw_only=True)
class NettingSetResult(Adjustments):
    """Profiles have an entry for each of the run's dates. EPE and ENE are discounted, PFE not."""

    counterparty: str
    trade_npv: dict[str, float] = field(repr=False)
    epe: Floats = field(repr=False)
    ene: Floats = field(repr=False)
    pfe: Floats = field(repr=False)
    epe_error: Floats = field(repr=False)
    ene_error: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        profiles = {name: getattr(self, name).tolist() for name in PROFILES}
        head = {"counterparty": self.counterparty} | super().to_dict()
        return head | {"trade_npv": dict(self.trade_npv)} | profiles


@dataclass(frozen=True, eq=False, kw_only=True)
class XvaResult(Adjustments):
    """The whole book's adjustments, and those of its parts. `dates` starts with today."""

    currency: str
    paths: int
    seed: int
    pfe_quantile: float
    first_to_default: bool
    dates: tuple[datetime.date, ...] = field(repr=False)
    counterparties: dict[str, Adjustments] = field(repr=False)
    netting_sets: dict[str, NettingSetResult] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, adjustments.csv, exposures.csv and trade_values.csv, all or none."""
        write_result(self.to_dict(), Path(folder))

    def to_dict(self) -> dict[str, Any]:
        settings = ("currency", "paths", "seed", "pfe_quantile", "first_to_default")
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


def estimates(npv: float, slots: Floats, paths: int) -> dict[str, Any]:
    """The fields of Adjustments, from CVA, DVA, FCA and FBA summed in independent slots."""
    sizes = paths // slots.shape[1] + (np.arange(slots.shape[1]) < paths % slots.shape[1])
    sums, sizes = np.vstack((slots, slots[2] - slots[3]))[:, sizes > 0], sizes[sizes > 0]
    means = sums.sum(axis=1) / paths
    scatter = (sizes * (sums / sizes - means[:, None]) ** 2).sum(axis=1) / (sizes.size - 1)
    names = ("cva", "dva", "fca", "fba", "fva")
    errors = zip(names, np.sqrt(scatter / paths).tolist(), strict=True)
    return (
        {"npv": npv}
        | dict(zip(names, means.tolist(), strict=True))
        | {f"{name}_error": error for name, error in errors}
    )
