"""Bonds of an unfitted model, as products of corrected and normalised GTFK steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gtfk._errors import AccuracyError
from gtfk._grid import Grid, bond_spacing, longest_step, span
from gtfk._jit import Floats
from gtfk._models import Model
from gtfk._steps import Steps

LEVELS = 9
# A level divides the error by about 15. Counting on 10 keeps the estimate on the safe side.
GAIN = 10.0
# Below this price the tolerance is absolute, and above it relative.
_SMALL_PRICE = 0.01
_EXACT_TOLERANCE = 1e-11
_MAX_STEPS = 2_000_000


@dataclass(frozen=True)
class Resolution:
    """Each level halves the step, shrinks the spacing by a fifth, and widens the grid."""

    level: int

    def substeps(self, model: Model, length: float) -> int:
        count = math.ceil(length / longest_step(model) - 1e-9) or 1
        if count << self.level > _MAX_STEPS:
            raise AccuracyError(
                f"{length:g} years at a mean reversion of {model._reversion:g} take over "
                f"{_MAX_STEPS:,} steps: shorten the maturity (it is in years), or raise tol"
            )
        return count << self.level

    def grid(
        self, model: Model, starts: tuple[float, float], horizon: float, lam: float, node: float
    ) -> Grid:
        low, high = span(model, starts, horizon, lam, 7.0 + 0.5 * self.level)
        spacing = bond_spacing(model, starts, horizon, lam) * 0.8**self.level
        return Grid.covering(low, high, spacing, node, margin=8 + 3 * self.level)


def march(steps: Steps, lam: float, maturities: Floats, resolution: Resolution) -> Iterator[Floats]:
    """The bond at every node of the grid, for each of the rising `maturities`."""
    values, reached = np.ones(steps.grid.size), 0.0
    for maturity in maturities:
        if maturity > reached:
            count = resolution.substeps(steps.model, maturity - reached)
            values = steps((maturity - reached) / count).band(lam).backward(values, count)
            reached = maturity
        yield values


def composed_bonds(
    model: Model, x0: Floats, maturity: Floats, lam: float, tol: float
) -> tuple[Floats, Floats]:
    """Bonds for pairs of x0 and maturity, and an estimate of the absolute error of each."""
    order = np.argsort(maturity, kind="stable")
    maturities, firsts = np.unique(maturity[order], return_index=True)
    members = np.split(order, firsts[1:])
    starts = float(x0.min()), float(x0.max())
    aim = min(tol, _EXACT_TOLERANCE) if model._exact else tol

    previous, best = None, None
    for level in range(LEVELS):
        resolution = Resolution(level)
        grid = resolution.grid(model, starts, float(maturities[-1]), lam, starts[0])
        prices = np.empty_like(x0)
        on_grid = march(Steps(model, grid), lam, maturities, resolution)
        for member, values in zip(members, on_grid, strict=True):
            prices[member] = grid.read(values, x0[member])
        if not np.isfinite(prices).all():
            raise AccuracyError(f"the bond overflows under {model}: shorten the maturity")
        if previous is not None:
            error = np.abs(prices - previous) / GAIN
            worst = float((error / np.maximum(prices, _SMALL_PRICE)).max())
            if best is None or worst < best[0]:
                best = worst, np.maximum(prices, 0.0), error
            elif best[0] <= tol:
                break
            if worst <= aim:
                break
        previous = prices
    assert best is not None
    if best[0] > tol:
        raise AccuracyError(
            f"the bond under {model} settles only to {best[0]:.0e}, and tol is {tol:g}: "
            "raise tol, or start from a less extreme y0"
        )
    return best[1], best[2]
