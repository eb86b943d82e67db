"""Bonds under two factors: their errors and times, and a dated lookup beside the affine formula.

    python bench/two_factors.py

Both loops go path by path, over 120 quarterly dates with eight maturities each, on the states of a
two-factor Black-Karasinski simulation. The formula is the same work for an affine model, and not
the same bonds.
"""

import math
import sys
import time
from pathlib import Path

import numba
import numpy as np

import gtfk
from node_lookup import CURVE, PATHS, ROUNDS, TENORS, TIMES

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from two_factor_references import reference_bonds

A, SIGMA, CORRELATION = np.array([0.05, 0.6]), np.array([0.25, 0.35]), -0.6


@numba.njit
def affine(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> float:
    total = 0.0
    for path in range(x.shape[0]):
        for i in range(x.shape[1]):
            first, second = x[path, i, 0], x[path, i, 1]
            for j in range(a.shape[1]):
                total += math.exp(a[i, j] - b[i, j, 0] * first - b[i, j, 1] * second)
    return total


@numba.njit
def ours(dated: gtfk.DatedTable2, count: int, x: np.ndarray) -> float:
    total = 0.0
    for path in range(x.shape[0]):
        for i in range(x.shape[1]):
            state = x[path, i, 0], x[path, i, 1]
            for j in range(count):
                total += dated.bond(i, j, state)
    return total


def states() -> np.ndarray:
    """(path, date, factor)."""
    speeds, x = A[:, None] + A, np.zeros((PATHS, TIMES.size, 2))
    covariance = np.outer(SIGMA, SIGMA) * [[1, CORRELATION], [CORRELATION, 1]]
    covariance *= -np.expm1(-speeds / 4) / speeds
    moves = np.random.default_rng(0).multivariate_normal([0, 0], covariance, x.shape[:2])
    for i in range(1, TIMES.size):
        x[:, i] = x[:, i - 1] * np.exp(-A / 4) + moves[:, i]
    return x


def main() -> None:
    errors, seconds = [], []
    for model, y0, maturity, right in reference_bonds():
        gtfk.bond(model, y0, 0.1)  # This loads the compiled code.
        start = time.process_time()
        errors.append(abs(gtfk.bond(model, y0, maturity) / right - 1))
        seconds += [time.process_time() - start] * (maturity == 30)
    print(f"reference bonds: within {max(errors):.1e}; 30 years take up to {max(seconds):.2f} s")

    model = gtfk.FittedModel.black_karasinski(CURVE, A, SIGMA, correlation=CORRELATION)
    start = time.process_time()
    table = gtfk.BondTable.from_fitted(model, 40)
    built = time.process_time()
    dated = table.on_dates(TIMES, TIMES[:, None] + TENORS)
    print(
        f"the table: {built - start:.1f} s; on_dates: {time.process_time() - built:.1f} s, ", end=""
    )
    print(f"{dated._arrays.coefficients.nbytes / 1e6:.0f} MB, error {dated.error:.1e}")
    x, loadings = states(), np.full((TIMES.size, TENORS.size, 2), 0.1)
    jobs = lambda: affine(-loadings[..., 0], loadings, x), lambda: ours(dated, TENORS.size, x)
    times = np.empty((ROUNDS + 1, 2))
    for turn, k in np.ndindex(times.shape):
        start = time.process_time()
        jobs[k]()
        times[turn, k] = time.process_time() - start
    peer, own = 1e9 * np.median(times[1:], axis=0) / (PATHS * TIMES.size * TENORS.size)
    print(f"a bond at a node: {own:.1f} ns, {own / peer:.1f} times the formula's {peer:.1f} ns")


if __name__ == "__main__":
    main()
