"""Linear trades under Hull-White, in one currency or two, where no coupon runs on a date.

In the forward measure of the date t, each bond's value in the base currency is lognormal around
its forward. With G the state's noise, B = (1 − e^(−a(T − t)))/a, and L the exchange rate's noise,

    base:     F exp(−B G − variance/2)            foreign:  F exp(L − B′G′ − variance/2)
"""

import copy

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq
from scipy.special import ndtr

from methods.terms import Case


def duration(model, term):
    return -np.expm1(-model["a"] * term) / model["a"]


def _forwards(case, flows, currency, day):
    """Each bond's value today in its own currency, and its B."""
    maturities, amounts = flows[currency].as_bonds(day)
    model = case.fields["hull_white"][currency]
    return amounts * case.discount(maturities, currency), duration(model, maturities - day / 365)


def _in_one_currency(case, flows, day):
    """EPE and ENE. Between the value's roots in z, the integral is a sum of normal tails."""
    a, sigma = (case.fields["hull_white"][case.base][name] for name in ("a", "sigma"))
    values, durations = _forwards(case, flows, case.base, day)
    vols = durations * sigma * np.sqrt(-np.expm1(-2 * a * day / 365) / (2 * a))

    def value(z):
        return np.exp(-np.multiply.outer(z, vols) - vols**2 / 2) @ values

    z = np.linspace(-10, 10, 201)
    roots = [brentq(value, z[k], z[k + 1]) for k in np.flatnonzero(np.diff(value(z) > 0))]
    pieces = np.diff(ndtr(np.add.outer([-np.inf, *roots, np.inf], vols)) @ values)
    return pieces[pieces > 0].sum(), -pieces[pieces < 0].sum()


def _covariance(case, foreign, t):
    """That of (G, G′, L) at t, from their loadings on the three Brownian motions."""
    nodes, weights = leggauss(24)
    left, zero = t * (1 - nodes) / 2, np.zeros(nodes.size)
    ours, theirs = (case.fields["hull_white"][currency] for currency in (case.base, foreign))
    loadings = [
        [np.exp(-ours["a"] * left), zero, zero],
        [zero, np.exp(-theirs["a"] * left), zero],
        [duration(ours, left), -duration(theirs, left), zero + 1],
    ]
    names = f"IR:{case.base}", f"IR:{foreign}", f"FX:{foreign}"
    vols = [ours["sigma"], theirs["sigma"], case.fields["fx"][foreign]["vol"]]
    noise = np.outer(vols, vols) * [[case.correlation(i, j) for i in names] for j in names]
    return np.einsum("iau,ab,jbu,u->ij", loadings, noise, loadings, weights * t / 2)


def _in_two_currencies(case, flows, day):
    """Gauss-Hermite in the two rates. Given both, the exchange rate takes Black's formula."""
    ((foreign, fx),) = case.fields["fx"].items()
    root = np.linalg.cholesky(_covariance(case, foreign, day / 365))
    nodes, weights = hermegauss(40)
    z = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2

    def given_the_rates(currency, state, exchange):
        values, durations = _forwards(case, flows, currency, day)
        vols = exchange - np.outer(durations, state[:2])
        return np.exp(z @ vols.T - (vols**2).sum(axis=1) / 2) @ values

    owed = -given_the_rates(case.base, root[0], 0.0)
    held = fx["spot"] * given_the_rates(foreign, root[1], root[2, :2])
    if not (held.any() or owed.any()):
        return 0.0, 0.0
    if (held <= 0).any() or (owed <= 0).any():
        raise ValueError("the book must hold the foreign currency, and owe the base one")
    d = np.log(held / owed) / root[2, 2] + root[2, 2] / 2
    epe = weights @ (held * ndtr(d) - owed * ndtr(d - root[2, 2]))
    return epe, epe - weights @ (held - owed)


def _profiles(case):
    flows, on_date = case.flows(case.trades), _in_one_currency
    if "fx" in case.fields:
        on_date = _in_two_currencies
    return np.transpose([on_date(case, flows, day) for day in case.days])


def by_quadrature(case):
    values = {trade["id"]: case.value_today(trade) for trade in case.trades}
    return case.result(*_profiles(case)) | {"npv": values}


def cva_per_bp(case):
    """Central bumps of 1 bp, in each pillar's zero rate and in each interval's hazard."""
    profiles = _profiles(case)

    def zero_rate_moved(k, rise):
        moved = Case(copy.deepcopy(case.fields))
        row = moved.fields["curves"][case.base][k]
        row[1] *= np.exp(-rise * case.day(row[0]) / 365)
        return moved.adjustments(*_profiles(moved))["cva"]

    def hazard_moved(k, rise):
        moved = Case(copy.deepcopy(case.fields))
        moved.fields["counterparty"]["hazard"][k][1] += rise
        return moved.adjustments(*profiles)["cva"]

    def central(cva, buckets):
        return [(cva(k, 1e-4) - cva(k, -1e-4)) / 2 for k in buckets]

    pillars, hazards = case.fields["curves"][case.base], case.fields["counterparty"]["hazard"]
    return {
        "cva_per_bp_zero_rate": central(zero_rate_moved, range(1, len(pillars))),
        "cva_per_bp_hazard": central(hazard_moved, range(len(hazards))),
    }
