"""A simulator of your own: the wrong-way CVA of a swap, path by path."""

import numba
import numpy as np

import gtfk

curve = gtfk.Curve.from_zero_rates([1, 5, 10], [0.022, 0.025, 0.028])
rate_model = gtfk.FittedModel.black_karasinski(curve, a=0.05, sigma=0.3)
credit_model = gtfk.FittedModel.garch(gtfk.Curve.flat(0.03), a=0.1, sigma=0.8)

times = np.arange(41) * 91 / 365  # today, and the ends of the swap's 40 periods
rates = gtfk.BondTable.from_fitted(rate_model, times[-1]).on_dates(times, maturities=times)
credit = gtfk.BondTable.from_fitted(credit_model, times[-1]).on_dates(times, maturities=[])


@numba.njit(parallel=True)
def losses(rates, credit, fixed_coupon, correlation, normals):
    """Each path's discounted loss before recovery, on a payer swap with a notional of 1."""
    paths, steps, _ = normals.shape
    result = np.zeros(paths)
    for path in numba.prange(paths):
        y, intensity_state, discount, survival = rates.y0, credit.y0, 1.0, 1.0
        for i in range(steps):
            z = normals[path, i, 0]
            z_credit = correlation * z + np.sqrt(1 - correlation**2) * normals[path, i, 1]
            y, step_discount = rates.step(i, y, z)
            intensity_state, step_survival = credit.step(i, intensity_state, z_credit)
            discount *= step_discount

            value = 1 - rates.bond(i + 1, steps, y)
            for j in range(i + 2, steps + 1):
                value -= fixed_coupon * rates.bond(i + 1, j, y)
            result[path] += survival * (1 - step_survival) * discount * max(value, 0.0)
            survival *= step_survival
    return result


normals = np.random.default_rng(0).standard_normal((100_000, 40, 2))
samples = 0.6 * 1e7 * losses(rates, credit, 0.028 * 91 / 365, 0.5, normals)
cva, error = samples.mean(), samples.std() / len(samples) ** 0.5
print(f"CVA {cva:,.0f} ± {error:,.0f}")
