import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from closed_forms import cir_law, hull_white_bond
from gtfk import FittedModel
from support import CURVE, HAZARDS, day, market, value

JUMPING = gtfk.Curve.from_forwards([2, 30], [0.02, 0.05])
DISTRESSED = gtfk.Curve.from_forwards([1, 3, 30], [1.1, 0.5, 0.08])
MODELS = {
    "hull_white": FittedModel.hull_white(JUMPING, 0.03, 0.015),
    "ho_lee": FittedModel.hull_white(CURVE, 0.0, 0.01),
    "black_karasinski": FittedModel.black_karasinski(JUMPING, 0.1, 0.85),
    "shifted": FittedModel.black_karasinski(gtfk.Curve.flat(-0.005), 0.05, 0.3, shift=0.02),
    "fast": FittedModel.black_karasinski(CURVE, 6.0, 1.0),
    "garch": FittedModel.garch(JUMPING, 0.1, 0.6),
    "wild_garch": FittedModel.garch(DISTRESSED, 0.8, 1.2),
    "cir": FittedModel(gtfk.CIR(0.3, 0.04, 0.11), 0.03, JUMPING),
    "cev": FittedModel(gtfk.CEV(0.1, 1.0, 0.5, 0.8), 1.0, CURVE, shift=0.01),
    "two_regimes": FittedModel(
        gtfk.Diffusion(lambda y: y - y**3, lambda y: 1.0, lambda y: 0.02 * y), 0.5, CURVE
    ),
    "quadratic": FittedModel(gtfk.Quadratic(0.2, -0.8, 0.05, 2, 1), -0.85, CURVE),
}


def assert_mean(samples, expected, errors=4.0):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), errors * error + 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_discounted_bonds_and_survival_are_martingales(name):
    fitted = MODELS[name]
    theirs = HAZARDS if name == "shifted" else fitted
    both = market(
        fitted, theirs, correlations={} if name == "shifted" else {("IR:EUR", "CR:A"): 0.5}
    )
    dates = [day(k) for k in (20, 400, 731, 2000, 3650)]
    paths = mc.simulate(both, dates, paths=300_000, maturities=[day(3700), day(7000)])
    for factor, curve in (("IR:EUR", fitted.curve), ("CR:A", getattr(theirs, "curve", theirs))):
        arrays = paths[factor]
        assert_mean(arrays.discount, curve.value(paths.times))
        assert_mean(
            arrays.discount[:, :, None] * arrays.bonds, curve.value([3700 / 365, 7000 / 365])
        )


@pytest.mark.parametrize(
    "build", [FittedModel.hull_white, FittedModel.black_karasinski, FittedModel.garch]
)
@pytest.mark.parametrize("a", [0.0, 0.2])
def test_without_volatility_the_path_discount_is_the_curve(build, a):
    paths = mc.simulate(
        market(build(JUMPING, a, 0.0)), [day(k) for k in range(50, 4000, 97)], paths=3
    )
    np.testing.assert_allclose(
        paths["IR:EUR"].discount, np.tile(JUMPING.value(paths.times), (3, 1)), 1e-11
    )


def test_the_mean_path_discount_follows_jumping_forwards():
    paths = mc.simulate(market(MODELS["hull_white"]), ["23M", "2Y", "25M", "3Y"], paths=100_000)
    assert_mean(paths["IR:EUR"].discount, JUMPING.value(paths.times), 3.0)


def test_garch_states_have_their_exact_moments():
    a, sigma = 0.5, 0.45
    paths = mc.simulate(
        market(FittedModel.garch(CURVE, a, sigma)), ["3M", "1Y", "6Y"], paths=2_000_000
    )
    y, speed = paths["IR:EUR"].state, 2 * a - sigma**2
    assert_mean(y, 1.0)
    assert_mean(y**2, 1 - sigma**2 / speed * np.expm1(-speed * paths.times))


@pytest.mark.parametrize("sigma", [0.05, 0.11])
def test_cir_states_have_their_exact_law(sigma):
    fitted = FittedModel(gtfk.CIR(0.3, 0.04, sigma), 0.03, CURVE)
    paths = mc.simulate(market(fitted), ["3M", "2Y", "9Y"], paths=300_000)
    y, law = paths["IR:EUR"].state[:, 1:], cir_law(0.3, 0.04, sigma, 0.03, paths.times[1:])
    assert_mean(y, law.mean())
    assert_mean(y**2, law.var() + law.mean() ** 2)
    for share in (0.05, 0.5, 0.95):
        assert_mean(y < law.ppf(share), share)


