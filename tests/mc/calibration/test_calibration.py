"""Models from option quotes and from histories."""

import dataclasses
import json
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import gtfk
import gtfk_mc as mc
from gtfk_mc._dates.days import date_or_tenor
from quantlib_peer import ACTUAL, CURVES, NOTIONAL, SIGMA, SWAP, A, npv, to_ql
from support import TODAY, edit, market

WORLD = market(CURVES["discount"])
CAP = {"calendar": "TARGET", "float_months": 6, "float_day_count": "ACT/360"}
EURO = CAP | {"fixed_day_count": "30E/360"}
PAIRS = [(1, 2), (1, 9), (3, 5), (5, 5), (7, 2)]
STRIP = [0.0098, 0.0101, 0.0099, 0.0096, 0.0094, 0.0091, 0.0089, 0.0088, 0.0086, 0.0085]


def dates(expiry, tenor, lag=0):
    day = ql.TARGET().adjust(to_ql(date_or_tenor("", f"{expiry}Y", TODAY)), ql.ModifiedFollowing)
    start = ql.TARGET().advance(day, lag, ql.Days).to_date()
    return day, start, date_or_tenor("", f"{tenor}Y", start)


def swaption(peer, expiry, tenor, moneyness=0.0, lag=0, curve="discount"):
    day, start, end = dates(expiry, tenor, lag)
    swap = peer.swap(start, end, 0.03, curve=curve)
    swap.setPricingEngine(ql.DiscountingSwapEngine(peer.discount))
    strike = swap.fairRate() + moneyness
    return ql.Swaption(peer.swap(start, end, strike, curve=curve), ql.EuropeanExercise(day)), strike


def measured(peer, instrument, price, measure):
    if measure == "price":
        return {"price": price / NOTIONAL}
    kind, guess = (ql.Normal, 0.01) if measure == "normal_vol" else (ql.ShiftedLognormal, 0.3)
    shift = 0.02 * (measure == "shifted")
    vol = instrument.impliedVolatility(price, peer.discount, guess, 1e-12, 99, 1e-5, 2, kind, shift)
    return {"lognormal_vol": vol, "shift": shift} if shift else {measure: vol}


def swaption_quotes(peer, engine, measure, moneyness=0.0):
    for expiry, tenor in PAIRS:
        theirs, strike = swaption(peer, expiry, tenor, moneyness)
        level = measured(peer, theirs, peer.price(theirs, engine), measure)
        strike = strike if moneyness else None
        yield mc.VolQuote(expiry=f"{expiry}Y", tenor=f"{tenor}Y", strike=strike, **level, **EURO)


@pytest.mark.parametrize(
    ("measure", "moneyness"),
    [("normal_vol", 0), ("lognormal_vol", -0.01), ("shifted", 0.01), ("price", -0.005)],
)
def test_hull_white_from_quantlibs_swaptions(peer, measure, moneyness):
    quotes = swaption_quotes(peer, ql.JamshidianSwaptionEngine(peer.model), measure, moneyness)
    found = mc.calibrate(WORLD, quotes, "hull_white")
    assert (found.a, found.sigma) == pytest.approx((A, SIGMA), rel=1e-3)


@pytest.mark.parametrize("measure", ["normal_vol", "lognormal_vol"])
def test_hull_white_from_quantlibs_caps(peer, measure):
    quotes, first = [], date_or_tenor("", "6M", TODAY)
    index = ql.IborIndex(
        "T", ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ACTUAL
    ).clone(peer.discount)
    for tenor, strike in (("2Y", 0.03), ("5Y", 0.02), ("10Y", 0.04)):
        schedule = peer.schedule(first, date_or_tenor("", tenor, TODAY), 6)
        cap = ql.Cap(ql.IborLeg([NOTIONAL], schedule, index), [strike])
        price = peer.price(cap, ql.AnalyticCapFloorEngine(peer.model))
        level = measured(peer, cap, price, measure)
        quotes.append(mc.VolQuote(type="cap", tenor=tenor, strike=strike, **level, **CAP))
    found = mc.calibrate(WORLD, quotes, "hull_white")
    assert (found.a, found.sigma) == pytest.approx((A, SIGMA), rel=1e-3)


