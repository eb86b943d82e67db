"""Means and standard errors, from sums over paths."""

from typing import Any

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._engine.settings import Settings
from gtfk_mc._measures.adjustments import MEASURES, TO_TOTALS, TOTALS
from gtfk_mc._sampling.sobol import SCRAMBLINGS

# The rows of `with_totals`: each measure, and then each total of several, as FVA is.
_SUMMED = [each.name for each in MEASURES]
_COMBINED = [k for k, name in enumerate(TOTALS) if name not in _SUMMED]
NAMES = (*_SUMMED, *(TOTALS[k] for k in _COMBINED))


def with_totals(figures: Floats) -> Floats:
    return np.concatenate((figures, TO_TOTALS[_COMBINED] @ figures))


def standard_errors(slots: Floats, settings: Settings) -> Floats:
    """Those of means, from sums by slot along the last axis."""
    if settings.sampler.kind == "sobol":
        slots = slots.reshape(*slots.shape[:-1], -1, SCRAMBLINGS).sum(axis=-2)
    return grouped_errors(slots, settings.paths)


def group_sizes(paths: int, groups: int) -> Ints:
    """Paths go to the groups in turn."""
    return paths // groups + (np.arange(groups) < paths % groups)


def grouped_errors(sums: Floats, paths: int) -> Floats:
    """The same from sums over independent groups of paths."""
    sizes = group_sizes(paths, sums.shape[-1])
    sums, sizes = sums[..., sizes > 0], sizes[sizes > 0]
    means = sums.sum(axis=-1, keepdims=True) / paths
    return np.sqrt((sizes * (sums / sizes - means) ** 2).sum(axis=-1) / (sizes.size - 1) / paths)


def estimates(npv: float, slots: Floats, settings: Settings) -> dict[str, Any]:
    """The fields of Adjustments, from the adjustments summed in slots."""
    sums = with_totals(slots)
    means, errors = sums.sum(axis=1) / settings.paths, standard_errors(sums, settings)
    names = "npv", *NAMES, *(f"{name}_error" for name in NAMES)
    return dict(zip(names, (npv, *means.tolist(), *errors.tolist()), strict=True))
