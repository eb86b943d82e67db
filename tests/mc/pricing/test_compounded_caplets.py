"""Caps and floors on a compounded overnight rate."""

import dataclasses
from itertools import pairwise

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from brute_force import Process
from hull_white import HullWhite
from support import CURVE, anniversaries, day, market, swap, value

NOTIONAL = 1e8
MODELS = {
    "hull_white": gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01),
    "black_karasinski": gtfk.FittedModel.black_karasinski(CURVE, 0.1, 0.5),
    "garch": gtfk.FittedModel.garch(CURVE, 0.2, 0.4, 0.01),
}


def strip(side, start, strike, years=2, months=3, **terms):
    """The strike is in ACT/365, as the references' times are. The index counts ACT/360."""
    kind, strike = mc.Cap if side > 0 else mc.Floor, strike * 360 / 365
    terms |= {"notional": NOTIONAL, "start": start, "end": f"{years}Y", "float_months": months}
    return kind(id=kind.__name__, strike=strike, overnight=True, **terms)


def caplets(model, times, strike, side):
    return NOTIONAL * np.array(
        [model.compounded_caplet(a, b, 1 + strike * (b - a), side) for a, b in pairwise(times)]
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_price_under_hull_white(seed):
    rng = np.random.default_rng(seed)
    sigma = rng.choice([2e-4, 0.002, 0.01, 0.03])
    steps = gtfk.Piecewise([0.4, 1.1, 3], sigma * np.array([1, 0.4, 0.8]))
    model = HullWhite(CURVE, rng.choice([-0.05, 0, 0.05, 1]), steps if seed % 3 == 0 else sigma)
    start, months = day(int(rng.choice([0, 2, 40, 700]))), int(rng.choice([1, 3, 12]))
    strike, side = rng.choice([0.0202, 0.0352]) + sigma * rng.uniform(-1, 1), rng.choice([1, -1])
    trade = strip(side, start, strike, months=months)
    found = value(market(model.fitted), [trade], paths=256, dates=rng.choice(["1M", "3M"])).npv
    right = caplets(model, anniversaries(start, 2, months), strike, side).sum()
    assert found == pytest.approx(right, rel=5e-4, abs=1e-7 * NOTIONAL)


@pytest.mark.parametrize("days_left", [1, 10, 200])
def test_a_running_caplet_takes_its_fixings_into_the_strike(days_left):
    model, past = HullWhite(CURVE, 0.03, 0.01), 365 - days_left
    fixings = {"ON": {day(-k): 0.0201 for k in range(1, past + 1)}}
    trade = dataclasses.replace(strip(1, day(-past), 0.0205, 1, 12, index="ON"), end=day(days_left))
    indices = {"ON": mc.Index(currency="EUR", calendar="none", day_count="ACT/360", overnight=True)}
    found = value(market(model.fitted, fixings=fixings, indices=indices), [trade], paths=256).npv
    accrued = (1 + 0.0201 / 360) ** past
    years = (trade.end - trade.start).days / 365
    right = model.compounded_caplet(0, days_left / 365, (1 + 0.0205 * years) / accrued, 1)
    assert found == pytest.approx(NOTIONAL * accrued * right, rel=5e-4, abs=1)


@pytest.mark.parametrize("build", [gtfk.FittedModel.black_karasinski, gtfk.FittedModel.garch])
@pytest.mark.parametrize(("months", "sigma", "far"), [(3, 0.6, 0.03), (12, 0.19, 0.0245)])
def test_the_price_against_short_steps(build, months, sigma, far):
    model, times = build(CURVE, 0.1, sigma), anniversaries(day(45), 1, months)
    paths, strikes, rng = 200_000, np.array([0.021, far]), np.random.default_rng(0)
    rates, payoffs = Process(model, 1.2, 2 * paths), np.zeros((2, 2 * paths))
    for start, end in pairwise([0, *times]):
        opening = rates.discount.copy()
        for first, last in pairwise(
            np.union1d(np.linspace(start, end, 25), np.clip(1, start, end))
        ):
            normals = rng.standard_normal(paths)
            rates.step(first, last, np.append(normals, -normals))
        if start:
            struck = 1 + strikes[:, None] * (end - start)
            payoffs += np.maximum(opening - struck * rates.discount, 0)
    for own, strike in zip(payoffs, strikes, strict=True):
        pairs = NOTIONAL * own.reshape(2, -1).mean(axis=0)
        book = mc.NettingSet("set", "A", [strip(1, day(45), strike, 1, months)])
        result, error = mc.xva(market(model), book, paths=256), pairs.std() / np.sqrt(paths)
        assert error < 0.005 * result.npv
        assert result.npv == pytest.approx(pairs.mean(), abs=3 * error + 0.003 * result.npv)


@pytest.mark.parametrize(
    ("name", "months", "end", "warned"),
    [
        ("black_karasinski", 3, "3M", True),
        ("black_karasinski", 12, "3Y", True),
        ("black_karasinski", 3, "1Y", False),
        ("hull_white", 3, "3M", False),
    ],
)
def test_a_few_periods_alone_get_a_warning_under_a_positive_model(name, months, end, warned):
    trade = dataclasses.replace(strip(1, day(2), 0.03, 1, months), end=end)
    result = mc.xva(market(MODELS[name]), mc.NettingSet("set", "A", [trade]), paths=256)
    assert [each[:36] for each in result.warnings] == [
        "trade Cap has few compounded periods"
    ] * warned


@pytest.mark.parametrize(("name", "months"), [("hull_white", 12), *((name, 3) for name in MODELS)])
@pytest.mark.parametrize("dates", ["1W", "1M", "3M"])
def test_the_epe_of_a_lone_caplet_is_its_price_until_it_pays(name, months, dates):
    caplet = strip(1, day(50), 0.021, 1, months)
    caplet = dataclasses.replace(caplet, end=day(50 + 30 * months))
    result = value(market(MODELS[name]), [caplet], dates=dates, paths=2**18)
    live = np.array(result.dates) < caplet.end
    assert result.epe_error.max() < 0.002 * result.npv
    assert (np.abs(result.epe - result.npv) < 4 * result.epe_error + 0.003 * result.npv)[live].all()
    assert not result.epe[~live].any()
    assert not result.ene.any()


@pytest.mark.parametrize(("side", "strike"), [(1, 0.1), (-1, 0.055)])
def test_so_is_that_of_a_far_caplet_under_hull_white(side, strike):
    rates = market(gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.077), 0.01, 0.03))
    result = value(rates, [strip(side, day(0), strike, 1, 12)], dates="1M", paths=2**18)
    gaps = np.abs(result.epe - result.npv)[:-1]
    assert (gaps < 4 * result.epe_error[:-1] + 0.003 * result.npv).all()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("csa", [None, mc.Csa(mpor_days=20, mpor_flows="stopped")])
def test_a_cap_less_a_floor_is_the_swap_on_every_path(name, csa):
    terms = {"start": day(20), "end": "2Y", "notional": NOTIONAL, "fixed_months": 3}
    hedge = swap(side="receiver", overnight=True, **terms)
    collar = [strip(1, day(20), 0.03), strip(-1, day(20), 0.03, position="short")]
    alone, hedged = (
        value(market(MODELS[name]), trades, csa, dates="2W", pfe_quantile=0.99)
        for trades in (collar, [*collar, hedge])
    )
    assert alone.epe.max() > 1e4
    assert max(hedged.pfe.max(), hedged.ene.max()) < 3e-6 * NOTIONAL


def test_calibration_to_overnight_caps_returns_the_volatility():
    """Without mean reversion, a rate's normal volatility is the short rate's, in its day count."""
    quotes = [
        mc.VolQuote(type="cap", tenor=f"{years}Y", normal_vol=0.008, overnight=True)
        for years in (1, 2, 5)
    ]
    found = mc.calibrate(market(), quotes, model="hull_white", a=0.0)
    assert found.sigma == pytest.approx(0.008 * 365 / 360, rel=0.01)
