"""A BondTable inside your own Numba simulator: a 2y call on a 10y Black-Karasinski bond."""

import numba
import numpy as np

import gtfk

curve = gtfk.Curve.from_zero_rates([1, 5, 10], [0.022, 0.025, 0.028])
fitted = gtfk.FittedModel.black_karasinski(curve, a=0.05, sigma=0.3)
table = gtfk.BondTable.from_fitted(fitted, horizon=10)


@numba.njit
def call_and_bond(table, a, sigma, expiry, maturity, strike, paths, steps, generator):
    dt = expiry / steps
    keep = np.exp(-a * dt)
    spread = sigma * np.sqrt((1 - keep**2) / (2 * a))
    y, discount = np.ones(paths), np.ones(paths)
    for step in range(steps):
        discount *= table.bond(step * dt, (step + 1) * dt, y)
        y = np.exp(keep * np.log(y) + spread * generator.standard_normal(paths))
    bond = table.bond(expiry, maturity, y)
    return np.mean(discount * np.maximum(bond - strike, 0.0)), np.mean(discount * bond)


call, bond = call_and_bond(table, 0.05, 0.3, 2.0, 10.0, 0.8, 100_000, 48, np.random.default_rng(0))
print(f"call {call:.5f}; simulated bond {bond:.4f}, against {curve.value(10):.4f} on the curve")
