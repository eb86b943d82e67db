import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gtfk
from closed_forms import cir_law, vasicek_bond, vasicek_law
from support import quick, reference_rows

GARCH = gtfk.Garch(0.1, 0.04, 0.6)


@st.composite
def positive_models(draw):
    a, level, noise = (
        draw(st.floats(0.02, 1)),
        draw(st.floats(0.01, 0.1)),
        draw(st.floats(0.2, 0.9)),
    )
    return draw(
        st.sampled_from(
            [
                gtfk.BlackKarasinski(a, math.log(level), noise),
                gtfk.Garch(a, level, noise),
                gtfk.CEV(a, level, noise * level**0.1, 0.9),
            ]
        )
    )


@pytest.mark.parametrize("method", ["composed", "pde"])
def test_the_reference_densities(method):
    rows = reference_rows("densities.csv")
    assert len(rows) == 64
    for row in rows:
        found = gtfk.density(row["model"], row["y"], row["y0"], row["maturity"], row["lam"], method)
        assert found == pytest.approx(row["density"], rel=1e-6), row


@pytest.mark.parametrize("method", ["composed", "single", "pde"])
@pytest.mark.parametrize("lam", [0.0, 1.0, -2.0])
def test_vasicek_for_any_lam_with_everything_broadcast(method, lam):
    a, b, sigma = 0.3, 0.04, 0.02
    y0, maturity = np.array([0.01, 0.06])[:, None, None], np.array([0.004, 0.7, 12])[:, None]
    law = vasicek_law(a, b, sigma, y0, maturity)
    centre = law.mean() - lam * (sigma * np.expm1(-a * maturity) / a) ** 2 / 2
    z = np.linspace(-4, 4, 9)
    exact = (
        vasicek_bond(a, b, sigma, y0, maturity, lam)
        * np.exp(-z * z / 2)
        / (law.std() * math.sqrt(2 * math.pi))
    )
    found = gtfk.density(
        gtfk.Vasicek(a, b, sigma), centre + z * law.std(), y0, maturity, lam, method
    )
    np.testing.assert_allclose(found, exact, 2e-7)


@pytest.mark.parametrize("ratio", [3, 5, 40])
@pytest.mark.parametrize("maturity", [1 / 12, 0.5, 1, 10])
def test_cir(ratio, maturity):
    sigma, y = math.sqrt(2 * 0.3 * 0.04 / ratio), np.linspace(0.0005, 0.25, 300)
    exact = cir_law(0.3, 0.04, sigma, 0.03, maturity).pdf(y)
    assert (
        np.abs(gtfk.density(gtfk.CIR(0.3, 0.04, sigma), y, 0.03, maturity) - exact).max()
        < 1e-6 * exact.max()
    )


def test_many_starts_at_once():
    y0, y = np.random.default_rng(0).uniform(0.015, 0.09, (2, 3000))
    found = gtfk.density(gtfk.CIR(0.3, 0.04, 0.05), y, y0, 3.0)
    np.testing.assert_allclose(found, cir_law(0.3, 0.04, 0.05, y0, 3.0).pdf(y), 1e-7)


def test_the_double_well_reaches_its_stationary_density():
    well = gtfk.Diffusion(lambda y: y - y**3, lambda y: 1.0)
    y = np.linspace(-3.5, 3.5, 701)
    stationary = np.exp(y**2 - y**4 / 2)
    stationary /= np.trapezoid(stationary, y)
    found = gtfk.density(well, y, 0.7, 50)
    assert gtfk.effective_potential(well, 0.0, 0.25, lam=0).omega2 < -1
    np.testing.assert_allclose(found, stationary, 1e-6, 1e-11)


def test_the_single_density_integrates_to_the_papers_bond():
    x = np.linspace(-9, 4, 400)
    weighted = np.exp(x) * gtfk.density(GARCH, np.exp(x), 0.06, 10, 1.0, "single")
    assert round(np.trapezoid(weighted, x), 4) == 0.6223


@quick
@given(model=positive_models(), y0=st.floats(0.01, 0.15), maturity=st.floats(0.02, 10))
def test_the_transition_density_integrates_to_one(model, y0, maturity):
    x = math.log(y0) + np.linspace(-1, 1, 601) * min(10 * math.sqrt(maturity), 22)
    weighted = np.exp(x) * gtfk.density(model, np.exp(x), y0, maturity)
    assert (weighted >= 0).all()
    assert np.trapezoid(weighted, x) == pytest.approx(1, abs=2e-7)


@quick
@given(
    model=positive_models(), first=st.floats(0.2, 3), second=st.floats(0.2, 3), lam=st.floats(0, 2)
)
def test_chapman_kolmogorov(model, first, second, lam):
    x = np.linspace(-8, 1.5, 160)
    middle = np.exp(x)
    there = middle * gtfk.density(model, middle, 0.04, first, lam)
    likely = there > 1e-10
    onward = gtfk.density(model, 0.045, middle[likely], second, lam)
    chained = (there[likely] * onward).sum() * (x[1] - x[0])
    assert chained == pytest.approx(
        gtfk.density(model, 0.045, 0.04, first + second, lam), rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize("method", ["composed", "single", "pde"])
@pytest.mark.parametrize("model", [GARCH, gtfk.CIR(0.5, 0.04, 0.05)])
def test_impossible_and_absurd_ends_have_no_density(model, method):
    found = gtfk.density(model, [-1, 0, 1e-250, 1e250], 0.05, [[0.1], [2]], method=method)
    assert (np.abs(found) < 1e-30).all()


def test_what_has_no_density_is_refused():
    with pytest.raises(gtfk.InputError, match="maturity must be above 0"):
        gtfk.density(GARCH, 0.05, 0.05, 0)
    with pytest.raises(gtfk.InputError, match="sigma must be above 0"):
        gtfk.density(gtfk.Garch(0.1, 0.04, 0), 0.05, 0.05, 1)
    with pytest.raises(gtfk.InputError, match="infinite"):
        gtfk.density(GARCH, 0.05, 0.05, 1, lam=-1)
