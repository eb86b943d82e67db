import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import gtfk
from closed_forms import cir_bond, cir_law, vasicek_bond, vasicek_law
from support import CURVE, reference_rows

VASICEK = gtfk.Vasicek(0.3, 0.04, 0.02)


def test_the_reference_calls():
    rows = [row for row in reference_rows("densities.csv") if row["call"]]
    assert len(rows) == 32
    for row in rows:
        found = gtfk.european(
            row["model"], lambda y, k=row["y"]: np.maximum(y - k, 0), row["y0"], row["maturity"]
        )
        # The reference has 11 decimals.
        assert found == pytest.approx(row["call"], rel=1e-8, abs=2e-11), row


@pytest.mark.parametrize("strike", [-0.03, 0.03, 0.0412345, 0.11])
def test_jumps_and_kinks_anywhere(strike):
    y0, maturity = np.array([[0.03], [0.05]]), np.array([0.05, 1, 8])
    law, bond = (
        vasicek_law(0.3, 0.04, 0.02, y0, maturity),
        vasicek_bond(0.3, 0.04, 0.02, y0, maturity),
    )
    z = (law.mean() - (0.02 * np.expm1(-0.3 * maturity) / 0.3) ** 2 / 2 - strike) / law.std()
    digital = gtfk.european(VASICEK, lambda y: y > strike, y0, maturity)
    call = gtfk.european(VASICEK, lambda y: np.maximum(y - strike, 0), y0, maturity)
    np.testing.assert_allclose(digital, bond * stats.norm.cdf(z), 1e-8, 2e-11)
    np.testing.assert_allclose(
        call, bond * law.std() * (z * stats.norm.cdf(z) + stats.norm.pdf(z)), 1e-8, 1e-12
    )


def test_payoffs_in_plain_python_constants_and_narrow_bands():
    model, law = gtfk.CIR(0.3, 0.04, 0.07), cir_law(0.3, 0.04, 0.07, 0.03, 4)
    band = gtfk.european(model, lambda y: 1 if 0.04 < y < 0.0401 else 0, 0.03, 4, lam=0)
    assert band == pytest.approx(law.cdf(0.0401) - law.cdf(0.04), rel=1e-7)
    assert gtfk.european(model, lambda y: 1.0, 0.03, 4) == pytest.approx(
        cir_bond(0.3, 0.04, 0.07, 0.03, 4), rel=1e-8
    )
    assert gtfk.european(model, math.sqrt, 0.04, 0) == 0.2


def test_a_payoff_that_lives_in_the_tail():
    found = gtfk.european(gtfk.BlackKarasinski(0, 0, 0.8), lambda y: y**2, 1.0, 5, lam=0)
    assert found == pytest.approx(math.exp(2 * 0.64 * 5), rel=1e-7)


@pytest.mark.parametrize(("kind", "theirs"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_bond_options_match_quantlibs_closed_forms(kind, theirs):
    strikes = [0.7, 0.8, 0.83, 0.9]
    for model, peer in (
        (VASICEK, ql.Vasicek(0.03, 0.3, 0.04, 0.02)),
        (gtfk.CIR(0.3, 0.04, 0.07), ql.CoxIngersollRoss(0.03, 0.04, 0.3, 0.07)),
    ):
        expected = [peer.discountBondOption(theirs, strike, 2, 7) for strike in strikes]
        np.testing.assert_allclose(
            gtfk.bond_option(model, 2, 7, strikes, kind, y0=0.03), expected, 1e-8, 1e-10
        )


def test_options_on_fitted_bonds():
    strikes, near, far = np.array([0.7, 0.86, 0.95]), CURVE.value(4.5), CURVE.value(10.3)
    deviation = 0.01 * math.sqrt(-math.expm1(-0.06 * 4.5) / 0.06) * -math.expm1(-0.03 * 5.8) / 0.03
    z = np.log(far / (near * strikes)) / deviation + deviation / 2
    exact = far * stats.norm.cdf(z) - strikes * near * stats.norm.cdf(z - deviation)
    found = gtfk.bond_option(gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01), 4.5, 10.3, strikes)
    np.testing.assert_allclose(found, exact, 1e-8, 1e-11)

    karasinski = gtfk.FittedModel.black_karasinski(CURVE, 0.1, 0.4)
    call, put = (gtfk.bond_option(karasinski, 4.5, 10.3, strikes, kind) for kind in ("call", "put"))
    np.testing.assert_allclose(call - put, far - strikes * near, 0, 1e-9)
    assert put[1] > 0.02


def test_bad_payoffs_are_named():
    with pytest.raises(gtfk.InputError, match="payoff is not finite at y = -"):
        gtfk.european(VASICEK, np.log, 0.03, 1)
    with pytest.raises(gtfk.InputError, match="one real number for each y"):
        gtfk.european(VASICEK, lambda y: y[:3], 0.03, 1)
    with pytest.raises(gtfk.AccuracyError, match="too rough"):
        gtfk.european(VASICEK, lambda y: np.sin(1e9 * y), 0.03, 1)
    with pytest.raises(gtfk.InputError, match="give y0"):
        gtfk.bond_option(VASICEK, 1, 2, 0.9)
