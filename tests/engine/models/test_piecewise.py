"""A volatility that changes in steps, through tables, options and paths."""

import datetime
import itertools

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from scipy.integrate import quad, solve_ivp

import gtfk
import gtfk_mc as mc
from brute_force import simulate_set
from gtfk import FittedModel, Piecewise
from quantlib_peer import CURVES, A, bermudan, npv, option, to_ql
from support import CURVE, HAZARDS, TODAY, as_diffusion, day, market, swap, value

ENDS = [0.4, 1.5, 3.1, 9.0]
GAUSSIAN = Piecewise(ENDS, [0.004, 0.016, 0.001, 0.009])
SCALE = Piecewise(ENDS, [0.5, 1.2, 0.3, 0.9])


def integral(function, t):
    return quad(lambda s: GAUSSIAN(s) ** 2 * function(s), 0, t, points=[e for e in ENDS if e < t])[
        0
    ]


def duration(time, a=0.1):
    return -np.expm1(-a * time) / a


def test_hull_white_bonds_and_options_have_their_closed_forms(tmp_path):
    fitted = FittedModel.hull_white(CURVE, 0.1, GAUSSIAN)
    gtfk.BondTable.from_fitted(fitted, 8).save(tmp_path / "table.npz")
    table, x = gtfk.BondTable.load(tmp_path / "table.npz"), np.array([-0.02, 0.0, 0.013])
    assert table.model.sigma * table.vol_scale(1.0) == pytest.approx(0.016)
    for t, maturity in ((0.2, 1.0), (1.4, 1.6), (2.0, 7.7), (5.0, 8.0)):
        convexity = integral(lambda s: duration(maturity - s) ** 2 - duration(t - s) ** 2, t)  # noqa: B023
        forward = CURVE.value(maturity) / CURVE.value(t)
        exact = forward * np.exp(-duration(maturity - t) * x - convexity / 2)
        np.testing.assert_allclose(table.bond(t, maturity, x), exact, atol=1e-8)

        spread = duration(maturity - t) * integral(lambda s: np.exp(0.2 * (s - t)), t) ** 0.5  # noqa: B023
        call = CURVE.value(maturity) * (2 * stats.norm.cdf(spread / 2) - 1)
        assert gtfk.bond_option(fitted, t, maturity, forward) == pytest.approx(call, abs=1e-9)


def test_cir_bonds_follow_their_riccati_equations():
    a, b, sigma = 0.3, 0.04, 0.06

    def bond(t, maturity, y):
        terms = [0.0, 0.0]
        stops = [maturity, *(end for end in ENDS[::-1] if t < end < maturity), t]
        for late, early in itertools.pairwise(stops):
            noise = (sigma * SCALE(early)) ** 2 / 2
            terms = solve_ivp(
                lambda _, v, noise=noise: [a * b * v[1], 1 - a * v[1] - noise * v[1] ** 2],
                (0, late - early),
                terms,
                rtol=1e-12,
                atol=1e-14,
            ).y[:, -1]
        return np.exp(-terms[0] - terms[1] * y)

    # On the model's own curve, λ(t) is 1 but for the curve's interpolation.
    times = np.arange(1, 41) / 10
    curve = gtfk.Curve(times, [bond(0, t, 0.04) for t in times])
    table = gtfk.BondTable(gtfk.CIR(a, b, sigma), 0.04, 4, curve, vol_scale=SCALE, tol=1e-7)
    y = np.array([0.025, 0.04, 0.06])
    for t, maturity in ((0.3, 2.0), (1.0, 4.0), (3.0, 3.9)):
        np.testing.assert_allclose(table.bond(t, maturity, y), bond(t, maturity, y), atol=1e-7)


@pytest.mark.parametrize("model", [gtfk.Garch(0.2, 1, 0.4), gtfk.BlackKarasinski(0.2, 0, 0.5)])
def test_a_diffusion_scales_as_its_built_in_twin(model):
    ours, twin = (
        gtfk.bond_option(FittedModel(each, 1.0, CURVE, vol_scale=SCALE), 2, 6, 0.88, tol=1e-7)
        for each in (model, as_diffusion(model))
    )
    assert ours == pytest.approx(twin, rel=1e-6)


