import math

import numba
import numpy as np
import pytest

import gtfk
from closed_forms import cir_bond, hull_white_bond, vasicek_bond
from gtfk import BondTable, Diffusion, FittedModel
from support import CURVE, HAZARDS, as_diffusion, day, market, reference_rows, swap, value

INF = math.inf
# Each kind of domain, with a state in it.
DOMAINS = {
    "line": (
        Diffusion(
            lambda y: 0.2 * (0.03 - y),
            lambda y: 0.01 * np.sqrt(1 + (y / 0.04) ** 2),
            lambda y: np.hypot(y, 0.03),
        ),
        0.02,
    ),
    "above": (
        Diffusion(lambda y: 0.2 * (0.03 - y), lambda y: 0.3 * (y + 0.02), domain=(-0.02, INF)),
        0.0,
    ),
    "below": (
        Diffusion(
            lambda y: 0.5 * (0.03 - y), lambda y: 0.1 * (0.2 - y), lambda y: 0.2 - y, (-INF, 0.2)
        ),
        0.05,
    ),
    "between": (
        Diffusion(
            lambda y: 0.6 * (0.4 - y),
            lambda y: 0.3 * np.sqrt(y * (1 - y)),
            lambda y: 0.1 * y,
            (0, 1),
        ),
        0.3,
    ),
    "three_halves": (
        Diffusion(lambda y: 4 * y * (0.05 - y), lambda y: 1.2 * y**1.5, domain=(0, INF)),
        0.04,
    ),
}


def test_the_reference_bonds_from_functions():
    for row in reference_rows("bonds.csv"):
        price = gtfk.bond(as_diffusion(row["model"]), row["y0"], row["maturity"], row["lam"])
        assert price == pytest.approx(row["bond"], rel=1e-8), row


def test_the_papers_values_from_functions():
    for row in reference_rows("paper_tables.csv")[::3]:
        price = gtfk.bond(as_diffusion(row["model"]), row["y0"], row["maturity"], method="single")
        assert round(price, 4) == row["paper_gtfk"]


@pytest.mark.parametrize("ratio", [1.6, 2, 3, 4, 5, 10, 500])
@pytest.mark.parametrize(("a", "y0"), [(0.05, 0.001), (0.3, 0.03), (1.5, 0.12)])
def test_cir_bonds(ratio, a, y0):
    sigma, maturity = math.sqrt(2 * a * 0.04 / ratio), np.array([0.1, 1, 5, 30])
    found = gtfk.bond(gtfk.CIR(a, 0.04, sigma), y0, maturity)
    np.testing.assert_allclose(found, cir_bond(a, 0.04, sigma, y0, maturity), 2e-8)


def test_cev_spans_cir_and_garch():
    assert gtfk.bond(gtfk.CEV(0.3, 0.04, 0.06, 0.5), 0.03, 9) == pytest.approx(
        cir_bond(0.3, 0.04, 0.06, 0.03, 9), rel=1e-8
    )
    assert gtfk.bond(gtfk.CEV(0.1, 0.04, 0.6, 1), 0.06, 10) == pytest.approx(0.6476783174, rel=1e-8)


@pytest.mark.parametrize("a", [0.0, 0.2])
def test_functions_may_give_constants_or_take_only_numbers(a):
    model = Diffusion(lambda y: math.fsum([a * 0.04, -a * y]), lambda y: 0.01)
    assert gtfk.bond(model, 0.03, 20) == pytest.approx(
        vasicek_bond(a, 0.04, 0.01, 0.03, 20), rel=1e-8
    )


@pytest.mark.parametrize("name", DOMAINS)
def test_every_kind_of_domain_agrees_with_the_pde(name, tmp_path):
    model, y0 = DOMAINS[name]
    y = y0 + np.linspace(-0.012, 0.03, 60)
    bonds = gtfk.bond(model, y, 7.3, method="pde", tol=1e-9)
    np.testing.assert_allclose(gtfk.bond(model, y, 7.3), bonds, 2e-8)
    densities = [gtfk.density(model, y, y0, 2, 1.0, method) for method in ("composed", "pde")]
    np.testing.assert_allclose(*densities, 3e-7, 1e-9)

    table = BondTable(model, y0, 9)
    table.save(tmp_path / "table.npz")
    loaded = BondTable.load(tmp_path / "table.npz")
    np.testing.assert_allclose(table.bond(1.1, 8.4, y), bonds, 0, 2e-8)
    np.testing.assert_allclose(
        numba.njit(lambda t, y: t.bond(1.1, 8.4, y))(loaded, y[3]), bonds[3], 0, 2e-8
    )
    np.testing.assert_allclose(loaded.rate(1, y), table.rate(1, y), 0, 1e-9)


