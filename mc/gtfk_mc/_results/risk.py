"""What a risk run returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gtfk_mc._results.files import write_risk
from gtfk_mc._results.valuation import Adjustments, XvaResult

RISK_FORMAT = 1


class Sensitivity(NamedTuple):
    """The change in CVA, DVA and FVA when one parameter rises by `shift`, with standard errors.

    `bucket` is a pillar's date or a quote's name, and empty for a factor's only parameter.
    """

    kind: str
    factor: str
    bucket: str
    shift: float
    cva: float
    dva: float
    fva: float
    cva_error: float
    dva_error: float
    fva_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioResult(Adjustments):
    """What a scenario changes in the whole book, and in each netting set."""

    netting_sets: dict[str, Adjustments] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        sets = {name: part.to_dict() for name, part in self.netting_sets.items()}
        return super().to_dict() | {"netting_sets": sets}


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskResult:
    """`sensitivities` are the whole book's. `xva` is the valuation on the same paths."""

    method: str
    xva: XvaResult = field(repr=False)
    sensitivities: tuple[Sensitivity, ...] = field(repr=False)
    netting_sets: dict[str, tuple[Sensitivity, ...]] = field(repr=False)
    scenarios: dict[str, ScenarioResult] = field(repr=False)

    def select(
        self, kind: str, factor: str | None = None, *, netting_set: str | None = None
    ) -> list[Sensitivity]:
        rows = self.sensitivities if netting_set is None else self.netting_sets[netting_set]
        return [row for row in rows if row.kind == kind and factor in (None, row.factor)]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the valuation's files, with risk.json, sensitivities.csv and scenarios.csv."""
        write_risk(self.xva.to_dict(), self.to_dict(), Path(folder))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        valuation = self.xva
        return {
            "format": RISK_FORMAT,
            "asof": valuation.dates[0].isoformat(),
            **{name: getattr(valuation, name) for name in ("currency", "paths", "seed", "sampler")},
            "method": self.method,
            "sensitivities": [row._asdict() for row in self.sensitivities],
            "netting_sets": {
                name: [row._asdict() for row in rows] for name, rows in self.netting_sets.items()
            },
            "scenarios": {name: each.to_dict() for name, each in self.scenarios.items()},
        }
