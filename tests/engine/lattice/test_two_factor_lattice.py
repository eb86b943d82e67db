"""The lattice of two factors, against closed forms and the extrapolated tables."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

import gtfk
from support import CURVE
from two_factor_references import gaussian_bond

A, RHO = (1.5, 0.02), -0.9
SIGMAS = gtfk.Piecewise([1.3, 5], [0.02, 0.014]), gtfk.Piecewise([1], [0.011])
GAUSSIAN = gtfk.FittedModel.hull_white(CURVE, A, SIGMAS, correlation=RHO)
POSITIVE = gtfk.FittedModel.black_karasinski(
    CURVE, (0.05, 0.6), (0.25, 0.35), 0.01, correlation=-0.6
)
NORMALS = np.array([[0, 0], [2, 0], [-2, 2], [2.5, -2.5]]).T


def relative(lattice, t, maturity):
    return lattice.relative_bonds(
        np.array([t]), np.array([maturity]), np.ones(1), np.zeros(1, int), 1
    )[0]


@pytest.mark.parametrize("model", [GAUSSIAN, POSITIVE])
def test_bonds(model):
    lattice = gtfk.Lattice2(model, [3.0, 8.0], reach=2.0, option_detail=0)
    table = gtfk.BondTable2(model, (0, 0), 8.0, tol=1e-7) if model.is_scaled else None
    x = NORMALS * np.sqrt(np.diag(lattice.covariance(0.0, 1.9)))[:, None]
    for t, maturity in ((3.0, 8.0), (1.93, 2.18), (1.9, 3.8)):
        right = (
            table.bond(t, maturity, x)
            if table
            else gaussian_bond(CURVE, A, SIGMAS, RHO, t, maturity, x)
        )
        np.testing.assert_allclose(lattice.grid.read(lattice.bonds(t, maturity), x), right, 0, 1e-6)
        if maturity < 8:
            found = relative(lattice, t, maturity) * CURVE.value(maturity) / CURVE.value(t)
            np.testing.assert_allclose(lattice.grid.read(found, x), right, 0, 1e-6)


@pytest.mark.parametrize("expiry", [1 / 365, 0.3, 2.0])
def test_an_option_on_the_sum_is_bacheliers(expiry):
    lattice = gtfk.Lattice2(GAUSSIAN, [expiry, 6.0])
    states, deviation = lattice.grid.nodes.sum(axis=0), lattice.covariance(0, expiry).sum() ** 0.5
    step, gains = lattice.step(0.0, expiry), states - 0.5 * deviation
    mean = step(gains)[lattice.origin]
    right = mean * norm.cdf(mean / deviation) + deviation * norm.pdf(mean / deviation)
    assert step.where_positive(gains)(gains)[lattice.origin] == pytest.approx(right, rel=2e-4)


@pytest.mark.parametrize("start", [0.0, 0.1])
def test_a_step_and_its_transpose(start):
    lattice = gtfk.Lattice2(POSITIVE, [1.0])
    step = lattice.step(start, 0.4).where_positive(lattice.grid.nodes.sum(axis=0))
    values, prices = np.random.default_rng(0).normal(size=(2, lattice.grid.size))
    assert prices @ step(values) == pytest.approx(step.transposed(prices) @ values, rel=1e-10)


@pytest.mark.parametrize("model", [GAUSSIAN, POSITIVE])
def test_paths_reprice_a_bond(model):
    lattice = gtfk.Lattice2(model, [0.25, 1.3, 10.0], option_detail=0)
    count = int(np.searchsorted(lattice.times, 1.3))
    normals = norm.ppf(qmc.Sobol(2 * count, seed=1).random(2**14)).T.reshape(2, count, -1)
    states, discounts = lattice.path_steps(count).paths(normals.swapaxes(1, 2))
    bonds = lattice.grid.read(lattice.bonds(1.3, 10.0), states[:, :, -1])
    assert discounts[:, -1].mean() == pytest.approx(CURVE.value(1.3), rel=3e-6)
    assert (discounts[:, -1] * bonds).mean() == pytest.approx(CURVE.value(10.0), rel=5e-5)


@pytest.mark.parametrize("sigmas", [(0.0, 0.3), (0.3, 0.0), (0.0, 0.0)])
def test_a_still_factor_leaves_the_other(sigmas):
    model = gtfk.FittedModel.black_karasinski(CURVE, (0.1, 0.1), sigmas, correlation=1.0)
    one = gtfk.Lattice(gtfk.FittedModel.black_karasinski(CURVE, 0.1, max(sigmas)), [2.0, 7.0])
    two, x = gtfk.Lattice2(model, [2.0, 7.0]), np.array(sigmas)
    right = one.grid.read(one.bonds(2.0, 7.0), x.sum())
    assert two.grid.read(two.bonds(2.0, 7.0), x[:, None])[0] == pytest.approx(right, abs=1e-6)
    assert two.option_errors[0] < 1e-3


def test_bad_arguments():
    with pytest.raises(gtfk.InputError, match="FittedModel2"):
        gtfk.Lattice2(POSITIVE.factors[0], [1.0])
    lattice = gtfk.Lattice2(POSITIVE, [3.0], option_detail=0)
    with pytest.raises(gtfk.InputError, match="too coarse for options"):
        lattice.step(0.5, 1.0).where_positive(lattice.rates - 1)
    with pytest.raises(gtfk.InputError, match="reach"):
        relative(lattice, 0.5, 2.0)
