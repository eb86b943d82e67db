"""A rate with two factors in the simulator."""

import datetime
import json
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
import run_case
from quantlib_peer import CURVES, NOTIONAL, SWAP, bermudan, npv, option, to_ql
from support import CURVE, HAZARDS, day, edit, load_case, market, swap, value
from two_factor_references import gaussian_bond

HW, BK = gtfk.FittedModel.hull_white, gtfk.FittedModel.black_karasinski
A, SIGMAS, RHO = (0.04, 0.6), (0.011, 0.014), -0.7
G2 = HW(CURVES["discount"], A, SIGMAS, correlation=RHO)
BK2 = BK(CURVE, A, (0.25, 0.35), correlation=RHO)
OPTION = {"side": "payer", "notional": 1e6, "start": day(400), "end": "2Y", "fixed_rate": 0.03}
EXCHANGE = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 8.8e5}
QUARTERS = [day(400 + 91 * k) for k in range(4)]
TRADES = [
    swap(start=day(40), end="3Y"),
    swap("OIS", end="2Y", overnight=True, side="receiver", currency="USD", fixed_rate=0.04),
    mc.Swaption(id="B", exercise_dates=QUARTERS, fixed_months=3, **OPTION),
    mc.Swaption(id="K", exercise_dates=QUARTERS, fixed_months=3, settlement="cash", **OPTION),
    mc.Cap(id="C", notional=1e6, strike=0.03, start=day(20), end="2Y"),
    mc.Floor(id="F", notional=1e6, strike=0.03, start=day(20), end="2Y", overnight=True),
    mc.FxOption("X", day(900), **EXCHANGE),
    mc.Cds(id="D", reference="R", protection="bought", notional=1e6, spread=0.015, end="3Y"),
]


@pytest.mark.parametrize("name", ["t1_two_factor_hull_white", "t2_two_factor_black_karasinski"])
def test_case(name):
    case, expected = load_case(f"two_factors/{name}")
    found = run_case.value_case(case, 2**17)
    for figure in ("cva", "dva"):
        assert found[figure] == pytest.approx(expected[figure], rel=0.001)
    for profile in ("epe", "ene"):
        wanted = np.array(expected[f"{profile}_after_today"])
        assert np.abs(found[profile][1:] - wanted).max() < 0.005 * wanted.max()


def g2(peer):
    return ql.G2(peer.discount, A[0], SIGMAS[0], A[1], SIGMAS[1], RHO)


@pytest.mark.parametrize(
    ("start", "years", "rate"),
    [("2025-03-17", 10, 0.033), ("2026-03-17", 2, 0.025), ("2030-03-18", 10, 0.04)],
)
def test_a_european_swaption_against_quantlib(peer, start, years, rate):
    start = datetime.date.fromisoformat(start)
    end, terms = start.replace(year=start.year + years), SWAP | {"fixing_lag": 0}
    # That engine takes the fixed leg's accruals from the curve's clock.
    terms |= {"fixed_day_count": "ACT/365F"}
    ours = mc.Swaption(id="E", side="payer", start=start, end=end, fixed_rate=rate, **terms)
    fixed = peer.schedule(start, end, 12), rate, ql.Actual365Fixed()
    floating = peer.schedule(start, end, 6), peer.index(ql.Euribor6M), 0.0, ql.Actual360()
    underlying = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, *fixed, *floating)
    theirs = ql.Swaption(underlying, ql.EuropeanExercise(to_ql(start)))
    assert npv(ours, G2) == option(peer.price(theirs, ql.G2SwaptionEngine(g2(peer), 6.0, 400)))


def test_a_bermudan_swaption_against_quantlib(peer):
    """Its differences converge slowly, so each direction is extrapolated by itself."""
    ours, theirs = bermudan(peer, 0)
    grids = (100, 80, 30), (100, 80, 60), (100, 80, 120), (1600, 80, 30), (100, 160, 30)
    coarse, middle, fine, in_time, in_first = (
        peer.price(theirs, ql.FdG2SwaptionEngine(g2(peer), *each, 0, 1e-6)) for each in grids
    )
    in_second = fine - (fine - middle) ** 2 / (fine - 2 * middle + coarse)
    assert npv(ours, G2) == option(in_second + in_time - coarse + 4 / 3 * (in_first - coarse))