@pytest.mark.parametrize("name", DOMAINS)
def test_every_kind_of_domain_fits_a_curve(name):
    times = np.linspace(0, 9, 50)
    table = BondTable(*DOMAINS[name], 9, CURVE)
    np.testing.assert_allclose(table.bond(0, times, table.y0), CURVE.value(times), 1e-9)


def test_fitted_tables_match_the_built_in_models():
    x, y = np.linspace(-0.05, 0.05, 70), np.geomspace(0.2, 6, 70)
    gaussian = BondTable(Diffusion(lambda y: -0.03 * y, lambda y: 0.01), 0.0, 12, CURVE)
    np.testing.assert_allclose(
        gaussian.bond(2.3, 11.1, x), hull_white_bond(CURVE, 0.03, 0.01, 2.3, 11.1, x), 2e-8
    )
    garch = gtfk.Garch(0.2, 1, 0.5)
    ours, built_in = (
        BondTable(model, 1.0, 12, CURVE, shift=0.01) for model in (as_diffusion(garch), garch)
    )
    np.testing.assert_allclose(ours.bond(2.3, 11.1, y), built_in.bond(2.3, 11.1, y), 0, 2e-8)


def test_xva_matches_the_built_in_models_on_the_same_paths():
    def adjustments(convert):
        rates = FittedModel(convert(gtfk.BlackKarasinski(0.05, 0, 0.3)), 1.0, CURVE, 0.01)
        credit = FittedModel(convert(gtfk.Garch(0.1, 1, 0.6)), 1.0, HAZARDS)
        both = market(rates, credit, credit, correlations={("IR:EUR", "CR:A"): 0.5})
        # Under Sobol numbers, only the built-in model would get a control.
        result = value(both, [swap(start=day(40))], paths=20_000, sampler="pseudo")
        return result.cva, result.dva, result.pfe.max()

    np.testing.assert_allclose(adjustments(as_diffusion), adjustments(lambda model: model), 2e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gtfk.CIR(0.1, 0.02, 0.15), "boundary y = 0 is reachable"),
        (gtfk.CIR(0.3, 0.04, 0.14), "potential is unbounded below at the boundary y = 0"),
        (gtfk.CEV(0, 0, 0.2, 0.6), "boundary y = 0 is reachable"),
        (
            Diffusion(lambda y: 0.1 * (0.03 - y), lambda y: 0.02, domain=(0, INF)),
            "y = 0 is reachable",
        ),
        (Diffusion(lambda y: 0, lambda y: 0.05, domain=(-5, 0.1)), "y = 0.1 is reachable"),
        (Diffusion(lambda y: y**3, lambda y: 1, lambda y: 0), "reachable"),
        (Diffusion(lambda y: -y, lambda y: 1, lambda y: -(y**4)), "unbounded below"),
        (Diffusion(lambda y: -y, lambda y: 0.1 * (1 - y), domain=(-INF, 1)), "is infinite"),
        (
            Diffusion(lambda y: 0.1 * (0.02 - y), lambda y: 0.2 * np.sqrt(y)),
            "vol must be .* narrow the domain",
        ),
        (
            Diffusion(lambda y: 0, lambda y: -0.3 * y, domain=(0, INF)),
            "vol must be finite and above 0",
        ),
        (Diffusion(lambda y: np.log(y - 1), lambda y: 1), "drift is nan at y = 0.03"),
    ],
)
def test_where_the_method_does_not_hold_it_says_why(model, message):
    for call in (
        lambda: gtfk.bond(model, 0.03, 5),
        lambda: gtfk.density(model, 0.04, 0.03, 5, 1.0),
        lambda: BondTable(model, 0.03, 5),
    ):
        with pytest.raises((gtfk.InputError, gtfk.AccuracyError), match=message):
            call()


def test_a_boundary_that_is_out_of_reach_in_the_time_does_not_matter():
    price = gtfk.bond(gtfk.CIR(0.1, 0.02, 0.1), 0.08, 0.25)
    assert price == pytest.approx(cir_bond(0.1, 0.02, 0.1, 0.08, 0.25), rel=1e-9)


def test_impossible_definitions_are_named():
    with pytest.raises(gtfk.InputError, match="vol must be a function"):
        Diffusion(lambda y: y, 0.3)
    with pytest.raises(gtfk.InputError, match="domain must be"):
        Diffusion(abs, abs, domain=(1, 0))
    with pytest.raises(gtfk.InputError, match="y0 must be below 1"):
        gtfk.bond(DOMAINS["between"][0], 1.5, 1)