def test_black_karasinski_from_quantlibs_tree(peer):
    """The tree's own prices are within about 0.1%."""
    engine = ql.TreeSwaptionEngine(ql.BlackKarasinski(peer.discount, 0.08, 0.35), 500)
    found = mc.calibrate(WORLD, swaption_quotes(peer, engine, "lognormal_vol"), "black_karasinski")
    assert found.a == pytest.approx(0.08, abs=0.001)
    assert found.sigma == pytest.approx(0.35, rel=0.004)


@pytest.mark.parametrize("model", ["hull_white", "black_karasinski", "garch"])
def test_a_coterminal_strip_is_repriced_to_a_hundredth_of_a_basis_point(peer, model):
    terms = EURO | {"spot_lag": 2}
    quotes = [
        mc.VolQuote(expiry=f"{k}Y", tenor=f"{11 - k}Y", normal_vol=vol, **terms)
        for k, vol in enumerate(STRIP, 1)
    ]
    projected = dataclasses.replace(WORLD, projections={"EUR-6M": CURVES["6M"]})
    found = mc.calibrate(projected, quotes, model, a=0.05, piecewise=True)
    assert [each.model for each in found.quotes] == pytest.approx(STRIP, abs=1e-6)
    assert len(set(found.sigma.values())) == 10
    for k, vol in enumerate(STRIP, 1):
        theirs, strike = swaption(peer, k, 11 - k, lag=2, curve="6M")
        day, start, end = dates(k, 11 - k, 2)
        terms = {"start": start, "end": end, "exercise_dates": [day.to_date()], **SWAP}
        ours = mc.Swaption(id="S", side="payer", fixed_rate=strike, **terms)
        implied = measured(peer, theirs, npv(ours, found.fitted, basis=True), "normal_vol")
        assert implied["normal_vol"] == pytest.approx(vol, abs=1e-6)


def test_steps_of_sigma_from_quantlibs_gsr(peer):
    levels, ends = [0.012, 0.007, 0.01, 0.009], [dates(k, 1)[0] for k in (1, 3, 5)]
    handles = [ql.makeQuoteHandle(level) for level in levels], [ql.makeQuoteHandle(A)]
    engine = ql.Gaussian1dSwaptionEngine(ql.Gsr(peer.discount, ends, *handles, 12.0), 256, 8.0)
    quotes = swaption_quotes(peer, engine, "normal_vol")
    found = mc.calibrate(WORLD, quotes, "hull_white", piecewise=True)
    assert found.a == pytest.approx(A, rel=5e-3)
    assert list(found.sigma.values()) == pytest.approx(levels, rel=2e-3)


def gaussian_cds_option(expiry, maturity, strike, a, sigma, hazard, rate):
    """QuantLib's CDS on the closed-form survival curve of each state, summed over the states."""
    t, years = (expiry - to_ql(TODAY)) / 365, np.arange(0, 2600, 20)
    variance = sigma**2 * -np.expm1(-2 * a * t) / (2 * a)
    duration = -np.expm1(-a * years / 365) / a
    ql.Settings.instance().evaluationDate = expiry
    discount = ql.YieldTermStructureHandle(ql.FlatForward(expiry, rate, ql.Actual365Fixed()))
    cds = ql.MakeCreditDefaultSwap(maturity, strike)
    states, values = np.linspace(-5, 5, 41), []
    for z in states:
        log = -hazard * years / 365 - duration * z * variance**0.5 - duration**2 * variance / 2
        days = [expiry + int(k) for k in years]
        curve = ql.SurvivalProbabilityCurve(days, list(np.exp(log)), ql.Actual365Fixed())
        handle = ql.DefaultProbabilityTermStructureHandle(curve)
        cds.setPricingEngine(ql.MidPointCdsEngine(handle, 0.4, discount))
        values.append(cds.NPV())
    fine = np.linspace(-5, 5, 4001)
    payoff = np.maximum(np.polyval(np.polyfit(states, values, 6), fine), 0)
    return float(np.exp(-(hazard + rate) * t) * payoff @ stats.norm.pdf(fine) / 400)


