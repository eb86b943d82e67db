"""How a factor's state follows its daily noise inside each margin period."""

from typing import NamedTuple

import numpy as np

from gtfk import Piecewise, StateProcess
from gtfk_kernels import Floats, Ints


class Motion(NamedTuple):
    """The normal of day u adds decay[d, u] × noise[row, u] to the state after d days.

    That is in deviations of the state at the period's end. A blend[row, u] is a sum of those
    normals. By day d, the state's mean has gone the share drifted[d] of its way.
    """

    decay: Floats
    noise: Floats
    drifted: Floats

    @classmethod
    def of(cls, process: StateProcess, calls: Ints, period: int) -> "Motion":
        """`calls` are days from today."""
        speed, days = process.reversion / 365, np.arange(period + 1)
        ages = days[:, None] - days[1:]
        decay = np.exp(-speed * np.abs(ages)) * (ages >= 0)
        noise = _daily_scales(process.vol_scale, int(calls[-1]) + period)[
            calls[:, None] + days[:-1]
        ]
        # Any shape serves a period in which nothing moves.
        noise[~noise.any(axis=1)] = 1.0
        noise /= np.linalg.norm(noise * decay[-1], axis=1, keepdims=True)
        drifted = -np.expm1(-speed * days) if abs(speed) > 1e-12 else days
        return cls(decay, noise, drifted / drifted[-1])

    @property
    def end(self) -> Floats:
        return self.noise * self.decay[-1]

    @property
    def memory(self) -> float:
        """The share of a shift at the start that the state keeps, on average over the period."""
        return float(self.decay[1:, 0].mean())

    @property
    def shift(self) -> Floats:
        """That of the shift at the start which has the same effect on the state's time average."""
        weights = np.ones(self.drifted.size)
        weights[[0, -1]] = 0.5
        return self.blend(weights / weights.sum() / self.memory)

    @property
    def variances(self) -> Floats:
        """By [row, day]."""
        return self.noise**2 @ self.decay.T**2

    def blend(self, weights: Floats) -> Floats:
        """That of the sum of the states times their weights[row, day]."""
        return weights @ self.decay * self.noise

    def shape(self, blend: Floats) -> Floats:
        """Its covariance with the state, by [row, day]."""
        return blend * self.noise @ self.decay.T


def _daily_scales(vol_scale: Piecewise | None, days: int) -> Floats:
    if vol_scale is None:
        return np.ones(days)
    edges = np.array([0.0, *vol_scale.times[:-1], np.inf])
    times = np.arange(days + 1)[:, None] / 365
    overlaps = np.diff(np.clip(times, edges[:-1], edges[1:]), axis=0)
    return np.sqrt(overlaps @ np.square(vol_scale.values))
