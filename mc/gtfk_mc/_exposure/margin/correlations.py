"""How the risks of each margin period move together."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._market.factors import Factor
from gtfk_mc._market.market import Market


class Part(NamedTuple):
    """A risk is the sum of its parts. Each is a blend[row, day] of one factor's daily normals."""

    risk: int
    factor: Factor
    blend: Floats


def joint_law(market: Market, parts: list[Part], count: int) -> tuple[Floats, Floats]:
    """The risks' deviations by [row, risk], and their correlations by [row, risk, risk]."""
    risks, factors, blends = zip(*parts, strict=True)
    distinct = list(dict.fromkeys(factors))
    which = list(map(distinct.index, factors))
    daily = market._correlation_matrix(distinct)[np.ix_(which, which)]
    stacked, sums = np.stack(blends, axis=1), np.eye(count)[list(risks)]
    covariances = sums.T @ (daily * (stacked @ stacked.transpose(0, 2, 1))) @ sums
    deviations = np.sqrt(np.maximum(np.einsum("rkk->rk", covariances), 0.0))
    scales = np.where(deviations > 0, deviations, 1.0)
    correlations = covariances / scales[:, :, None] / scales[:, None, :]
    correlations[:, range(count), range(count)] = 1.0
    return deviations, correlations
