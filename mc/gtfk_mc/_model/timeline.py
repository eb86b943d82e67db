"""The times that paths step through."""

from typing import NamedTuple

import numpy as np

from gtfk import Curve, FittedModel
from gtfk_kernels import Floats, Ints, merged_times, subdivided
from gtfk_mc._market.market import Market
from gtfk_mc._model.factor import LONGEST_STEP


class Timeline(NamedTuple):
    """`nodes[rows]` are today and the dates asked for. Paths stop there, and tables go on.

    A rate's volatility jumps on nodes only, as the bridge to a fixing needs it constant.
    """

    nodes: Floats
    rows: Ints
    steps: int

    @classmethod
    def through(cls, times: Floats, horizon: float, market: Market) -> "Timeline":
        fastest = max(reversion_of(source) for source in market._sources.values())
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


def reversion_of(source: Curve | FittedModel | None) -> float:
    return source._reversion if isinstance(source, FittedModel) else 0.0


def _jumps(source: Curve | FittedModel) -> Floats:
    scale = source.vol_scale if isinstance(source, FittedModel) else None
    return scale._jumps if scale else np.empty(0)
