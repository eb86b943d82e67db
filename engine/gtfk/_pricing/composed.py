"""Bonds of an unfitted model, as products of corrected and normalised GTFK steps."""

from collections.abc import Iterator

import numpy as np

from gtfk._arguments import grouped
from gtfk._models.process import Process
from gtfk._models.reach import span
from gtfk._steps.grid import Grid, bond_spacing, longest_step, spare_nodes
from gtfk._steps.step import Steps
from gtfk_kernels import Floats, Ints
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.times import step_counts

_LEVELS = 9
# Below this price the tolerance is absolute, and above it relative.
_SMALL_PRICE = 0.01
_EXACT_TOLERANCE = 1e-11


def _grid(
    model: Process, starts: tuple[float, float], horizon: float, lam: float, level: int
) -> Grid:
    """Each level halves the step, shrinks the spacing by a fifth, and widens the grid."""
    low, high = span(model, starts, horizon, lam, 7.0 + 0.5 * level)
    spacing = bond_spacing(model, starts, horizon, lam) * 0.8**level
    return Grid.covering(low, high, spacing, starts[0], spare_nodes(level))


def march(steps: Steps, lam: float, maturities: Floats, counts: Ints) -> Iterator[Floats]:
    """The bond at every node for each of the rising `maturities`, `counts` steps after the last."""
    values = np.ones(steps.grid.size)
    for gap, count in zip(np.diff(maturities, prepend=0.0).tolist(), counts.tolist(), strict=True):
        values = steps(gap / count).band(lam).backward(values, count)
        yield values


def composed_bonds(
    model: Process, x0: Floats, maturity: Floats, lam: float, tol: float
) -> tuple[Floats, Floats]:
    """Bonds for pairs of x0 and maturity, and an estimate of the absolute error of each."""
    groups = list(grouped(maturity))
    maturities = np.array([time for time, _ in groups])
    starts = float(x0.min()), float(x0.max())
    aim = min(tol, _EXACT_TOLERANCE) if model._exact else tol
    counts = step_counts(np.append(0.0, maturities), longest_step(model))

    previous, best = None, None
    for level in range(_LEVELS):
        grid = _grid(model, starts, float(maturities[-1]), lam, level)
        prices = np.empty_like(x0)
        on_grid = march(Steps(model, grid), lam, maturities, counts << level)
        for (_, member), values in zip(groups, on_grid, strict=True):
            prices[member] = grid.read(values, x0[member])
        if not np.isfinite(prices).all():
            raise AccuracyError(f"the bond overflows under {model}: shorten the maturity")
        if previous is not None:
            error = np.abs(prices - previous) / model._gain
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
            "raise tol, start from a less extreme y0, or try method='pde'"
        )
    return best[1], best[2]
