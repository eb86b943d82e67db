"""The correlation of the factors over each step, as loadings on independent streams of normals."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.factors import Factor
from gtfk_mc._market.market import Market


class Loadings(NamedTuple):
    """A factor's normal over step k is Σⱼ weights[kinds[k], j] × that of the stream streams[j].

    Steps of the same length are of one kind.
    """

    streams: Ints  # (used stream,)
    weights: Floats  # (kind, used stream)
    kinds: Ints  # (step,)

    def correlation(self, other: "Loadings") -> Floats:
        """That of the two factors' normals, by step."""
        _, mine, others = np.intersect1d(self.streams, other.streams, return_indices=True)
        return np.sum(self.weights[self.kinds][:, mine] * other.weights[other.kinds][:, others], 1)


def combined(parts: list[tuple[Loadings, Floats]]) -> tuple[Loadings, Floats]:
    """A sum of normals, each times its deviations by step, as one such normal."""
    streams = np.unique(np.concatenate([each.streams for each, _ in parts]))
    weights = np.zeros((parts[0][1].size, streams.size))
    for each, sizes in parts:
        places = np.searchsorted(streams, each.streams)
        weights[:, places] += sizes[:, None] * each.weights[each.kinds]
    sizes = np.linalg.norm(weights, axis=1)
    weights /= np.where(sizes > 0, sizes, 1.0)[:, None]
    return Loadings(streams, weights, np.arange(sizes.size)), sizes


def step_loadings(market: Market, factors: list[Factor], times: Floats) -> list[Loadings]:
    """Each factor's row of the steps' Cholesky factors. Factor k adds stream k.

    A step's normal weighs its Brownian motion by the factor's own mean reversion, which makes
    the normals a little less correlated than the motions.
    """
    speeds = np.array([getattr(market._dynamics.get(each), "reversion", 0.0) for each in factors])
    lengths, kinds = np.unique(np.diff(times).round(12), return_inverse=True)
    decay = lengths[:, None, None] * np.add.outer(speeds, speeds)
    decay[np.abs(decay) < 1e-12] = 1e-12
    overlap = -np.expm1(-decay) / decay
    scale = np.sqrt(np.diagonal(overlap, axis1=1, axis2=2))
    left = market._correlation_matrix(factors) * overlap / (scale[:, :, None] * scale[:, None, :])
    weights = np.zeros_like(left)
    for k in range(len(factors)):
        pivot = left[:, k, k, None]
        column = np.where(pivot > 1e-12, left[:, k:, k] / np.sqrt(np.maximum(pivot, 1e-12)), 0.0)
        weights[:, k:, k] = column
        if column[:, 1:].any():
            left[:, k:, k:] -= column[:, :, None] * column[:, None, :]
    used = map(np.flatnonzero, weights.any(axis=0))
    return [
        Loadings(streams, np.ascontiguousarray(weights[:, k, streams]), kinds)
        for k, streams in enumerate(used)
    ]
