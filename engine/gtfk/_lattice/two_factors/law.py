"""The joint law of two states: dxᵢ = −aᵢ xᵢ dt + σᵢ(t) dWᵢ from 0, with dW₁ dW₂ = ρ dt."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from gtfk._lattice.state_process import StateProcess
from gtfk._models.fitted import FittedModel2
from gtfk_kernels import Floats

# The terms of the bonds whose slopes stand for the directions in which a payoff may have its kink.
_TERMS = np.array([0.1, 1.0, 2.0, 5.0, 10.0, 30.0])


class JointLaw:
    """The volatilities are constant between the `edges`. `noises` are (piece, 2, 2), a year."""

    def __init__(self, model: FittedModel2, horizon: float) -> None:
        self.processes = tuple(StateProcess(each, horizon) for each in model.factors)
        self.reversions = np.array([each.reversion for each in self.processes])
        self.speeds = np.add.outer(self.reversions, self.reversions)
        jumps = np.concatenate([[0.0], *(each.jumps for each in model.vol_scales if each)])
        self.edges = np.unique(jumps[jumps < horizon])
        sigmas = np.column_stack([each.sigmas(self.edges) for each in self.processes])
        correlations = np.where(np.eye(2), 1.0, model.model.correlation)
        self.noises = sigmas[:, :, None] * sigmas[:, None, :] * correlations

    def noise(self, t: ArrayLike) -> Floats:
        return self.noises[np.searchsorted(self.edges, t, side="right") - 1]

    def covariance(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """That of the states at `end`, given those at `start`, as (…, 2, 2)."""
        early, late = (np.asarray(each, float)[..., None] for each in (start, end))
        ages = late - np.clip(np.append(self.edges, np.inf), early, late)
        return (self.noises * -np.diff(self.kept(ages), axis=-3)).sum(axis=-3)

    def kept(self, years: ArrayLike) -> Floats:
        """∫ exp(−(aᵢ + aⱼ) u) du over so many years, as (…, 2, 2)."""
        span = np.asarray(years, float)[..., None, None]
        return span * exprel(-self.speeds * span)

    def durations(self, terms: ArrayLike) -> Floats:
        """Bᵢ = (1 − exp(−aᵢ τ))/aᵢ, as (…, 2)."""
        span = np.asarray(terms, float)[..., None]
        return span * exprel(-self.reversions * span)

    def sharpest_slopes(self, covariance: Floats) -> Floats:
        """Those of the bond whose kink that noise rounds the least, as (2,)."""
        slopes = self.durations(_TERMS)
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
        return slopes[np.einsum("tk,kl,tl->t", slopes, covariance, slopes).argmin()]

    def kink_widths(self, covariance: Floats) -> Floats:
        """How far along each state that noise rounds the sharpest kink, as (…, 2)."""
        slopes = self.durations(_TERMS)
        variances = np.einsum("tk,...kl,tl->...t", slopes, covariance, slopes)
        return (np.sqrt(np.maximum(variances, 0.0))[..., None] / slopes).min(axis=-2)