def test_factors_that_all_but_cancel(peer):
    """No grid resolves their sum, so a European takes the exact law, and the run warns."""
    rates = HW(CURVES["discount"], (0.1, 0.12), (0.03, 0.03), correlation=-0.999)
    terms = {"notional": 1e6, "start": day(1095), "end": day(1460), "float_months": "365D"}
    book = mc.NettingSet("N", "A", [mc.Cap(id="C", strike=0.033, **terms)])
    found = mc.xva(market(rates), book, paths=256, dates="6M", default_time="dates")
    model = ql.G2(peer.discount, 0.1, 0.03, 0.12, 0.03, -0.999)
    right = 1.033e6 * model.discountBondOption(ql.Option.Put, 1 / 1.033, 3, 4)
    assert found.npv == pytest.approx(right, rel=1e-3)
    assert "the option check of IR:EUR failed" in "".join(found.warnings)


def test_yearly_coupons_at_a_high_volatility():
    trade = mc.Swaption(id="O", **OPTION | {"start": day(1500), "end": "4Y", "float_months": 12})
    one, two = BK(CURVE, 0.02, 1.0), BK(CURVE, (0.02, 1.0), (1.0, 0.0))
    right, found = (value(market(x), [trade], paths=2).npv for x in (one, two))
    assert found == pytest.approx(right, rel=3e-4)


def alike(has_two):
    """Two factors of one mean reversion are one factor, with their sum's volatility."""
    sigmas, whole = np.array([0.3, 0.25]), (0.3**2 + 0.25**2 - 0.3 * 0.25) ** 0.5
    links = {("IR:EUR", "CR:A"): (0.3, 0.1), ("IR:USD", "FX:USD"): (-0.2, -0.2)}
    links[("IR:EUR", "CR:R")] = 0.3, 0.2
    correlations = {pair: float(sigmas @ both) / whole for pair, both in links.items()}
    if has_two:
        correlations = {pair: first for pair, (first, _) in links.items()}
        correlations |= {(f"{x}:2", y): second for (x, y), (_, second) in links.items()}
    eur, usd = (
        BK(curve, (a, a), sigmas, correlation=-0.5) if has_two else BK(curve, a, whole)
        for curve, a in ((CURVE, 0.08), (gtfk.Curve.flat(0.04), 0.05))
    )
    name = BK(HAZARDS, 0.1, 0.5)
    others = {"fx": {"USD": mc.Fx(0.9, 0.1)}, "references": {"R": mc.Credit(name, 0.4)}}
    others |= {"correlations": correlations, "funding": mc.Funding(0.01, 0.005)}
    return market(eur, name, HAZARDS, foreign={"USD": usd}, **others)


def agree(one, two, name, share):
    errors = np.hypot(*(getattr(x, f"{name}_error") for x in (one, two)))
    assert getattr(two, name) == pytest.approx(getattr(one, name), abs=3 * errors + 1e-9)
    assert errors <= share * getattr(one, name)


def test_every_product_under_factors_that_are_one():
    book = [mc.NettingSet(each.id, "A", [each]) for each in TRADES]
    one, two = (mc.xva(alike(x), book, paths=16_384).netting_sets for x in (False, True))
    for name, found in two.items():
        assert found.npv == pytest.approx(one[name].npv, abs=10), name
        agree(one[name], found, "cva", 0.025)


def test_a_minimum_transfer_and_allocation_under_factors_that_are_one():
    options = {"paths": 8192, "default_time": "daily", "allocate": True}
    csa = mc.Csa(threshold=1e3, mta=3e3)
    one, two = (value(alike(x), TRADES[:3], csa, **options) for x in (False, True))
    agree(one, two, "cva", 0.01)
    for trade, parts in one.allocation.items():
        assert two.allocation[trade]["cva"] == pytest.approx(parts["cva"], abs=0.02 * one.cva)


