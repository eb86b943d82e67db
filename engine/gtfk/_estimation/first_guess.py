"""Starting values for the built-in models, by regressing each move on the level before it."""

import math
from typing import Any

import numpy as np

from gtfk._estimation.likelihood import Series
from gtfk._models.closed_form import BlackKarasinski, Garch, Vasicek
from gtfk._models.diffusion import CEV, CIR
from gtfk_kernels.errors import InputError

# The power of the level in each model's volatility.
_POWERS: dict[Any, float] = {Vasicek: 0.0, BlackKarasinski: 0.0, Garch: 1.0, CIR: 0.5, CEV: 1.0}


def first_guess(family: Any, series: Series) -> dict[str, float]:
    """Empty for a family that is not built in."""
    if family not in _POWERS:
        return {}
    if family is not Vasicek and (series.y <= 0).any():
        raise InputError(
            f"y must be above 0 under {family.__name__}, but y[{(series.y <= 0).argmax()}] is not"
        )
    y = np.log(series.y) if family is BlackKarasinski else series.y
    level, moves, gaps = y[:-1], np.diff(y), series.gaps
    scale = level ** _POWERS[family] * np.sqrt(gaps)
    design = np.column_stack((gaps, -level * gaps)) / scale[:, None]
    ab, a = np.linalg.lstsq(design, moves / scale)[0].tolist()
    b = ab / a if a > 0 else math.nan
    if not (a * gaps.sum() > 0.5 and (b > 0 or not _POWERS[family])):
        a, b = 2 / float(gaps.sum()), float(y.mean())
    sigma = float(np.sqrt(np.mean(((moves - a * (b - level) * gaps) / scale) ** 2)))
    if not sigma > 1e-12 * np.abs(y).max():
        raise InputError("y moves without noise, so no volatility can be estimated")
    if family is CIR:
        # Start well inside the range where GTFK holds.
        a = max(a, 2 * sigma**2 / b)
    return {"a": a, "b": b, "sigma": sigma} | ({"gamma": 1.0} if family is CEV else {})