@pytest.mark.usefixtures("peer")
def test_an_intensity_from_cds_options():
    world, quotes = market(gtfk.Curve.flat(0.03), gtfk.Curve.flat(0.05)), []
    for expiry, maturity in (("2025-04-16", "2030-06-20"), ("2026-01-21", "2028-12-20")):
        pair = [ql.DateParser.parseISO(each) for each in (expiry, maturity)]
        price = gaussian_cds_option(*pair, 0.031, 0.2, 0.008, 0.05, 0.03)
        terms = {"expiry": expiry, "tenor": maturity, "strike": 0.031, "price": price}
        quotes.append(mc.VolQuote(type="cds_option", **terms))
    for quote in quotes:
        found = mc.calibrate(world, [quote], "hull_white", factor="CR:A", a=0.2)
        assert found.sigma == pytest.approx(0.008, rel=0.005)


@pytest.mark.parametrize("model", ["black_karasinski", "garch"])
def test_without_mean_reversion_a_short_cds_option_shows_sigma(model):
    quote = mc.VolQuote(type="cds_option", expiry="1M", tenor="1Y", lognormal_vol=0.6)
    found = mc.calibrate(market(theirs=gtfk.Curve.flat(0.01)), [quote], model, factor="CR:A", a=0)
    assert found.sigma == pytest.approx(0.6, rel=0.01)


def spread_history(a, sigma, hazard, count=2500):
    """Daily 5Y spreads of a Gaussian intensity with no discounting, from its closed form."""
    decay, states = np.exp(-a / 250), [0.0]
    for z in np.random.default_rng(4).standard_normal(count):
        states.append(decay * states[-1] + z * sigma * np.sqrt((1 - decay**2) / (2 * a)))
    years = np.linspace(0, 4.93, 200)
    survival = np.exp(-hazard * years + np.outer(states, np.expm1(-a * years) / a))
    annuity = np.trapezoid(survival, years) * 365 / 360
    return 0.6 * (1 - survival[:, -1]) / annuity, np.arange(count + 1) / 250


def test_an_intensity_from_its_spreads_history():
    world = market(gtfk.Curve.flat(0.0), gtfk.Curve.flat(0.04))
    spreads, times = spread_history(0.3, 0.008, 0.04)
    found = mc.calibrate_to_history(world, spreads, times, "hull_white", factor="CR:A", a=0.3)
    assert found.sigma == pytest.approx(0.008, rel=3 / (2 * times.size) ** 0.5)
    found = mc.calibrate_to_history(world, spreads, times, "garch", factor="CR:A", a=0.3)
    assert found.sigma == pytest.approx(0.008 / 0.04, rel=0.15)
    with pytest.raises(gtfk.InputError, match="check their unit"):
        mc.calibrate_to_history(world, 100 * spreads, times, "garch", factor="CR:A")


def test_quotes_that_no_sigma_can_match_get_a_warning(caplog):
    pairs = (("1Y", 0.015), ("2Y", 0.004))
    quotes = [mc.VolQuote(expiry=expiry, tenor="5Y", normal_vol=vol) for expiry, vol in pairs]
    found = mc.calibrate(WORLD, quotes, "hull_white", a=0.02, piecewise=True)
    assert found.quotes[0].model == pytest.approx(0.015, rel=1e-4)
    assert "a poor fit: 1 of 2" in caplog.text


