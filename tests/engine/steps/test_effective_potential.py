import math

import numpy as np
import pytest

import gtfk

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def garch_potential(x, a=0.1, b=0.04, sigma=0.6):
    pull = a * b * np.exp(-x)
    return (pull - a - sigma**2 / 2) ** 2 / (2 * sigma**2) - pull / 2 + np.exp(x)


def karasinski_potential(x, a=0.1, b=-3.2, sigma=0.85):
    return (a * (b - x)) ** 2 / (2 * sigma**2) - a / 2 + np.exp(x)


@pytest.mark.parametrize("maturity", [0.5, 5, 30])
@pytest.mark.parametrize(
    ("model", "potential"),
    [
        (gtfk.Garch(0.1, 0.04, 0.6), garch_potential),
        (gtfk.BlackKarasinski(0.1, -3.2, 0.85), karasinski_potential),
    ],
)
def test_the_table_solves_its_equations(model, potential, maturity):
    table = gtfk.effective_potential(model, np.linspace(-8, 3, 45), maturity)
    sigma2, omega = model.sigma**2, np.sqrt(table.omega2.astype(complex))
    f = omega * maturity / 2
    values = potential(table.xbar[:, None] + np.sqrt(table.alpha)[:, None] * NODES)
    second_derivative = values @ (WEIGHTS * (NODES**2 - 1)) / table.alpha
    np.testing.assert_allclose(
        table.alpha, (sigma2 / (2 * omega) * (1 / np.tanh(f) - 1 / f)).real, 1e-9
    )
    np.testing.assert_allclose(table.omega2, sigma2 * second_derivative, 1e-9, 1e-12)
    np.testing.assert_allclose(
        table.w, values @ WEIGHTS - table.omega2 * table.alpha / (2 * sigma2), 1e-9
    )


def test_omega2_is_negative_for_garch():
    table = gtfk.effective_potential(gtfk.Garch(0.5, 0.04, 0.6), np.linspace(-5, 0, 30), 5.0)
    assert -((2 * math.pi / 5) ** 2) < table.omega2.min() < -0.01
    assert table.alpha.max() > 0.6**2 * 5 / 12


def test_omega2_is_constant_for_gaussian_models():
    table = gtfk.effective_potential(
        gtfk.Quadratic(0.3, 0.1, 0.2, 0.5, 2), [[-1, 0], [1, 2]], 4, 0.7
    )
    np.testing.assert_allclose(table.omega2, np.full((2, 2), 0.3**2 + 2 * 0.7 * 2 * 0.2**2), 1e-14)
