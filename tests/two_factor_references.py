"""Bonds under two factors: stored finite-difference ones, and Gaussian closed forms."""

import csv
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import gtfk

_MODELS = {"black_karasinski": gtfk.BlackKarasinski, "garch": gtfk.Garch, "vasicek": gtfk.Vasicek}


def reference_bonds():
    """The model, its state, the maturity and the bond."""
    path = Path(__file__).parent / "reference" / "two_factor_bonds.csv"
    for row in csv.DictReader(path.read_text().splitlines()):
        a, b, sigma, y = ([float(row[x + k]) for k in "12"] for x in ("a", "b", "sigma", "y"))
        if row["kind"] == "bk2":
            model = gtfk.BlackKarasinski2(a, b[0], sigma, float(row["correlation"]))
        else:
            parts = (_MODELS[row[f"model{k + 1}"]](a[k], b[k], sigma[k]) for k in range(2))
            model = gtfk.Joint(*parts, float(row["correlation"]))
        yield model, y, float(row["maturity"]), float(row["bond"])


def gaussian_bond(curve, a, sigmas, correlation, t, maturity, x):
    """Two-factor Hull-White's, where `sigmas` are `Piecewise`."""
    jumps = [each for sigma in sigmas for each in sigma.times]

    def loadings(start, end):
        return -np.expm1(-np.multiply(a, end - start)) / a

    def variance(start, end):
        def rate(u):
            first, second = loadings(u, end) * [sigma(u) for sigma in sigmas]
            return first**2 + second**2 + 2 * correlation * first * second

        return quad(rate, start, end, points=[u for u in jumps if start < u < end] or None)[0]

    convexity = variance(t, maturity) - variance(0, maturity) + variance(0, t)
    forward = curve.value(maturity) / curve.value(t)
    return forward * np.exp(convexity / 2 - loadings(t, maturity) @ x)
