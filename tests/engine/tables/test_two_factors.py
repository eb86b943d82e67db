"""Bonds, protection and tables under two factors."""

import numba
import numpy as np
import pytest
from scipy.integrate import quad

import gtfk
from gtfk import BondTable, FittedModel, Joint, Piecewise, Vasicek
from support import CURVE
from two_factor_references import gaussian_bond, reference_bonds

A, RHO = (0.04, 0.6), -0.7
SIGMAS = Piecewise([1.3, 4], [0.012, 0.009]), Piecewise([2.1, 3], [0.01, 0.014])
RATE = Vasicek(0.1, 0.03, 0.012)


def test_the_reference_bonds():
    rows = list(reference_bonds())
    assert len(rows) == 24
    for model, y0, maturity, right in rows:
        assert gtfk.bond(model, y0, maturity) == pytest.approx(right, rel=2e-8), model


def test_gaussian_protection_has_its_closed_form():
    """E[h(t) exp(−∫(r + h))] is the bond, times the mean of h less its covariance with that sum."""
    hazard, y0 = Vasicek(0.4, 0.05, 0.02), (0.02, 0.04)
    speeds, covariance = np.array([0.1, 0.4]), np.array([[0.012**2, 1.2e-4], [1.2e-4, 0.02**2]])

    def loadings(t):
        return -np.expm1(-speeds * t) / speeds

    def bond(t):
        variance = quad(lambda u: loadings(u) @ covariance @ loadings(u), 0, t)[0]
        return np.exp(variance / 2 - 0.08 * t - loadings(t) @ [-0.01, -0.01])

    def density(t):
        link = quad(lambda u: np.exp(-0.4 * u) * covariance[1] @ loadings(u), 0, t)[0]
        return bond(t) * (0.05 - 0.01 * np.exp(-0.4 * t) - link)

    model = Joint(RATE, hazard, 0.5)
    assert gtfk.bond(model, y0, [0, 3, 20]) == pytest.approx([1, bond(3), bond(20)], rel=1e-8)
    right = [0, *(quad(density, 0, t)[0] for t in (3, 20))]
    assert gtfk.protection(model, y0, [0, 3, 20]) == pytest.approx(right, rel=2e-8)


def test_two_square_roots_on_one_noise_add_up_to_a_third():
    """With the same shape and ρ = 1, the second state stays twice the first."""
    model = Joint(gtfk.CIR(0.3, 0.02, 0.07), gtfk.CIR(0.3, 0.04, 0.07 * 2**0.5), 1.0)
    a, b, variance = 0.3, 0.06, 3 * 0.07**2
    root = (a**2 + 2 * variance) ** 0.5
    below = (root + a) * np.expm1(10 * root) + 2 * root
    level = (2 * root * np.exp(5 * (a + root)) / below) ** (2 * a * b / variance)
    right = level * np.exp(-2 * np.expm1(10 * root) / below * 0.045)
    assert gtfk.bond(model, (0.015, 0.03), 10, tol=1e-6) == pytest.approx(right, rel=1e-6)


def test_hull_white_has_its_closed_form():
    table = BondTable.from_fitted(FittedModel.hull_white(CURVE, A, SIGMAS, correlation=RHO), 20)
    random = np.random.default_rng(0)
    x = np.array([random.uniform(*each, 200) for each in table.states])
    in_tails = (np.abs(x) > 2 / 3 * np.array(table.states)[:, 1:]).any(axis=0)
    allowed = np.where(in_tails, 1e-6, 1e-8)
    times, maturities = [0, 0.77, 6.5], [0.77, 2.5, 20]
    dated = table.on_dates(times, maturities)
    for (i, t), (j, end) in [
        (one, other) for one in enumerate(times) for other in enumerate(maturities)
    ]:
        right = gaussian_bond(CURVE, A, SIGMAS, RHO, t, end, x) if end >= t else np.zeros(200)
        assert (np.abs(dated.bond(i, j, x) - right) <= allowed * np.maximum(right, 1)).all()
    right = gaussian_bond(CURVE, A, SIGMAS, RHO, 1.11, 13.3, x)
    assert (np.abs(table.bond(1.11, 13.3, x) - right) <= allowed * np.maximum(right, 1)).all()
    assert 0 < dated.error <= 1e-8


@pytest.fixture(scope="module")
def equal_speeds():
    """Two factors that revert alike add up to one, whose volatility is here 0.3."""
    return FittedModel.black_karasinski(CURVE, (0.2, 0.2), (0.3, 0.36), 0.01, correlation=-0.6)


def test_black_karasinski_matches_one_factor_where_it_is_one(equal_speeds):
    one = BondTable.from_fitted(FittedModel.black_karasinski(CURVE, 0.2, 0.3, 0.01), 12)
    dated = BondTable.from_fitted(equal_speeds, 12, tol=1e-7).on_dates([0, 3.2], [3.45, 12])
    x = np.random.default_rng(1).uniform(-1.2, 1.2, (2, 100))
    for j, end in enumerate((3.45, 12)):
        assert dated.bond(0, j, (0, 0)) == pytest.approx(CURVE.value(end), abs=1e-7)
        right = one.bond(3.2, end, np.exp(x.sum(axis=0)))
        np.testing.assert_allclose(dated.bond(1, j, x), right, 0, 1e-7)


def test_a_joint_table_in_compiled_loops():
    model, y0 = Joint(RATE, gtfk.Garch(0.2, 0.03, 0.5), 0.5), (0.03, 0.02)
    dated = BondTable(model, y0, 6, tol=1e-7).on_dates([0, 1], [[1, 5], [2, 6]])
    states = np.array([[0.03, 0.02], [-0.02, 0.3], [0.09, 0.004]])

    @numba.njit(parallel=True)
    def bonds(dated, states):
        out = np.empty(len(states))
        for k in numba.prange(len(states)):
            out[k] = dated.bond(1, 1, (states[k, 0], states[k, 1]))
        return out

    np.testing.assert_allclose(bonds(dated, states), gtfk.bond(model, states.T, 5), 0, 1e-7)
    read = numba.njit(lambda dated, j, y: dated.bond(0, j, (0.03, y)))
    for j, y in ((0, 1e9), (0, np.nan), (2, 0.02)):
        for job in (read, read.py_func):
            with pytest.raises(gtfk.InputError):
                job(dated, j, y)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: Joint(RATE, RATE, 1.1), "correlation"),
        (lambda: gtfk.bond(Joint(RATE, RATE), 0.03, 5), "y0 as a pair"),
        (lambda: gtfk.bond(Joint(RATE, RATE), (0.03, 0.03), 5, method="pde"), "for one factor"),
        (lambda: FittedModel.hull_white(CURVE, A, 0.01), "sigma as a pair"),
        (lambda: FittedModel.black_karasinski(gtfk.Curve.flat(-0.01), A, A), "shift must exceed"),
        (lambda: FittedModel.hull_white(CURVE, 0.1, 0.01, correlation=0.3), "links two factors"),
    ],
)
def test_errors(job, message):
    with pytest.raises(gtfk.InputError, match=message):
        job()
