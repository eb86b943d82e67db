import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad

import gtfk
from closed_forms import cir_bond, quadratic_bond, vasicek_bond
from support import as_diffusion, quick, reference_rows

KARASINSKI = gtfk.BlackKarasinski(0.1, math.log(0.04), 0.85)


def test_single_gives_all_the_papers_values():
    rows = reference_rows("paper_tables.csv")
    prices = [gtfk.bond(row["model"], row["y0"], row["maturity"], method="single") for row in rows]
    assert len(rows) == 23
    assert [round(price, 4) for price in prices] == [row["paper_gtfk"] for row in rows]


@pytest.mark.parametrize("method", ["composed", "pde"])
def test_the_tolerance_is_met_and_the_error_estimated(method):
    rows = reference_rows("bonds.csv")
    assert len(rows) == 120
    for row in rows:
        price, error = gtfk.bond_estimate(
            row["model"], row["y0"], row["maturity"], row["lam"], method
        )
        assert price == pytest.approx(row["bond"], rel=1e-8, abs=0), row
        # The reference itself is good to 3e-10.
        assert abs(price - row["bond"]) <= 3 * error + 3e-10, row
        assert error <= 1e-8 * price


def test_a_tighter_tolerance_gives_a_smaller_error():
    exact = gtfk.bond(KARASINSKI, 0.06, 20, tol=1e-12)
    assert exact == pytest.approx(0.2683056536, abs=1e-10)
    loose, tight = (gtfk.bond_estimate(KARASINSKI, 0.06, 20, tol=tol) for tol in (1e-4, 1e-11))
    assert abs(tight.value - exact) < 1e-11 * exact < abs(loose.value - exact)
    assert tight.error < loose.error


@pytest.mark.parametrize("method", ["single", "composed"])
@quick
@given(
    a=st.just(0.0) | st.floats(0.02, 3),
    sigma=st.just(0.0) | st.floats(1e-6, 0.03),
    y0=st.floats(-0.02, 0.15),
    maturity=st.floats(1e-3, 30),
    lam=st.floats(-1, 2),
)
def test_vasicek_matches_its_closed_form(method, a, sigma, y0, maturity, lam):
    price = gtfk.bond(gtfk.Vasicek(a, 0.04, sigma), y0, maturity, lam, method)
    assert price == pytest.approx(
        vasicek_bond(a, 0.04, sigma, y0, maturity, lam), rel=1e-10, abs=1e-12
    )


