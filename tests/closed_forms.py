"""Bonds and laws by methods that share nothing with GTFK."""

import itertools

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp


def vasicek_bond(a, b, sigma, y, maturity, lam=1.0):
    if a == 0:
        return np.exp(-lam * y * maturity + (lam * sigma) ** 2 * maturity**3 / 6)
    duration = -np.expm1(-a * maturity) / a
    mean = b * maturity + (y - b) * duration
    variance = (sigma / a) ** 2 * (maturity - duration - a * duration**2 / 2)
    return np.exp(-lam * mean + lam**2 * variance / 2)


def quadratic_bond(a, b, sigma, beta, gamma, y, maturity, lam=1.0):
    """exp(−A − By − Cy²), from the Riccati equations."""

    def slopes(_, terms):
        _, linear, square = terms
        return [
            lam + a * b * linear + sigma**2 * (square - linear**2 / 2),
            lam * beta + 2 * a * b * square - a * linear - 2 * sigma**2 * linear * square,
            lam * gamma - 2 * a * square - 2 * sigma**2 * square**2,
        ]

    solved = solve_ivp(slopes, (0, maturity), [0, 0, 0], "DOP853", rtol=1e-13, atol=1e-15)
    return np.exp(-np.polyval(solved.y[::-1, -1], y))


def cir_bond(a, b, sigma, y, maturity, lam=1.0):
    root = np.sqrt(a**2 + 2 * lam * sigma**2)
    grown = np.expm1(root * maturity)
    divisor = (root + a) * grown + 2 * root
    level = (2 * root * np.exp((a + root) * maturity / 2) / divisor) ** (2 * a * b / sigma**2)
    return level * np.exp(-2 * lam * grown / divisor * y)


def cir_law(a, b, sigma, y0, maturity):
    scale = sigma**2 * -np.expm1(-a * maturity) / (4 * a)
    return stats.ncx2(4 * a * b / sigma**2, y0 * np.exp(-a * maturity) / scale, scale=scale)


def vasicek_law(a, b, sigma, y0, maturity):
    deviation = sigma * np.sqrt(-np.expm1(-2 * a * maturity) / (2 * a))
    return stats.norm(b + (y0 - b) * np.exp(-a * maturity), deviation)


def hull_white_bond(curve, a, sigma, t, maturity, x):
    """P(t, T) in the state x = r − φ(t)."""

    def unfitted(time, state):
        return vasicek_bond(a, 0.0, sigma, state, time)

    forward = curve.value(maturity) / curve.value(t)
    return forward * unfitted(maturity - t, x) * unfitted(t, 0.0) / unfitted(maturity, 0.0)


def pde_bond(drift, sigma, rate, breaks, bounds, nodes=110):
    """The bond from breaks[0] to breaks[-1], as a function of x, by Chebyshev collocation.

    `rate(t, x)` is smooth between the breaks. The ends of the range reflect.
    """
    low, high = bounds
    s = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    x = low + (high - low) * (s + 1) / 2
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(s, nodes))
    slopes = np.polynomial.chebyshev.chebder(to_series, scl=2 / (high - low))
    first = np.polynomial.chebyshev.chebvander(s, nodes - 1) @ slopes
    ends = [0, nodes]
    whole = np.zeros((nodes + 1, nodes - 1))
    whole[1:-1] = np.eye(nodes - 1)
    whole[ends] = -np.linalg.solve(first[np.ix_(ends, ends)], first[ends, 1:-1])
    generator = ((drift(x)[:, None] * first + sigma**2 / 2 * first @ first) @ whole)[1:-1]

    values = np.ones(nodes - 1)
    for end, start in itertools.pairwise(breaks[::-1]):

        def matrix(t, _=None, start=start, end=end):
            return np.diag(rate(min(max(t, start + 1e-12), end - 1e-12), x[1:-1])) - generator

        values = solve_ivp(
            lambda t, v: matrix(t) @ v,
            (end, start),
            values,
            "Radau",
            jac=matrix,
            rtol=1e-10,
            atol=1e-11,
        ).y[:, -1]
    return np.polynomial.Chebyshev(to_series @ whole @ values, domain=bounds)
