"""How fine a lattice's grid is, and where its steps end."""

import math

import numpy as np

from gtfk._lattice.fit import fitted_span
from gtfk._models.fitted import Fitting
from gtfk._models.piecewise import Piecewise
from gtfk._models.reach import deviation_after
from gtfk._steps.grid import Grid, bond_spacing
from gtfk_kernels import Floats

# Paths step at most this far, which takes any calendar quarter in one step.
LONGEST_STEP = 0.26
# An option's kink has smoothed out so many years before its expiry.
SMOOTHING = 0.15
# These bound the grid for options where σ steps down to nothing, or the drift dwarfs it.
LEAST_VOL_SCALE, _MOST_NODES = 1 / 8, 1500


def grid_for(fitted: Fitting, horizon: float, option_detail: int, detail: int) -> Grid:
    """The spacing does not depend on the horizon, so a long trade leaves other figures alone."""
    model, x0 = fitted.model, fitted.x0
    # Without mean reversion a bond's slope grows with its term, and 50 years would ask too much.
    term = 50.0 if model._reversion >= 0 else max(horizon, 25.0)
    smooth = 0.75 * bond_spacing(model, (x0, x0), term, fitted.typical_level)
    low, high = fitted_span(fitted, (x0, x0), horizon, 6.0)
    # Noise that spans a few nodes damps the ripple from the edges. Weaker noise needs distance.
    loudest = deviation_after(model, 1.0) / 1.5
    noisy = loudest * (min(fitted.noise.values) if fitted.noise else 1)
    wanted = max(noisy, smooth / 4)
    if option_detail and loudest:
        # An option bends over one deviation, however smooth the bonds are.
        wanted = 0.4 * max(noisy, LEAST_VOL_SCALE * loudest) / option_detail
        wanted = max(wanted, (high - low) / _MOST_NODES)
    # Bonds that span dozens of orders of magnitude make do with fewer digits.
    spacing = max(min(smooth, wanted), min(3 * smooth, (high - low) / (2 * _MOST_NODES)))
    margin = 8 if spacing <= noisy else 48
    return Grid._covering(low, high, spacing / detail, x0, margin * detail)


def before_falls(vol_scale: Piecewise, horizon: float) -> Floats:
    """Times that make the steps short just before σ falls.

    A step's noise may be no wider than the kinks that it carries, and weaker noise after it leaves
    those sharper. Going back from the fall, each step is twice as long as the last.
    """
    times = []
    for jump, before, after in zip(
        vol_scale.times, vol_scale.values, vol_scale.values[1:], strict=False
    ):
        if after < 0.8 * before:
            first = SMOOTHING * max(after / before, LEAST_VOL_SCALE) ** 2
            times += [jump - first * 2**k for k in range(math.ceil(math.log2(SMOOTHING / first)))]
    return np.array([time for time in times if 0 < time < horizon])


def thinned(nodes: Floats) -> Floats:
    """Nodes up to a longest step apart, so that dense dates do not multiply the surface's size."""
    kept, times = [0.0], nodes.tolist()
    for time, following in zip(times[1:], [*times[2:], np.inf], strict=True):
        if following - kept[-1] > LONGEST_STEP:
            kept.append(time)
    return np.array(kept)