@pytest.mark.parametrize("method", ["single", "composed"])
@quick
@given(
    a=st.floats(0, 2),
    sigma=st.floats(0, 0.5),
    beta=st.floats(-2, 2),
    gamma=st.floats(1, 3),
    y0=st.floats(-1.2, 1),
    maturity=st.floats(0.01, 10),
)
def test_quadratic_matches_riccati(method, a, sigma, beta, gamma, y0, maturity):
    price = gtfk.bond(gtfk.Quadratic(a, -0.5, sigma, beta, gamma), y0, maturity, method=method)
    exact = quadratic_bond(a, -0.5, sigma, beta, gamma, y0, maturity)
    assert price == pytest.approx(exact, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("method", ["single", "composed"])
def test_quadratic_with_negative_omega2(method):
    model = gtfk.Quadratic(0.1, 0.2, 0.3, 0.4, -0.5)
    exact = quadratic_bond(0.1, 0.2, 0.3, 0.4, -0.5, 0.1, 3)
    assert gtfk.bond(model, 0.1, 3, method=method) == pytest.approx(exact, rel=1e-10)
    with pytest.raises(gtfk.InputError, match=r"infinite from maturity 6\.75"):
        gtfk.bond(model, 0.1, 7, method=method)


@pytest.mark.parametrize("sigma", [0, 1e-9, 1e-5])
def test_without_noise_the_bond_is_the_ode(sigma):
    def karasinski(t):
        return 0.04 * (0.1 / 0.04) ** math.exp(-0.4 * t)

    exact = math.exp(-quad(karasinski, 0, 12, epsabs=1e-13)[0])
    price = gtfk.bond(gtfk.BlackKarasinski(0.4, math.log(0.04), sigma), 0.1, 12)
    assert price == pytest.approx(exact, rel=1e-8)
    price = gtfk.bond(gtfk.Garch(0.4, 0.04, sigma), 0.005, 12)
    assert price == pytest.approx(vasicek_bond(0.4, 0.04, 0, 0.005, 12), rel=1e-8)


def test_the_pde_matches_closed_forms():
    y0, maturity = np.array([[-0.01], [0.08]]), np.array([0.01, 3, 30])
    for a in (0.0, 0.1, 2.0):
        prices = gtfk.bond(gtfk.Vasicek(a, 0.04, 0.015), y0, maturity, method="pde")
        np.testing.assert_allclose(prices, vasicek_bond(a, 0.04, 0.015, y0, maturity), 2e-8)
    price = gtfk.bond(gtfk.Quadratic(0.3, -0.5, 0.2, 1, 2), 0.1, 4, method="pde")
    assert price == pytest.approx(quadratic_bond(0.3, -0.5, 0.2, 1, 2, 0.1, 4), rel=2e-8)


@pytest.mark.parametrize("method", ["composed", "pde"])
def test_the_moment_generating_function(method):
    s = np.array([-2, 0, 0.5, 3])
    found = gtfk.mgf(gtfk.Vasicek(0.2, 0.04, 0.02), 0.03, 5, s, method)
    np.testing.assert_allclose(found, vasicek_bond(0.2, 0.04, 0.02, 0.03, 5, -s), 1e-8)
    found = gtfk.mgf(gtfk.CIR(0.5, 0.04, 0.07), 0.03, 5, s, method)
    np.testing.assert_allclose(found, cir_bond(0.5, 0.04, 0.07, 0.03, 5, -s), 1e-8)
    for model, size in (
        (KARASINSKI, 0.01),
        (as_diffusion(KARASINSKI), 0.01),
        (gtfk.CIR(0.5, 0.04, 0.07), 200),
    ):
        with pytest.raises(gtfk.InputError, match="infinite"):
            gtfk.mgf(model, 0.03, 5, size, method)


@quick
@given(
    kind=st.sampled_from([gtfk.BlackKarasinski, gtfk.Garch, gtfk.CIR]),
    a=st.floats(0.05, 1),
    level=st.floats(0.01, 0.1),
    noise=st.floats(0.1, 1),
)
def test_bonds_fall_with_maturity_and_with_the_rate(kind, a, level, noise):
    sigma = noise * math.sqrt(a * level / 2) if kind is gtfk.CIR else noise
    model = kind(a, math.log(level) if kind is gtfk.BlackKarasinski else level, sigma)
    prices = gtfk.bond(model, np.geomspace(0.005, 0.3, 7)[:, None], [0.01, 0.5, 2, 2.01, 10, 30])
    assert (np.diff(prices, axis=0) < 0).all()
    assert (np.diff(prices, axis=1, prepend=1.0) < 0).all()
    assert (prices > 0).all()


def test_arguments_broadcast():
    y0, maturity, lam = np.array([[[0.01]], [[0.2]]]), np.array([[7], [0], [0.3]]), [1, 0, 2.5]
    prices = gtfk.bond(KARASINSKI, y0, maturity, lam)
    each = np.vectorize(lambda *given: gtfk.bond(KARASINSKI, *given))(y0, maturity, lam)
    np.testing.assert_allclose(prices, each, 2e-8)
    assert (prices[:, 1] == 1).all()
    assert (prices[..., 1] == 1).all()
    assert isinstance(gtfk.bond(KARASINSKI, 0.05, 1), float)
    assert gtfk.bond(KARASINSKI, [], 1).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gtfk.Garch(0.1, 0.04, -0.6), "Garch sigma must be at least 0"),
        (lambda: gtfk.Garch(0.1, 0, 0.6), "Garch b must be above 0"),
        (lambda: gtfk.Vasicek(math.nan, 0.04, 0.6), "Vasicek a must be a finite"),
        (lambda: gtfk.Vasicek("0.1", 0.04, 0.6), "Vasicek a must be a number"),
        (lambda: gtfk.bond(KARASINSKI, -3.2, 1), "y0 must be above 0"),
        (lambda: gtfk.bond(KARASINSKI, [0.1, math.nan], 1), r"y0\[1\] must be a finite"),
        (lambda: gtfk.bond(KARASINSKI, 0.1, -1), "maturity must be at least 0"),
        (lambda: gtfk.bond(KARASINSKI, 0.1, 1, -0.5), "infinite for every negative lam"),
        (lambda: gtfk.bond(KARASINSKI, 0.1, 1, method="tree"), "method must be one of"),
        (lambda: gtfk.bond(KARASINSKI, 0.1, 1, tol=0), "tol must be from"),
        (lambda: gtfk.bond(KARASINSKI, [0.1, 0.2], [1, 2, 3]), "do not broadcast"),
        (lambda: gtfk.bond("garch", 0.1, 1), "model must be"),
    ],
)
def test_impossible_input_is_named(call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("a", "sigma", "y0"), [(0.5, 0.3, 0.01), (0.1, 0.001, 0.06), (20, 1, 0.06)]
)
def test_single_refuses_where_it_has_broken_down(a, sigma, y0):
    with pytest.raises(gtfk.AccuracyError, match="method='composed'"):
        gtfk.bond(gtfk.Garch(a, 0.04, sigma), y0, 10, method="single")


def test_what_cannot_be_computed_raises():
    with pytest.raises(gtfk.AccuracyError, match="it is in years"):
        gtfk.bond(KARASINSKI, 0.05, 1e7)
    with pytest.raises(gtfk.AccuracyError, match="lower sigma"):
        gtfk.bond(gtfk.Vasicek(0.0, 0.0, 5.0), 0.05, 50)