def test_a_quote_out_of_reach_spoils_no_other(caplog):
    pairs = (("1Y", 0.0075), ("2Y", 0.0075), ("10Y", 0.012))
    quotes = [mc.VolQuote(expiry=expiry, tenor="10Y", normal_vol=vol) for expiry, vol in pairs]
    found = mc.calibrate(WORLD, quotes, "garch", a=0.05, piecewise=True)
    assert [each.model for each in found.quotes[:2]] == pytest.approx([0.0075] * 2, abs=1e-6)
    assert "1 of 3 volatilities" in caplog.text


def test_a_fixing_a_rounding_error_from_a_node():
    world = mc.Market(asof="2021-03-15", currency="EUR", rates={"EUR": gtfk.Curve.flat(0.02)})
    quote = mc.VolQuote(type="cap", tenor="4Y", lognormal_vol=0.2)
    assert mc.calibrate(world, [quote], "garch", a=0).sigma == pytest.approx(0.2, rel=0.02)


def test_the_printed_block_goes_into_the_run_file(command, demo, caplog):
    text = (demo / "run.toml").read_text()
    old = text[text.index("[rates.USD]") : text.index("[counterparties.RadioShack]")]
    edit(demo / "run.toml", "sigma = 0.25", "")
    words = "calibrate", demo, demo / "swaptions.csv", "--a", 0.05, "--piecewise"
    printed = command(*words, "--out", demo / "block.toml")
    assert tomllib.loads(printed) == tomllib.loads((demo / "block.toml").read_text())
    assert printed.count("+0.00bp") == 9
    summary = json.loads(command(*words, "--json"))
    (demo / "run.toml").write_text(text.replace(old, printed))
    fitted = mc.load_run(demo).market.rates["USD"]
    levels = fitted.model.sigma * np.array(fitted.vol_scale.values)
    assert levels == pytest.approx(list(summary["sigma"].values()), rel=1e-9)
    assert fitted.shift == 0.01
    assert "RadioShack" in command("xva", demo)
    assert not caplog.text


def test_a_grid_reads_as_its_rows(command, demo):
    (demo / "grid.csv").write_text("Expiry;2 Yr;10Y\n1Y;31%;29,5%\n5Y;30%;\n")
    rows = "expiry,tenor,strike,lognormal_vol\n1Y,2Y,ATM,0.31\n1Y,10Y,,0.295\n5Y,2Y,atm,0.3"
    (demo / "rows.csv").write_text(rows)
    expected = command("calibrate", demo, demo / "rows.csv")
    assert command("calibrate", demo, demo / "grid.csv", "--grid", "lognormal") == expected
    (demo / "bare.csv").write_text("Expiry,2Y,10Y\n1Y,31,29.5\n5Y,30\n")
    bare = command("calibrate", demo, demo / "bare.csv", "--grid", "lognormal", "--unit", "percent")
    assert bare == expected
    with pytest.raises(SystemExit, match="something other than a block"):
        command("calibrate", demo, demo / "rows.csv", "--out", demo / "bare.csv")
    with pytest.raises(SystemExit, match="pass --grid normal or"):
        command("calibrate", demo, demo / "grid.csv")


