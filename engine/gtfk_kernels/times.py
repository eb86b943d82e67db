"""Grids in time."""

import numpy as np

from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.jit import Floats, Ints

_MAX_STEPS = 200_000


def merged_times(kept: Floats, extra: Floats) -> Floats:
    """The rising times `kept`, with those of `extra` that are more than a rounding error away."""
    after = np.minimum(np.searchsorted(kept, extra - 1e-9), kept.size - 1)
    return np.union1d(kept, extra[np.abs(kept[after] - extra) > 1e-9])


def step_counts(times: Floats, longest: float | Floats) -> Ints:
    """How many steps no longer than `longest` each gap between `times` takes."""
    counts = np.maximum(np.ceil(np.diff(times) / longest - 1e-9), 1)
    if counts.sum() - counts.size > _MAX_STEPS:
        raise AccuracyError(
            f"{times[-1]:g} years take over {_MAX_STEPS:,} steps: "
            "shorten the horizon (it is in years), or lower the mean reversion a"
        )
    return counts.astype(np.int64)


def subdivided(times: Floats, longest: float | Floats) -> Floats:
    """`times`, with each gap cut into equal parts no longer than `longest`."""
    counts = step_counts(times, longest)
    part = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = np.repeat(times[:-1], counts) + part * np.repeat(np.diff(times) / counts, counts)
    return np.append(starts, times[-1])
