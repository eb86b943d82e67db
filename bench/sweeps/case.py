"""One case: its valuations, and the comparisons of their figures with the right ones."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import gtfk_mc as mc
from sweeps import markets
from sweeps.draws import Draws
from sweeps.trades import NOTIONAL, Desk

SHARE, ERRORS, FLOOR = 0.005, 4, 1e-7 * NOTIONAL


class Comparison(NamedTuple):
    """The worst of so many `figures`. `used` is its gap over its allowance: above 1 is a miss.

    `leeway` is the allowance of the largest figure, as a share of it: NaN if all should be 0.
    """

    kind: str
    what: str
    figures: int
    leeway: float
    used: float
    found: float
    right: float
    error: float

    @property
    def missed(self) -> bool:
        return not self.used <= 1

    def __str__(self) -> str:
        return (
            f"{self.kind}, {self.what}: {self.found:,.6g} ± {self.error:,.3g} "
            f"for {self.right:,.6g}, which is {self.used:.2f} of the allowance"
        )


@dataclass
class Case:
    """`options` go to every valuation. `refusal` is the error that ended the case, if one did."""

    draws: Draws
    options: dict[str, Any]
    comparisons: list[Comparison] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inputs: list[object] = field(default_factory=list)
    refusal: str | None = None

    def desk(self, **models: tuple[str, ...]) -> Desk:
        world = markets.world(self.draws, **models)
        self.inputs.append(world)
        return Desk(self.draws, world)

    def value(
        self,
        market: mc.Market,
        sets: Mapping[str, Sequence[mc.Trade]],
        csa: mc.Csa | None = None,
        **options: Any,
    ) -> dict[str, mc.NettingSetResult]:
        book = [mc.NettingSet(name, "them", trades, csa) for name, trades in sets.items()]
        self.inputs += book
        result = mc.xva(market, book, default_time="dates", **self.options | options)
        self.warnings += result.warnings
        return result.netting_sets

    def compare(
        self,
        kind: str,
        what: str,
        found: ArrayLike,
        right: ArrayLike,
        error: ArrayLike = 0.0,
        *,
        size: ArrayLike | None = None,
        floor: float = FLOOR,
    ) -> None:
        """Where figures should cancel, the allowance is a share of their `size` instead."""
        columns = np.broadcast_arrays(found, right, error, right if size is None else size)
        found, right, error, size = (np.ravel(each).astype(float) for each in columns)
        if not found.size:
            return
        allowance = SHARE * np.abs(size) + ERRORS * error + floor
        used, top = np.abs(found - right) / allowance, np.abs(size).argmax()
        leeway, k = allowance[top] / (abs(size[top]) or np.nan), int(used.argmax())
        place = f"{what}, entry {k}" if found.size > 1 else what
        self.comparisons.append(
            Comparison(kind, place, found.size, leeway, used[k], found[k], right[k], error[k])
        )

    def compare_figure(
        self, kind: str, result: mc.NettingSetResult, figure: str, right: ArrayLike
    ) -> None:
        """A profile is compared as far as `right` goes."""
        found, error = (getattr(result, name) for name in (figure, f"{figure}_error"))
        if np.ndim(right):
            found, error = found[: np.size(right)], error[: np.size(right)]
        self.compare(kind, f"{figure} of {result.name}", found, right, error)


def years_of(dates: Sequence[datetime.date]) -> np.ndarray:
    """From the first, which is today."""
    return np.array([(date - dates[0]).days for date in dates]) / 365
