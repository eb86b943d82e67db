"""The times that paths step through, and the correlation of the factors over each step."""

from typing import NamedTuple

import numpy as np

from gtfk._curve import Curve
from gtfk._fitted import FittedModel
from gtfk._jit import Floats, Ints
from gtfk._times import merged_times, subdivided
from gtfk_mc._market.market import Market
from gtfk_mc._tables.factor import LONGEST_STEP


class Timeline(NamedTuple):
    """`nodes[rows]` are today and the dates asked for. Paths stop there, and tables go on.

    A rate's volatility jumps on nodes only, as the bridge to a fixing needs it constant.
    """

    nodes: Floats
    rows: Ints
    steps: int

    @classmethod
    def through(cls, times: Floats, horizon: float, market: Market) -> "Timeline":
        fastest = max(_reversion(source) for source in market._sources.values())
        longest = LONGEST_STEP / max(1.0, fastest / 4)
        asked = np.append(0.0, times)
        jumps = np.concatenate([_jumps(source) for source in market.rates.values()])
        beyond = np.arange(1, np.ceil((horizon - asked[-1]) / longest + 1e-6) + 1)
        stops = np.append(asked, asked[-1] + longest * beyond)
        nodes = subdivided(merged_times(stops, jumps[jumps < stops[-1]]), longest)
        # A node that is a rounding error from a whole day would leave a sliver before its fixings.
        on_days = np.rint(365 * nodes) / 365
        nodes = np.where(np.abs(nodes - on_days) < 1e-9, on_days, nodes)
        rows = np.searchsorted(nodes, asked)
        return cls(nodes, rows, int(rows[-1]))

    @property
    def simulated(self) -> Floats:
        return self.nodes[: self.steps + 1]


def _reversion(source: Curve | FittedModel | None) -> float:
    return source._reversion if isinstance(source, FittedModel) else 0.0


def _jumps(source: Curve | FittedModel) -> Floats:
    scale = source.vol_scale if isinstance(source, FittedModel) else None
    return scale._jumps if scale else np.empty(0)


def step_loadings(market: Market, names: list[str], times: Floats) -> Floats:
    """Each step's Cholesky factor, indexed [factor, step, stream]. Factor k adds stream k.

    A step's normal weighs its Brownian motion by the factor's own mean reversion, which makes
    the normals a little less correlated than the motions.
    """
    sources = market._sources
    speeds = np.array([_reversion(sources.get(name)) for name in names])
    decay = np.diff(times)[:, None, None] * np.add.outer(speeds, speeds)
    decay[np.abs(decay) < 1e-12] = 1e-12
    overlap = -np.expm1(-decay) / decay
    scale = np.sqrt(np.diagonal(overlap, axis1=1, axis2=2))
    left = market._correlation_matrix(names) * overlap / (scale[:, :, None] * scale[:, None, :])
    loadings = np.zeros_like(left)
    for k in range(len(names)):
        pivot = left[:, k, k, None]
        column = np.where(pivot > 1e-12, left[:, k:, k] / np.sqrt(np.maximum(pivot, 1e-12)), 0.0)
        loadings[:, k:, k] = column
        left[:, k:, k:] -= column[:, :, None] * column[:, None, :]
    return np.ascontiguousarray(loadings.transpose(1, 0, 2))