def test_credit_from_the_command(command, demo):
    (demo / "options.csv").write_text("expiry,tenor,lognormal_vol\n3M,5Y,55%\n6M,5Y,54%\n")
    words = "calibrate", demo, "--factor", "CR:Pfizer", "--a", 0.1
    block = tomllib.loads(command(*words, demo / "options.csv"))["counterparties"]["Pfizer"]
    assert (block["curve"], block["recovery"]) == ("cds_pfizer.csv", 0.4)
    assert 0.55 < block["sigma"] < 0.55 * 1.5

    spreads = 30 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.55 / 261**0.5, 1500)))
    lines = [f"{np.busday_offset('2008-01-04', k)},{x:.4f}" for k, x in enumerate(spreads)]
    (demo / "history.csv").write_text("\n".join(["date,spread", *lines]))
    seen = json.loads(command(*words, demo / "history.csv", "--history", "--unit", "bp", "--json"))
    assert seen["sigma"] == pytest.approx(block["sigma"], rel=3 / 3000**0.5)
    with pytest.raises(SystemExit, match="pass --history"):
        command(*words, demo / "history.csv")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("1Y,5Y,85", "", r"row 2: normal_vol is 85: write 85bp"),
        ("1Y,5Y,0.85", "", r"row 2: normal_vol is 0.85: write 0.85%"),
        ("1Y,5Y,", "", r"row 2: a quote needs exactly one of"),
        ("1Y,5Y,85bp\n2010-01-04,5Y,85bp", "", r"row 3: .*is not after 2014-05-27"),
        ("1Y,5Y,85bp", "", r"give a, such as"),
        ("1Y,5Y,85bp", "--factor IR:UDS", r"did you mean 'IR:USD'"),
        ("1Y,5Y,85bp", "--model hull_white --shift 0.01", r"drop the shift"),
        ("1Y,5Y,85bp", "--tenor 3Y", r"go with --history"),
    ],
)
def test_bad_quotes_are_named(command, demo, table, options, message):
    (demo / "q.csv").write_text("expiry,tenor,normal_vol\n" + table)
    with pytest.raises(SystemExit, match=message):
        command("calibrate", demo, demo / "q.csv", *options.split(), "--out", demo / "block.toml")
    assert not (demo / "block.toml").exists()


LOW_AND_HIGH = {(1, 2): 0.0012, (1, 9): 0.0072, (3, 5): 0.0077, (5, 5): 0.0078, (7, 2): 0.0073}


def test_each_weighting_against_least_squares_on_quantlibs_volatilities(peer, caplog):
    """Hull-White's normal volatilities are all but proportional to σ."""
    exact = swaption_quotes(peer, ql.JamshidianSwaptionEngine(peer.model), "normal_vol")
    slopes = np.array([quote.normal_vol for quote in exact]) / SIGMA
    vols = np.array([LOW_AND_HIGH[pair] for pair in PAIRS])
    quotes = [
        mc.VolQuote(expiry=f"{expiry}Y", tenor=f"{tenor}Y", normal_vol=vol, **EURO)
        for (expiry, tenor), vol in LOW_AND_HIGH.items()
    ]
    absolute = mc.calibrate(WORLD, quotes, "hull_white", a=A).sigma
    assert absolute == pytest.approx(slopes @ vols / (slopes @ slopes), rel=2e-3)
    assert "below 4 (most of all" in caplog.text
    assert "above 1 (most of all the 1Y into 2Y" in caplog.text
    relative = mc.calibrate(WORLD, quotes, "hull_white", a=A, weighting="relative").sigma
    assert relative == pytest.approx(sum(slopes / vols) / sum((slopes / vols) ** 2), rel=2e-3)

    # The same price as a lognormal volatility, which is 30 times the number, weighs the same.
    theirs, _ = swaption(peer, 1, 2)
    engine = ql.BachelierSwaptionEngine(peer.discount, ql.makeQuoteHandle(vols[0]))
    level = measured(peer, theirs, peer.price(theirs, engine), "lognormal_vol")
    quotes[0] = dataclasses.replace(quotes[0], normal_vol=None, **level)
    assert mc.calibrate(WORLD, quotes, "hull_white", a=A).sigma == pytest.approx(absolute, rel=5e-3)


def test_a_step_matches_the_mean_of_its_quotes():
    quotes = [mc.VolQuote(expiry="1Y", tenor="5Y", normal_vol=vol) for vol in (0.002, 0.008)]
    for weighting, mean in (("absolute", 0.005), ("relative", 0.0032)):
        found = mc.calibrate(WORLD, quotes, "hull_white", a=A, piecewise=True, weighting=weighting)
        assert found.quotes[0].model == pytest.approx(mean, rel=1e-5)
