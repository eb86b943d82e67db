"""Options on exchange rates and assets: closed forms, nested simulation, ORE, and calibration."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import gtfk
import gtfk_mc as mc
import run_case
from gtfk import FittedModel, Piecewise
from nested_options import simulated_call
from support import CURVE, TESTS, TODAY, day, load_case, market, value

CURVES = {"EUR": CURVE, "USD": gtfk.Curve.flat(0.045), "GBP": gtfk.Curve.flat(0.04)}
RATES = {"EUR": (0.03, 0.01), "USD": (0.1, 0.015), "GBP": (0.0, 0.008)}
VOLS = {
    "FX:USD": Piecewise([0.5, 3, 4], [0.14, 0.08, 0.11]),
    "FX:GBP": Piecewise([1], [0.09]),
    "PRICE:Oil": Piecewise([2, 3], [0.3, 0.2]),
}
CORRELATIONS = {
    ("IR:EUR", "IR:USD"): 0.4,
    ("IR:EUR", "FX:USD"): -0.2,
    ("IR:USD", "FX:USD"): 0.3,
    ("FX:USD", "FX:GBP"): 0.5,
    ("IR:GBP", "IR:USD"): 0.3,
    ("PRICE:Oil", "IR:USD"): 0.2,
    ("PRICE:Oil", "FX:USD"): -0.3,
}
MODELS = {name: FittedModel.hull_white(CURVES[name], *RATES[name]) for name in CURVES}
GAUSSIAN = market(
    MODELS["EUR"],
    foreign={name: MODELS[name] for name in ("USD", "GBP")},
    fx={"USD": mc.Fx(0.9, VOLS["FX:USD"]), "GBP": mc.Fx(1.2, VOLS["FX:GBP"])},
    assets={"Oil": mc.Asset(75, VOLS["PRICE:Oil"], currency="USD", yields=0.02)},
    correlations=CORRELATIONS,
)
SPOTS = {"EUR": 1.0, "USD": 0.9, "GBP": 1.2}


def deviation(bought, sold, expiry, delivery, vols=VOLS):
    """That of the logarithm of a forward price, in the Gaussian market."""

    def loadings(name, t):
        if name == "Oil":
            return {"PRICE:Oil": vols["PRICE:Oil"](t), "FX:USD": vols["FX:USD"](t)}
        a, sigma = RATES[name]
        bond = {f"IR:{name}": -sigma * (-np.expm1(-a * (delivery - t)) / a if a else delivery - t)}
        return bond | ({} if name == "EUR" else {f"FX:{name}": vols[f"FX:{name}"](t)})

    def variance(t):
        terms = [*loadings(bought, t).items(), *((k, -x) for k, x in loadings(sold, t).items())]
        return sum(
            x * y * (k == m or CORRELATIONS.get((k, m), 0) + CORRELATIONS.get((m, k), 0))
            for k, x in terms
            for m, y in terms
        )

    jumps = {t for each in vols.values() for t in each.times if t < expiry}
    return np.sqrt(quad(variance, 0, expiry, points=sorted(jumps))[0])


def black(got, given, deviation):
    d = np.log(got / given) / deviation + deviation / 2
    return got * norm.cdf(d) - given * norm.cdf(d - deviation)


def option(days, sold=0.88e6, pair=("USD", "EUR"), id="O", **terms):
    amounts = {"buy_amount": 1e6, "sell_amount": sold}
    return mc.FxOption(
        id=id, date=day(days), buy_currency=pair[0], sell_currency=pair[1], **amounts, **terms
    )


@pytest.mark.parametrize("pair", [("USD", "EUR"), ("EUR", "USD"), ("GBP", "USD")], ids="/".join)
def test_fx_options_under_hull_white(pair):
    trades, right = [], []
    for days, wait in ((1, 0), (30, 2), (500, 0), (1830, 20), (7300, 2)):
        got, given = (1e6 * SPOTS[x] * CURVES[x].value(days / 365) for x in pair)
        width = deviation(*pair, (days - wait) / 365, days / 365)
        for strike in got / given * np.exp(width * np.array([-1.5, 0, 1])):
            trades.append(option(days, 1e6 * strike, pair, len(trades), expiry=day(days - wait)))
            right.append(black(got, strike * given, width))
    found = value(GAUSSIAN, trades, paths=2, dates="2Y").trade_npv
    assert list(found.values()) == pytest.approx(right, abs=1)


@pytest.mark.parametrize("right", ["call", "put"])
def test_a_foreign_commodity_under_hull_white(right):
    terms = {"asset": "Oil", "quantity": 1e4, "price": 80, "date": day(1460)}
    trades = [mc.AssetOption(id="O", right=right, **terms), mc.AssetForward(id="F", **terms)]
    oil, cash = 9e3 * 75 * np.exp(-0.08), 9e3 * 80 * CURVES["USD"].value(4)
    sides = (oil, cash) if right == "call" else (cash, oil)
    expected = {"O": black(*sides, deviation("Oil", "USD", 4, 4)), "F": oil - cash}
    assert value(GAUSSIAN, trades, paths=2).trade_npv == pytest.approx(expected, abs=1)


def test_forward_prices_give_the_yields():
    forwards = {day(180): 77.0, day(700): 71.5}
    oil = mc.Asset(75, 0.3, yields=mc.yield_curve(TODAY, 75, forwards, CURVE))
    trades = [
        mc.AssetForward(id=str(date), asset="Oil", quantity=1e4, price=price, date=date)
        for date, price in forwards.items()
    ]
    found = value(market(assets={"Oil": oil}), trades, paths=2).trade_npv
    assert list(found.values()) == pytest.approx([0, 0], abs=1e-6)


def positive(sigma):
    return market(
        FittedModel.black_karasinski(CURVE, 0.05, sigma),
        foreign={"USD": FittedModel.garch(CURVES["USD"], 0.05, sigma)},
        fx={"USD": mc.Fx(0.9, 0.1)},
        correlations=dict(list(CORRELATIONS.items())[:3]),
    )


def test_values_on_paths_under_positive_rates_against_nested_simulation(tmp_path):
    world, options = positive(0.3), {"paths": 64, "sampler": "pseudo"}
    book = mc.NettingSet("set", "A", [option(2920, 0.8e6)])
    result = mc.xva(world, book, dates=[day(1095)], default_time="dates", cube=tmp_path, **options)
    assert "approximate" not in str(result.warnings)
    values = np.load(tmp_path / "cube.npy")["value"][0]
    paths = mc.simulate(world, [day(1095)], **options)
    for path, date in ((0, 0), *((k, 1) for k in np.argsort(values[:, 1])[[16, 32, 48, 63]])):
        *states, spot = (paths[x].state[path, date] for x in ("IR:EUR", "IR:USD", "FX:USD"))
        terms = list(world.rates.values()), 0.1, (0.4, -0.2, 0.3), 3 * date, 8, states, spot
        (right,), (error,) = simulated_call(*terms, np.array([0.8]))
        assert error < 0.003 * right
        assert values[path, date] / 1e6 == pytest.approx(right, abs=3 * error + 0.003 * right)


def test_a_long_option_under_volatile_positive_rates_warns():
    book = mc.NettingSet("set", "A", [option(5000)])
    (warning,) = mc.xva(positive(0.4), book, paths=256, dates="1Y", default_time="dates").warnings
    assert "USD in EUR runs to 2038-09-24" in warning


@pytest.mark.parametrize("default_time", ["dates", "daily"])
def test_a_sold_option_is_never_an_asset_and_a_bought_one_is_worth_its_price(default_time):
    options = {"dates": [day(k) for k in (1, 200, 395, 398, 399)], "default_time": default_time}
    sold, bought = (
        value(positive(0.3), [option(400, position=x)], paths=2**18, **options)
        for x in ("short", "long")
    )
    assert sold.cva == sold.epe.max() == 0
    assert (np.abs(bought.epe - bought.npv) <= 4 * bought.epe_error + 5).all()
    assert bought.epe_error.max() < 0.002 * bought.npv


@pytest.mark.parametrize(
    ("name", "dates"), [("hedged_fx_option", 21), ("fx_option", 13), ("resetting_swap", 21)]
)
def test_exposures_against_ore(name, dates):
    """bench/ore_exposures.py ran it, and says why its regression counts for three years only."""
    ore = json.loads((TESTS / "reference" / "ore_exposures.json").read_text())[name]
    found = run_case.value_case(load_case("e_fx_xccy")[0] | ore["case"], 2**18)
    for profile in ("epe", "ene"):
        allowed = 0.005 * max(ore["epe"][1:])
        assert found[profile][1:dates] == pytest.approx(ore[profile][1:dates], abs=allowed)


QUOTES = {day(182): 0.095, day(730): 0.09, day(3650): 0.12}


def test_a_calibrated_volatility_allows_for_the_rates():
    fitted = mc.calibrate_vol(GAUSSIAN, "USD", QUOTES).vol
    for date, quote in QUOTES.items():
        years = (date - TODAY).days / 365
        width = deviation("USD", "EUR", years, years, {"FX:USD": fitted})
        assert width / years**0.5 == pytest.approx(quote, abs=2e-6)
    with pytest.raises(gtfk.InputError, match="own volatilities already give more"):
        mc.calibrate_vol(GAUSSIAN, "USD", {"20Y": 0.02})


def test_vega_by_quote_is_the_change_after_calibrating_again():
    def calibrated(rise):
        quotes = QUOTES | {day(730): 0.09 + rise}
        return replace(world, fx={"USD": mc.calibrate_vol(world, "USD", quotes)})

    world, trades = positive(0.25), [option(1000)]
    options = {"paths": 4096, "dates": "3M", "default_time": "dates"}
    risk = mc.risk(calibrated(0), mc.NettingSet("set", "A", trades), kinds=["vol_quote"], **options)
    up, down = (value(calibrated(x), trades, **options).cva for x in (0.001, -0.001))
    assert risk.select("vol_quote", "FX:USD")[1].cva == pytest.approx(5 * (up - down), rel=0.02)


def test_past_fixings_settle_forwards_options_and_resets():
    fixings = {"USD/EUR": {day(-1): 0.95}}
    world = replace(GAUSSIAN, fixings=fixings)
    amounts = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 9e5}
    legs = {"start": day(-364), "end": day(366), "months": 12, "notional": 9e5, "side": "receiver"}
    reset = {"reset_currency": "USD", "reset_amount": 1e6, "reset_lag": 2, "exchanges": "end"}
    trades = [
        mc.Ndf(id="ndf", date=day(1), fixing_date=day(-1), **amounts),
        option(1, 9e5, id="cash", expiry=day(-1), settlement="cash"),
        option(1, 9.2e5, id="physical", expiry=day(-1)),
        option(1, 9.6e5, id="lapsed", expiry=day(-1)),
        mc.Leg(id="reset", **legs, **reset, spread=0.01),
    ]
    with pytest.raises(gtfk.InputError, match=r"USD/EUR|EUR/USD"):
        value(GAUSSIAN, trades[:1])
    world = replace(world, fixings=fixings | {"EUR-12M": {day(-364): 0.02}})
    euro, dollar = (CURVES[x].value(1 / 365) for x in ("EUR", "USD"))
    expected = {"ndf": 5e4 * euro, "cash": 5e4 * euro, "physical": 9e5 * dollar - 9.2e5 * euro}
    expected |= {"lapsed": 0, "reset": 9e5 * 1.03 * euro + 9.5e3 * CURVE.value(366 / 365)}
    assert value(world, trades, paths=2).trade_npv == pytest.approx(expected, abs=1e-6)


def test_cash_follows_the_spot_of_its_fixing_and_not_the_forward_to_its_payment():
    gas = mc.Asset(4.5, 0.5, yields=mc.yield_curve(TODAY, 4.5, {day(30): 4.5, day(58): 3.8}, CURVE))
    still = market(foreign={"USD": CURVES["USD"]}, fx={"USD": mc.Fx(0.9, 0.1)}, assets={"Gas": gas})
    terms = {"asset": "Gas", "quantity": 1, "price": 4.5, "right": "call", "settlement": "cash"}
    call = mc.AssetOption(id="call", expiry=day(30), date=day(58), **terms)
    amounts = {"buy_currency": "USD", "buy_amount": 1, "sell_currency": "EUR", "sell_amount": 0.8}
    # It fixes on a Friday, for the Tuesday.
    ndf = mc.Ndf(id="ndf", fixing_date=day(30), date=day(58), **amounts)
    paid, forward = (
        CURVE.value(58 / 365),
        0.9 * CURVES["USD"].value(34 / 365) / CURVE.value(34 / 365),
    )
    at_the_money = 4.5 * (2 * norm.cdf(0.25 * (30 / 365) ** 0.5) - 1)
    found = value(still, [call, ndf], paths=2).trade_npv
    assert found == pytest.approx(
        {"call": paid * at_the_money, "ndf": paid * (forward - 0.8)}, 1e-5
    )
