"""A bond at a node of someone else's simulation, over the affine closed form exp(A − B·y).

    python bench/node_lookup.py

Both sides are compiled loops that go path by path, over 120 quarterly dates with eight maturities
each, on the states of a Black-Karasinski simulation. The closed form is the same work for an affine
model, and not the same bonds.
"""

import math
import os
import tempfile
import time

import numba
import numpy as np

import gtfk

TIMES, TENORS = np.arange(120) / 4, np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
CURVE = gtfk.Curve.from_forwards([1, 3, 5, 10], [0.03, 0.035, 0.04, 0.045])
PATHS, ROUNDS = 5000, 9


@numba.njit
def affine(a: np.ndarray, b: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for path in range(y.shape[0]):
        for i in range(y.shape[1]):
            for j in range(a.shape[1]):
                total += math.exp(a[i, j] - b[i, j] * y[path, i])
    return total


@numba.njit
def one_by_one(dated: gtfk.DatedTable, count: int, y: np.ndarray) -> float:
    total = 0.0
    for path in range(y.shape[0]):
        for i in range(y.shape[1]):
            for j in range(count):
                total += dated.bond(i, j, y[path, i])
    return total


@numba.njit
def all_at_once(dated: gtfk.DatedTable, count: int, y: np.ndarray) -> float:
    total, bonds = 0.0, np.empty(count)
    for path in range(y.shape[0]):
        for i in range(y.shape[1]):
            dated.fill_bonds(i, y[path, i], bonds)
            for j in range(count):
                total += bonds[j]
    return total


@numba.njit
def any_dates(table: gtfk.BondTable, y: np.ndarray) -> float:
    total = 0.0
    for path in range(y.shape[0]):
        for i in range(y.shape[1]):
            for tenor in TENORS:
                total += table.bond(TIMES[i], TIMES[i] + tenor, y[path, i])
    return total


@numba.njit
def walk(dated: gtfk.DatedTable, y: np.ndarray, z: np.ndarray) -> float:
    total = 0.0
    for path in range(y.shape[0]):
        for i in range(y.shape[1] - 1):
            y[path, i + 1], discount = dated.step(i, y[path, i], z[path, i])
            total += discount
    return total


def measure(sigma: float) -> None:
    model = gtfk.FittedModel.black_karasinski(CURVE, 0.1, sigma)
    table = gtfk.BondTable.from_fitted(model, 40)
    table.on_dates(TIMES[:2], TENORS)  # This loads the compiled code.
    start = time.process_time()
    dated = table.on_dates(TIMES, TIMES[:, None] + TENORS)
    prepared = time.process_time() - start
    y, z = np.ones((PATHS, TIMES.size)), np.random.default_rng(0).normal(size=(PATHS, TIMES.size))
    walk(dated, y, z)
    a, b = np.full((2, TIMES.size, TENORS.size), [[[-0.01]], [[1e-4]]]) * TENORS
    jobs = {
        "exp(A − B·y)": (lambda: affine(a, b, y), y.size * TENORS.size),
        "dated.bond": (lambda: one_by_one(dated, TENORS.size, y), y.size * TENORS.size),
        "dated.fill_bonds": (lambda: all_at_once(dated, TENORS.size, y), y.size * TENORS.size),
        "table.bond": (lambda: any_dates(table, y[:10]), y[:10].size * TENORS.size),
        "dated.step": (lambda: walk(dated, y, z), y.size),
    }
    times = {name: [] for name in jobs}
    for _ in range(ROUNDS):
        for name, (job, count) in jobs.items():
            start = time.process_time()
            job()
            times[name].append(1e9 * (time.process_time() - start) / count)
    gap = max(
        np.abs(dated.bond(i, j, y[:, i]) - table.bond(TIMES[i], TIMES[i] + tenor, y[:, i])).max()
        for i in range(0, TIMES.size, 7)
        for j, tenor in enumerate(TENORS)
    )
    print(f"σ = {sigma}: on_dates takes {prepared:.2f} s, and is within {gap:.0e} of its table")
    start, shorter = time.process_time(), gtfk.BondTable.from_fitted(model, 30)
    built = time.process_time() - start
    with tempfile.NamedTemporaryFile() as file:
        shorter.save(file.name)
        size = os.stat(file.name).st_size / 1e6
    print(f"  30 years build in {built:.2f} s, and save in {size:.1f} MB")
    for name, each in times.items():
        ratio = np.median(each) / np.median(times["exp(A − B·y)"])
        print(f"  {name:<17}{np.median(each):9.1f} ns {ratio:8.2f}")


if __name__ == "__main__":
    for volatility in (0.3, 1.1):
        measure(volatility)
