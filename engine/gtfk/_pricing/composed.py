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
    starts, horizon = (float(x0.min()), float(x0.max())), float(maturities[-1])
    aim = min(tol, _EXACT_TOLERANCE) if model._exact else tol
    counts = step_counts(np.append(0.0, maturities), longest_step(model))
    spacing = bond_spacing(model, starts, horizon, lam)

    previous, best, least = None, None, np.inf
    for level in range(_LEVELS):
        # Each level halves the step, shrinks the spacing by a fifth, and widens the grid.
        low, high = span(model, starts, horizon, lam, 7.0 + 0.5 * level)
        grid = Grid._covering(low, high, spacing * 0.8**level, starts[0], spare_nodes(level))
        prices = np.empty_like(x0)
        on_grid = march(Steps(model, grid), lam, maturities, counts << level)
        for (_, part), values in zip(groups, on_grid, strict=True):
            prices[part] = grid._read(values, x0[part])
        if not np.isfinite(prices).all():
            raise AccuracyError(f"the bond overflows under {model}: shorten the maturity")
        if previous is not None:
            error = np.abs(prices - previous) / model._gain
            worst = float((error / np.maximum(prices, _SMALL_PRICE)).max())
            if best is None or worst < least:
                best, least = (np.maximum(prices, 0.0), error), worst
            elif least <= tol:
                break
            if worst <= aim:
                break
        previous = prices
    if best is None or least > tol:
        raise AccuracyError(
            f"the bond under {model} settles only to {least:.0e}, and tol is {tol:g}: "
            "raise tol, start from a less extreme y0, or try method='pde'"
        )
    return best
