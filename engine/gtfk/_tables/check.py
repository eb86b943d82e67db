"""Measuring a bond table against a second solution, at times and states away from its nodes."""

import math
from typing import NamedTuple

import numpy as np

from gtfk._lattice.fit import fit
from gtfk._models.fitted import Fitting
from gtfk._models.process import Process
from gtfk._pricing.composed import march
from gtfk._steps.chain import backward_columns
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps
from gtfk._tables.lookup import Lookup, read_many, tabled_top
from gtfk_kernels import WIDTH, Floats, kernel, subdivided
from gtfk_kernels.times import step_counts

Range = tuple[float, float]

# The second solution cuts each panel into equal parts.
FINE_PARTS = 19
# Each probe time is compared on its bonds to so many of the next ones, and to some far ones.
_NEAR, _FAR = 5, 3
# Bonds that take steps of their own are slow to read, and so are probed at about so many times.
_STEPPED_PROBES = 2
# In the tails, errors may be so many times the tolerance.
_TAIL_ERRORS = 100.0


class Allowance(NamedTuple):
    """Errors count in full from x = low to high, at rates λ(t) eˣ up to the top."""

    low: float = -np.inf
    high: float = np.inf
    top_rate: float = np.inf

    def weights(self, x: Floats, level: float) -> Floats:
        high = min(self.high, math.log(self.top_rate / max(level, 1e-300)))
        return np.where((x >= self.low) & (x <= high), 1.0, 1 / _TAIL_ERRORS)


def finer(grid: Grid, x0: float) -> Grid:
    """A wider and finer grid, whose nodes fall all over the given one's cells."""
    return Grid._covering(grid.low, float(grid.nodes[-1]), 0.77 * grid.spacing, x0, 12)


def unfitted_errors(model: Process, lookup: Lookup, fine: Grid, longest: float) -> Floats:
    """The largest error at each node of the `fine` grid."""
    edges = lookup.surface.edges
    times = subdivided(edges, np.diff(edges) / FINE_PARTS)
    bonds = np.array([*march(Steps(model, fine), 1.0, times[1:], step_counts(times, longest))])
    return _gaps(lookup, 0.0, times[1:], bonds.T.copy(), _states(model, fine), True)


def fitted_errors(
    fitted: Fitting,
    lookup: Lookup,
    fine: Grid,
    allowance: Allowance,
    parts: int,
    longest: float,
    ratio: float,
) -> Floats:
    """The largest error at each node of the `fine` grid, from a fit of so many `parts` a panel."""
    edges, errors, y = lookup.surface.edges, np.zeros(fine.size), _states(fitted.model, fine)
    times = subdivided(edges, np.diff(edges) / parts)
    probes = times[:-1].reshape(-1, parts)[:, sorted({1, parts // 3, parts - 1})].ravel()
    times = subdivided(times, longest)
    solved, x = fit(fitted, Steps(fitted.model, fine, fitted.noise), times, ratio), fine.nodes
    links, logs = np.searchsorted(times, probes), fitted.curve.log_value(probes)
    stride, bonds = -(-probes.size // _FAR), np.zeros((fine.size, WIDTH))
    ends = np.full(WIDTH, -1)
    for probe in reversed(range(probes.size - 1)):
        later = probe + 1
        far, offset = divmod(probes.size - 1 - later, stride)
        for column in (later % _NEAR,) if offset else (later % _NEAR, _NEAR + far):
            bonds[:, column], ends[column] = 1.0, later
        bonds = backward_columns(solved.chain, links[probe], links[later], bonds)
        maturities = np.where(ends < 0, np.nan, probes[ends])
        exact = bonds * np.exp(logs[ends] - logs[probe])
        with_steps = probe % -(-probes.size // _STEPPED_PROBES) == 0
        own = _gaps(lookup, probes[probe], maturities, exact, y, with_steps)
        errors = np.maximum(errors, own * allowance.weights(x, solved.levels[links[probe]]))
    return errors


def _states(model: Process, fine: Grid) -> Floats:
    with np.errstate(over="ignore"):
        return model._to_y(fine.nodes)


@kernel
def _gaps(
    lookup: Lookup, t: float, maturities: Floats, exact: Floats, y: Floats, with_steps: bool
) -> Floats:
    """The largest |read − exact|/max(exact, 1), over those of the maturities that are not NaN.

    `y` and the result are (node,), and `exact` is (node, maturity).
    """
    read, errors = np.empty(y.size), np.zeros(y.size)
    for column, maturity in enumerate(maturities):
        if maturity == maturity:
            top, count = np.inf if with_steps else tabled_top(lookup, t, maturity), y.size
            while count and y[count - 1] > top:
                count -= 1
            read_many(lookup, t, maturity, y[:count], read)
            for n in range(count):
                error = abs(read[n] - exact[n, column]) / max(exact[n, column], 1.0)
                errors[n] = max(errors[n], error if error == error else np.inf)
    return errors


def passed(
    fine: Grid, errors: Floats, wanted: Range, needed: Range, tol: float
) -> tuple[Range | None, float]:
    """The widest range within `tol`, if it holds the `needed` one, and the largest error on it."""
    inside = (fine.nodes >= wanted[0]) & (fine.nodes <= wanted[1])
    x, errors = fine.nodes[inside], errors[inside]
    # The error between probes can be a little larger than at them.
    failed = errors > 0.7 * tol
    core = (x >= needed[0] - fine.spacing) & (x <= needed[1] + fine.spacing)
    if failed[core].any():
        return None, float(errors[core].max())
    below, above = x[failed & (x < needed[0])], x[failed & (x > needed[1])]
    low = float(below[-1]) + fine.spacing if below.size else wanted[0]
    high = float(above[0]) - fine.spacing if above.size else wanted[1]
    return (low, high), float(errors[(x >= low) & (x <= high)].max(initial=0.0))