def test_a_bermudan_matches_quantlibs_gsr(peer):
    dates = [datetime.date(2026, 3, 11), datetime.date(2028, 3, 20), datetime.date(2030, 1, 1)]
    levels = [0.013, 0.006, 0.015, 0.009]
    sigma = mc.piecewise(TODAY, dict(zip([*dates, "20Y"], levels, strict=True)))
    quotes = [ql.makeQuoteHandle(level) for level in levels], [ql.makeQuoteHandle(A)]
    gaussian = ql.Gsr(peer.discount, [to_ql(date) for date in dates], *quotes, 12.0)
    ours, theirs = bermudan(peer, 2)
    expected = peer.price(theirs, ql.Gaussian1dSwaptionEngine(gaussian, 256, 8.0))
    assert npv(ours, FittedModel.hull_white(CURVES["discount"], A, sigma)) == option(expected)


@pytest.mark.parametrize("build", [FittedModel.black_karasinski, FittedModel.garch])
def test_exposures_against_short_steps(build):
    sigma = mc.piecewise(TODAY, {day(60): 0.2, day(300): 0.7, day(520): 0.1, day(900): 0.4})
    theirs = mc.piecewise(TODAY, {day(130): 1.0, day(400): 0.3, day(900): 0.8})
    world = market(
        build(CURVE, 0.2, sigma),
        build(gtfk.Curve.flat(0.1), 0.1, theirs),
        correlations={("IR:EUR", "CR:A"): 0.6},
    )
    book, days, paths = [swap(start=day(40), end="3Y", float_months=12)], range(90, 900, 90), 10**5
    slow = simulate_set(world, book, list(days), paths, seed=2)
    result = value(world, book, dates=[day(k) for k in days], paths=2**16)
    gain = slow["IR:EUR"] * np.maximum(slow["value"], 0)
    losses = 0.6 * (-np.diff(slow["CR:A"], axis=0) * gain[1:]).sum(axis=0)
    for samples, found in ((gain, result.epe), (losses, result.cva)):
        allowed = 4 * samples.std(axis=-1) / paths**0.5 + 0.01
        np.testing.assert_array_less(np.abs(samples.mean(axis=-1) - found), allowed)


@pytest.mark.parametrize("model", [gtfk.CIR(0.3, 0.04, 0.08), gtfk.CEV(0.2, 0.04, 0.2, 0.8)])
def test_paths_of_tabulated_models_keep_the_curve(model):
    both = market(*(FittedModel(model, 0.03, each, vol_scale=SCALE) for each in (CURVE, HAZARDS)))
    paths = mc.simulate(both, ["1Y", "2Y", "5Y"], paths=2**16, maturities=[day(3650)])
    for name, curve in (("IR:EUR", CURVE), ("CR:A", HAZARDS)):
        samples = paths[name].discount * paths[name].bonds[:, :, 0]
        allowed = 4 * samples.std(axis=0) / 2**8 + 1e-8
        np.testing.assert_array_less(np.abs(samples.mean(axis=0) - curve.value(10)), allowed)


def test_steps_that_have_ended_are_dropped():
    assert mc.piecewise(TODAY, {day(-9): 0.1, day(0): 0.2, day(73): 0.3}) == Piecewise([0.2], [0.3])
    assert mc.piecewise(TODAY, {day(-9): 0.1, day(-20): 0.2}).values == (0.1,)


def test_initial_margin_follows_the_volatility_of_its_date():
    flow = mc.Cashflow(id="zero", amount=1, date=day(3650))
    csa = mc.Csa(initial_margin_quantile=0.99)
    world, days = market(FittedModel.hull_white(CURVE, 0.1, GAUSSIAN)), [0, 300, 700, 1500]
    found = value(world, [flow], csa, dates=list(map(day, days[1:]))).initial_margin
    t, period = np.array(days) / 365, 14 / 365
    spread = GAUSSIAN(t) * duration(10 - t - period) * duration(period, 0.2) ** 0.5
    # Interest lowers the margin, down to 0. Its rate is normal in the flow's forward measure.
    variance = np.array([integral(lambda s, u=u: np.exp(0.2 * (s - u)), u) for u in t])
    z = stats.norm.ppf(np.arange(0.5, 10_000) / 10_000)[:, None]
    rates = CURVE.forward(t) - variance * duration(10 - t) + variance**0.5 * z
    fall = rates * period - stats.norm.ppf(0.99) * spread - spread**2 / 2
    expected = CURVE.value(10) * np.maximum(-np.expm1(fall), 0).mean(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.003)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Piecewise([1, 1], [0.1, 0.2]), "must differ"),
        (lambda: Piecewise([1, 2], [0.1, -0.2]), r"values\[1\] must be at least 0"),
        (lambda: mc.piecewise(TODAY, {"1Y": 0.2, "12M": 0.3}), "end on the same day"),
        (lambda: gtfk.BondTable(gtfk.Garch(0.1, 1, 1), 1, 1, vol_scale=SCALE), "give a curve"),
    ],
)
def test_impossible_steps_are_named(call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call()