def test_states_have_their_exact_covariances():
    speeds, sigmas = np.array([0.05, 3.0, 0.7]), np.array([0.01, 0.8, 0.4])
    rho = np.array([[1, 0.7, -0.4], [0.7, 1, 0.1], [-0.4, 0.1, 1]])
    three = market(
        FittedModel.hull_white(CURVE, 0.05, 0.01),
        FittedModel.black_karasinski(HAZARDS, 3.0, 0.8),
        FittedModel.black_karasinski(HAZARDS, 0.7, 0.4),
        correlations={("IR:EUR", "CR:A"): 0.7, ("CR:own", "IR:EUR"): -0.4, ("CR:A", "CR:own"): 0.1},
    )
    paths = mc.simulate(three, [day(365)], paths=1_000_000)
    x = np.column_stack([paths[name].state[:, 1] for name in ("IR:EUR", "CR:A", "CR:own")])
    x[:, 1:] = np.log(x[:, 1:])
    both = np.add.outer(speeds, speeds)
    assert_mean(
        x[:, :, None] * x[:, None, :], rho * np.outer(sigmas, sigmas) * -np.expm1(-both) / both
    )


def test_path_bonds_are_those_of_a_bond_table():
    fitted = FittedModel.garch(CURVE, 0.2, 0.4)
    paths = mc.simulate(
        market(fitted), [day(500), day(900)], paths=999, maturities=[day(500), day(3000)]
    )
    arrays, table = paths["IR:EUR"], gtfk.BondTable.from_fitted(fitted, 9)
    expected = table.bond(paths.times, 3000 / 365, arrays.state)
    np.testing.assert_allclose(arrays.bonds[:, :, 1], expected, atol=3e-6)
    np.testing.assert_allclose(arrays.bonds[0, :, 0], [CURVE.value(500 / 365), 1, np.nan], 1e-9)


@pytest.mark.parametrize("a", [0.0, 0.03, 0.5, 3.0])
@pytest.mark.parametrize("sigma", [1e-5, 1e-3, 0.004, 0.02])
def test_path_bonds_match_hull_white_however_weak_the_noise(a, sigma):
    fitted = FittedModel.hull_white(CURVE, a, sigma)
    paths = mc.simulate(market(fitted), ["1Y", "8Y"], paths=2000, maturities=[day(7300)])
    arrays = paths["IR:EUR"]
    exact = hull_white_bond(CURVE, a, sigma, paths.times, 20.0, arrays.state)[:, 1:]
    assert (np.abs(arrays.bonds[:, 1:, 0] - exact) / exact.std(axis=0)).max() < 1e-3


def test_xva_runs_on_the_paths_that_simulate_gives():
    both = market(
        MODELS["garch"],
        FittedModel.garch(HAZARDS, 0.1, 0.6),
        correlations={("IR:EUR", "CR:A"): 0.5},
    )
    dates, options = ["1Y", "2Y", "4Y"], {"paths": 20_001, "seed": 9, "sampler": "pseudo"}
    paths = mc.simulate(both, dates, maturities=[day(2000)], **options)
    result = value(both, [mc.Cashflow(id="zero", amount=1, date=day(2000))], dates=dates, **options)
    bonds = paths["IR:EUR"].bonds[:, :, 0]
    exposure = paths["IR:EUR"].discount * bonds
    losses = 0.6 * (-np.diff(paths["CR:A"].discount) * exposure[:, 1:]).sum(axis=1)
    np.testing.assert_allclose(result.epe, exposure.mean(axis=0), 1e-9)
    np.testing.assert_allclose(
        result.epe_error[1:], exposure.std(axis=0, ddof=1)[1:] / 20_001**0.5, 1e-6
    )
    np.testing.assert_allclose(result.pfe, np.quantile(bonds, 0.95, axis=0), 1e-4)
    assert result.cva == pytest.approx(losses.mean(), rel=1e-5)
    assert result.cva_error == pytest.approx(losses.std() / 20_001**0.5, rel=0.1)
