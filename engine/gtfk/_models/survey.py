"""How far a user's diffusion can go on one side, and whether GTFK holds out to there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk._models.process import Model, explosion_time
from gtfk._models.reach import least_action
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError, InputError

# Paths are ignored from 7.5 standard deviations on, but refined grids look much further.
_UNREACHABLE, _FAR_ENOUGH = 7.5**2 / 2, 20.0**2 / 2


class Ray(NamedTuple):
    """Samples from the outermost state outwards: their distance in x, outward drift, rate and y.

    `fault` says what is wrong with the model just past the last one, if anything is.
    """

    distance: Floats  # (sample,)
    drift: Floats  # (sample,)
    rate: Floats  # (sample,)
    y: Floats  # (sample,)
    fault: str


class Extent(NamedTuple):
    """The distance to tabulate. If the domain ends there, `softening` is above 0."""

    distance: float
    softening: float


def survey(model: Model, ray: Ray, horizon: float, lams: Sequence[float]) -> Extent:
    """How far to tabulate along a ray. Raises where paths reach what GTFK cannot handle."""
    end = float(ray.distance[-1])
    # x has converged: the domain's end is a finite distance away.
    bounded = end - ray.distance[int(0.9 * (ray.distance.size - 1))] < 1e-3 * end and not ray.fault
    softening = 0.0
    if bounded:
        outward = ray.distance[ray.drift > 0]
        inner_gap = end - (outward[outward < 0.99 * end].max(initial=0.0))
        softening = min(0.01, inner_gap / 400, end / 20)
        kept = ray.distance < end - softening
        ray = Ray(ray.distance[kept], ray.drift[kept], ray.rate[kept], ray.y[kept], "")
    elif ray.distance.size > 1:
        _check_tail(model, ray, horizon, lams)

    with np.errstate(all="ignore"):
        drifts = np.clip(0.5 * (ray.drift[1:] + ray.drift[:-1]), -1e100, 1e100)
        action = np.append(0.0, least_action(drifts, np.diff(ray.distance), horizon))
        gain = horizon * np.max([lam * (ray.rate[0] - ray.rate) for lam in (0.0, *lams)], axis=0)
    cost = action - gain
    if cost.max() < _UNREACHABLE:
        if bounded:
            _check_boundary(model, ray, end, lams)
        elif ray.fault:
            raise InputError(f"{ray.fault}, which paths reach: correct it, or narrow the domain")
        else:
            raise AccuracyError(
                f"under {model}, the paths that matter run off towards y = {ray.y[-1]:.3g} within "
                f"{horizon:g} years. That boundary is reachable, or the result is infinite or "
                "nearly so: shorten the maturity, or try method='pde'"
            )
    beyond = cost > _FAR_ENOUGH
    farthest = float(ray.distance[beyond.argmax() if beyond.any() else cost.argmax()])
    # Gaussian averages look several of their own deviations further still.
    wanted = farthest + 2.0 + 2.5 * math.sqrt(horizon)
    return Extent(end, softening) if wanted >= end else Extent(wanted, 0.0)


def _check_tail(model: Model, ray: Ray, horizon: float, lams: Sequence[float]) -> None:
    distance, drift, rate = float(ray.distance[-1]), float(ray.drift[-1]), float(ray.rate[-1])
    if distance < 20 * math.sqrt(horizon):
        return
    for lam in lams:
        omega2 = (drift * drift + 2 * lam * rate) / distance**2
        if horizon >= explosion_time(omega2, -drift / distance):
            raise InputError(
                f"under {model} with lam = {lam:g}, the potential μ²/2σ² + μ′/2 + lam·r is "
                f"unbounded below towards y = {ray.y[-1]:.3g}, and E[exp(−lam ∫r dt)] is infinite "
                f"by maturity {horizon:g}: change lam or the rate"
            )


def _check_boundary(model: Model, ray: Ray, end: float, lams: Sequence[float]) -> None:
    """Near an end at distance d the drift is c/d, as for a Bessel process of dimension 2c + 1."""
    gap = end - float(ray.distance[-1])
    repulsion = -float(ray.drift[-1]) * gap
    chart = model._chart
    boundary = f"y = {chart.high if ray.y[-1] > ray.y[0] else chart.low:g}"
    remedy = "strengthen the drift away from it, or lower the volatility"
    if repulsion < 0.49:
        raise AccuracyError(
            f"under {model}, the boundary {boundary} is reachable (the Feller condition fails), "
            f"and GTFK does not hold there: {remedy}"
        )
    well = min(lam * float(ray.rate[-1]) for lam in (0.0, *lams)) * gap**2
    if repulsion * (repulsion - 1) / 2 + well < -0.01:
        raise AccuracyError(
            f"under {model}, the potential is unbounded below at the boundary {boundary}, and GTFK "
            f"does not hold there: {remedy}. CIR needs 2ab/σ² above 1.5. "
            "For bonds and densities, method='pde' goes further"
        )