def test_initial_margin_against_the_closed_form():
    """A curve trade of two bonds, whose first margin is a quantile of their exact law."""
    sigmas = [gtfk.Piecewise([1.0], [each]) for each in SIGMAS]
    days, amounts = np.array([730, 3650]), np.array([4.5e6, -1e6])
    flows = [
        mc.Cashflow(id=f"{x}", date=day(int(x)), amount=y)
        for x, y in zip(days, amounts, strict=True)
    ]
    world = market(HW(CURVE, A, SIGMAS, correlation=RHO))
    found = value(world, flows, mc.Csa(initial_margin_quantile=0.99), paths=256)
    t, speeds = 14 / 365, np.add.outer(A, A)
    covariance = np.outer(SIGMAS, SIGMAS) * [[1, RHO], [RHO, 1]] * -np.expm1(-speeds * t) / speeds
    states = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 2_000_000).T
    later = sum(
        y * gaussian_bond(CURVE, A, sigmas, RHO, t, x / 365, states)
        for x, y in zip(days, amounts, strict=True)
    )
    assert found.initial_margin[0] == pytest.approx(np.quantile(found.npv - later, 0.99), rel=0.004)


@pytest.mark.parametrize("trade", [TRADES[2], TRADES[4], TRADES[5], TRADES[6]], ids=lambda x: x.id)
def test_an_option_is_a_martingale_until_it_pays(trade):
    world = replace(alike(True), rates={"EUR": BK2, "USD": G2})
    trade = replace(trade, start=day(500)) if trade.id in "CF" else trade
    found = value(world, [trade], paths=65_536, dates=[day(x) for x in (30, 200, 350, 399)])
    assert (np.abs(found.epe - found.npv) < 4 * found.epe_error + 1e-3 * found.npv).all()
    assert found.epe_error.max() < 0.003 * found.npv


def test_a_large_book_of_options_loses_none():
    caps = [replace(TRADES[4], id=f"{k}", start=day(90 + k), end=day(180 + k)) for k in range(12)]
    found = value(market(BK2), caps, paths=16_384, dates=[day(60)])
    assert found.epe[1] == pytest.approx(found.npv, rel=0.01)


def test_risk():
    world = market(BK2, BK(HAZARDS, 0.1, 0.5), correlations={("IR:EUR:2", "CR:A"): 0.3})
    book = mc.NettingSet("N", "A", [swap(end="3Y"), replace(TRADES[4], end="1Y", position="short")])
    options = {"paths": 4096, "dates": "3M", "default_time": "dates"}
    options["kinds"] = ["zero_rate", "volatility", "mean_reversion", "correlation"]
    adjoint, bumps = (mc.risk(world, book, method=x, **options) for x in ("adjoint", "bump"))
    names = {each.factor for each in adjoint.sensitivities}
    assert names == {"IR:EUR", "IR:EUR:2", "CR:A", "IR:EUR & IR:EUR:2", "CR:A & IR:EUR:2"}
    for one, other in zip(adjoint.sensitivities, bumps.sensitivities, strict=True):
        assert one.cva == pytest.approx(other.cva, abs=3 * other.cva_error + 0.005 * abs(other.cva))
    (vega,) = bumps.select("volatility", "IR:EUR:2")
    up, down = (
        value(replace(world, rates={"EUR": BK(CURVE, A, (0.25, x), correlation=RHO)}), book.trades)
        for x in (0.36, 0.34)
    )
    assert vega.cva == pytest.approx((up.cva - down.cva) / 2, rel=1e-6)


def test_pooled_scramblings_keep_the_sensitivities(monkeypatch):
    book, options = mc.NettingSet("N", "A", [swap(end="3Y")]), {"paths": 8192, "dates": "3M"}
    options |= {"default_time": "dates", "kinds": ["zero_rate"]}
    apart = mc.risk(market(BK2), book, **options).sensitivities
    monkeypatch.setattr("gtfk_mc._engine.adjoint._MOST_BYTES", 0)
    pooled = mc.risk(market(BK2), book, **options).sensitivities
    assert [x.cva for x in pooled] == pytest.approx([x.cva for x in apart], rel=1e-9)
    assert 0.4 < sum(x.cva_error for x in pooled) / sum(x.cva_error for x in apart) < 2


