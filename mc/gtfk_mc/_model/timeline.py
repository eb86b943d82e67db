"""The times that paths step through."""

from typing import NamedTuple

import numpy as np

from gtfk import FittedModel2, Lattice, Lattice2
from gtfk_kernels import Floats, Ints, merged_times, subdivided
from gtfk_mc._market.market import Market
from gtfk_mc._market.rate_noise import factor_models

LONGEST_STEP = Lattice.LONGEST_STEP


class Timeline(NamedTuple):
    """`nodes[rows]` are today and the dates asked for. Paths stop there, and tables go on.

    A rate's volatility jumps on nodes only, as the bridge to a fixing needs it constant.
    """

    nodes: Floats
    rows: Ints
    steps: int

    @classmethod
    def through(cls, times: Floats, horizon: float, market: Market) -> "Timeline":
        longest, asked = cls.longest(market), np.append(0.0, times)
        scales = (x.vol_scale for source in market.rates.values() for x in factor_models(source))
        jumps = np.concatenate([np.empty(0), *(scale.jumps for scale in scales if scale)])
        beyond = np.arange(1, np.ceil((horizon - asked[-1]) / longest + 1e-6) + 1)
        stops = np.append(asked, asked[-1] + longest * beyond)
        nodes = subdivided(merged_times(stops, jumps[jumps < stops[-1]]), longest)
        # A node that is a rounding error from a whole day would leave a sliver before its fixings.
        on_days = np.rint(365 * nodes) / 365
        nodes = np.where(np.abs(nodes - on_days) < 1e-9, on_days, nodes)
        rows = np.searchsorted(nodes, asked)
        return cls(nodes, rows, int(rows[-1]))

    @staticmethod
    def longest(market: Market) -> float:
        """The longest step that all the market's models allow."""
        pairs = (each for each in market.rates.values() if isinstance(each, FittedModel2))
        steps = map(Lattice.longest_step, market._dynamics.values())
        return min([LONGEST_STEP, *steps, *map(Lattice2.longest_step, pairs)])

    @property
    def simulated(self) -> Floats:
        return self.nodes[: self.steps + 1]
