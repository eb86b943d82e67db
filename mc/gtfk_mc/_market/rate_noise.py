"""The states that move a short rate: one or two, or none if its curve is fixed."""

from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, StateProcess
from gtfk_kernels import Floats

Source = Curve | FittedModel | FittedModel2


def factor_models(source: Source) -> tuple[FittedModel, ...]:
    """The one-factor model of each state."""
    if isinstance(source, Curve):
        return ()
    return source.factors if isinstance(source, FittedModel2) else (source,)


class RateNoise(NamedTuple):
    """Arrays have a first axis for the states."""

    processes: tuple[StateProcess, ...]
    correlations: Floats

    @classmethod
    def of(cls, source: Source, horizon: float) -> "RateNoise":
        return cls._with(source, tuple(StateProcess(x, horizon) for x in factor_models(source)))

    @classmethod
    def on(cls, lattice: Any) -> "RateNoise":
        return cls._with(lattice.model, lattice.processes)

    @classmethod
    def _with(cls, source: Source, processes: tuple[StateProcess, ...]) -> "RateNoise":
        rho = source.model.correlation if isinstance(source, FittedModel2) else 0.0
        return cls(processes, np.where(np.eye(len(processes)), 1.0, rho))

    @property
    def reversions(self) -> Floats:
        """None is exactly 0, so that formulas may divide by them."""
        return np.array([each.reversion or 1e-9 for each in self.processes])

    def sigmas(self, t: Floats) -> Floats:
        return np.array([each.sigmas(t) for each in self.processes]).reshape(-1, *t.shape)

    def mean_sigmas(self, end: float) -> Floats:
        """The constant ones that give each state its variance at `end`."""
        return np.array([each.sigma * each.mean_scale(0.0, end) for each in self.processes])

    def decays(self, years: Floats) -> Floats:
        return np.exp(-np.multiply.outer(self.reversions, years))

    def durations(self, terms: Floats) -> Floats:
        """β = (1 − e^(−aτ))/a."""
        return np.array([-np.expm1(-a * terms) / a for a in self.reversions]).reshape(
            -1, *terms.shape
        )

    def rate_slope(self, is_relative: bool) -> float:
        """That of the model's rate in a state, or of its logarithm, at today's."""
        first = self.processes[0]
        low, middle, high = first.rate(first.x0 + np.array([-1e-4, 0.0, 1e-4]))
        return float((high - low) / 2e-4 / (middle if is_relative else 1.0))

    def variance(self, loadings: Floats) -> Floats:
        """That of Σ loading × a normal for each state."""
        return np.maximum(
            np.einsum("k...,kl,l...->...", loadings, self.correlations, loadings), 0.0
        )