def test_simulated_bonds_are_the_closed_form():
    paths = mc.simulate(market(G2), ["2Y"], paths=256, maturities=["9Y"])
    states, (_, t) = np.array([paths[x].state[:, 1] for x in ("IR:EUR", "IR:EUR:2")]), paths.times
    sigmas, maturity = (
        [gtfk.Piecewise([1.0], [x]) for x in SIGMAS],
        (paths.maturities[0] - day(0)).days,
    )
    right = gaussian_bond(G2.curve, A, sigmas, RHO, t, maturity / 365, states)
    np.testing.assert_allclose(paths["IR:EUR"].bonds[:, 1, 0], right, 1e-5)


def test_a_quote_and_the_cluster(client):
    world, held, added = market(BK2), swap(end="4Y"), swap("T", end="2Y", start=day(10))
    before, after = (value(world, x).cva for x in ([held], [held, added]))
    assert value(world, [held], client=client).cva == before
    book, options = mc.NettingSet("set", "A", [held]), {"dates": "3M", "default_time": "dates"}
    quote = mc.Pricer(world, book, paths=4096, **options).incremental("set", added)
    assert quote.cva == pytest.approx(after - before, rel=0.002)


def two_factor_demo(demo, lines):
    text = (demo / "run.toml").read_text()
    first = text.index("a = ", text.index("[rates.USD]"))
    edit(demo / "run.toml", text[first : text.index("\n", text.index("sigma", first))], lines)
    return demo / "run.toml"


def test_a_run_file(demo, command):
    lines = "a = [0.05, 0.6]\nsigma = [0.2, { 2Y = 0.3, 5Y = 0.25 }]\ncorrelation = -0.5"
    run = two_factor_demo(demo, lines)
    model = mc.load_run(run).market.rates["USD"]
    assert model.model == gtfk.BlackKarasinski2((0.05, 0.6), 0.0, (0.2, 0.3), -0.5)
    command("xva", run, "--out", demo / "out")
    checks = json.loads((demo / "out" / "result.json").read_text())["explanation"]["checks"]
    kinds = {x["kind"] for x in checks if x["factor"] == "IR:USD" and abs(x["error"]) <= x["limit"]}
    assert kinds >= {"curve", "table", "martingale"}
    with pytest.raises(SystemExit, match="has two factors"):
        command("table", run, "--out", demo / "table.gtfk")


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("a = [0.05, 0.6]\nsigma = 0.2", "lists of two for both"),
        ("a = 0.05\nsigma = 0.2\ncorrelation = 0.5", "lists of two for both"),
        ("a = [0.05, 0.6, 1.0]\nsigma = [0.2, 0.3]", "lists 3 values"),
        ("a = [0.05, 0.6]\nsigma = [0.2, 30]", "it is a decimal"),
        ("a = [0.05, 0.6]\nsigma = [0.2, 0.3]\ncorrelation = -60", "correlation"),
    ],
)
def test_bad_run_files(demo, lines, complaint):
    with pytest.raises(gtfk.InputError, match=complaint):
        mc.load_run(two_factor_demo(demo, lines))


def test_bad_markets():
    with pytest.raises(gtfk.InputError, match="an intensity takes one factor"):
        mc.Credit(BK2, 0.4)
    with pytest.raises(gtfk.InputError, match="their model's own"):
        market(BK2, correlations={("IR:EUR:2", "IR:EUR"): 0.1})
    links = {("IR:EUR", "CR:A"): 0.5, ("IR:EUR:2", "CR:A"): 0.5}
    with pytest.raises(gtfk.InputError, match="not positive semi-definite"):
        market(BK2, BK(HAZARDS, 0.1, 0.5), correlations=links)
