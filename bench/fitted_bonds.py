"""All conditional bonds of a fitted Black-Karasinski model on quarterly dates, by two methods.

Each returns its nodes in ln y, and the bonds indexed [date, node, maturity].
"""

import numba
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm
from scipy.optimize import brentq

import gtfk
from gtfk._lattice.fit import fit
from gtfk._steps.chain import backward_columns
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps

Array = np.ndarray
QUARTERS, _HALF_STENCIL = 120, 6


def by_gtfk(model: gtfk.FittedModel, x: Array, substeps: int) -> tuple[Array, Array]:
    """The engine's steps and fit, without the interpolation in time that a BondTable adds."""
    fitting = model._fitting(QUARTERS / 4)
    grid = Grid._covering(x[0], x[-1], x[1] - x[0], 0.0, 0)
    times = np.arange(QUARTERS * substeps + 1) / (4 * substeps)
    chain = fit(fitting, Steps(fitting.model, grid), times, ratio=8.0).chain
    discounts = model.curve.value(times[::substeps])
    bonds, live = np.zeros((QUARTERS, grid.size, QUARTERS)), np.zeros((grid.size, 0))
    for date in reversed(range(QUARTERS)):
        if date % 8 == 7:
            live = np.hstack((np.zeros((grid.size, 8)), live))
        live[:, date % 8] = discounts[date + 1]
        live = backward_columns(chain, date * substeps, (date + 1) * substeps, live)
        np.divide(live, discounts[date], out=bonds[date, :, -live.shape[1] :])
    return grid.nodes, bonds


def by_pde(model: gtfk.FittedModel, x: Array, substeps: int) -> tuple[Array, Array]:
    """Twelfth-order differences, and S. A. Chin's fourth-order splitting with positive steps.

    The diffusion's half step is one matrix exponential, so a step is two matrix products.
    """
    return x, _sweep(*_fitted_steps(model, x, substeps), substeps)


def call_by_pde(model: gtfk.FittedModel, expiry: int, maturity: int, strike: float) -> float:
    """State prices and the bond are smooth, so splines carry them across the payoff's kink."""
    x, substeps = 0.02 * np.arange(-250, 251), 4
    half, kills = _fitted_steps(model, x, substeps)
    prices, bond = 1.0 * (x == 0), np.ones(x.size)
    for first, middle, last in kills[: 4 * substeps * expiry]:
        prices = ((prices * first) @ half * middle) @ half * last
    for first, middle, last in kills[4 * substeps * expiry : 4 * substeps * maturity][::-1]:
        bond = first * (half @ (middle * (half @ (last * bond))))
    boundary = brentq(make_interp_spline(x, bond - strike, 7), -3, 3, xtol=1e-14)
    return float(make_interp_spline(x, prices * (bond - strike) / 0.02, 7).integrate(-5, boundary))


def _fitted_steps(model: gtfk.FittedModel, x: Array, substeps: int) -> tuple[Array, Array]:
    a, sigma, step = model.model.a, model.model.sigma, 0.25 / substeps
    (first, second), spacing = _differences(x.size), x[1] - x[0]
    half = expm(step / 2 * (sigma**2 / 2 * second / spacing**2 - a * x[:, None] * first / spacing))
    forwards = model.curve.forward((np.arange(QUARTERS * substeps) + 0.5) * step)
    return half, _fitted_kills(half, np.exp(x), int(np.abs(x).argmin()), forwards, step, sigma)


def _differences(size: int) -> tuple[Array, Array]:
    """On unit spacing, with values mirrored at the ends."""
    offsets = np.arange(-_HALF_STENCIL, _HALF_STENCIL + 1)
    weights = np.linalg.inv(np.vander(offsets.astype(float), increasing=True))
    columns = size - 1 - np.abs(size - 1 - np.abs(np.arange(size)[:, None] + offsets))
    matrices = np.zeros((2, size, size))
    for matrix, row in zip(matrices, (weights[1], 2 * weights[2]), strict=True):
        np.add.at(matrix, (np.arange(size)[:, None], columns), row)
    return matrices[0], matrices[1]


@numba.njit(fastmath=True)
def _fitted_kills(
    half: Array, y: Array, start: int, forwards: Array, step: float, sigma: float
) -> Array:
    """Each step's three discounts. At its ends λ is the forward over E[y]; between, it reprices."""
    kills, prices = np.empty((forwards.size, 3, y.size)), np.zeros(y.size)
    prices[start] = 1.0
    for k, forward in enumerate(forwards):
        opening = middle = closing = forward * prices.sum() / (prices @ y)
        kills[k, 0] = np.exp(-step / 6 * opening * y)
        before = (prices * kills[k, 0]) @ half
        for _ in range(20):
            rates = middle * y
            kills[k, 1] = np.exp(-2 / 3 * step * (rates + (step * sigma * rates) ** 2 / 48))
            kills[k, 2] = np.exp(-step / 6 * closing * y)
            after = ((before * kills[k, 1]) @ half) * kills[k, 2]
            miss = np.log(after.sum()) + forward * step
            change = forward * after.sum() / (after @ y) - closing
            if abs(miss) < 1e-12 and abs(change) < 1e-10:
                break
            closing += change
            middle += 1.5 * miss / step * closing / forward - change / 4
        prices = after / after.sum()
    return kills


@numba.njit(fastmath=True)
def _sweep(half: Array, kills: Array, substeps: int) -> Array:
    size = len(half)
    bonds, across = np.zeros((QUARTERS, QUARTERS, size)), half.T.copy()
    live, spare = np.ones((QUARTERS, size)), np.empty((QUARTERS, size))
    for date in range(QUARTERS - 1, -1, -1):
        for k in range((date + 1) * substeps - 1, date * substeps - 1, -1):
            _scale(live[date:], kills[k, 2])
            np.dot(live[date:], across, spare[date:])
            _scale(spare[date:], kills[k, 1])
            np.dot(spare[date:], across, live[date:])
            _scale(live[date:], kills[k, 0])
        for maturity in range(date, QUARTERS):
            for node in range(size):
                bonds[date, maturity, node] = live[maturity, node]
    return bonds.transpose(0, 2, 1)


@numba.njit(fastmath=True)
def _scale(rows: Array, factors: Array) -> None:
    for row in range(len(rows)):
        for node in range(factors.size):
            rows[row, node] *= factors[node]
