"""Curves from futures, FRAs, dated and basis swaps and FX points; spot dates; proxies."""

import dataclasses
import datetime
import json

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from quantlib_peer import to_ql
from support import CURVE, HAZARDS, TODAY, day, market, swap, value

Q, handle = mc.RateQuote, ql.makeQuoteHandle
OIS = {"1W": 0.043, "1M": 0.0431, "6M": 0.042, "18M": 0.04, "5Y": 0.039, "10Y": 0.041}
SOFR = mc.bootstrap_curve(TODAY, [Q("ois", *each, index="SOFR") for each in OIS.items()])
ESTR = mc.bootstrap_curve(TODAY, [Q("ois", x, y - 0.015, index="€STR") for x, y in OIS.items()])


def in_quantlib(curve):
    dates = [to_ql(day(round(365 * t))) for t in curve.times]
    found = ql.DiscountCurve(dates, curve.value(curve.times).tolist(), ql.Actual365Fixed())
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def assert_reprices(curve, helpers):
    """QuantLib's own bootstrap has the same pillars, and so the same curve."""
    theirs = ql.PiecewiseLogLinearDiscount(to_ql(TODAY), helpers, ql.Actual365Fixed())
    dates = theirs.dates()
    times = np.array([each - dates[0] for each in dates]) / 365
    np.testing.assert_allclose(curve.value(times), [theirs.discount(x) for x in dates], 0, 1e-9)


def test_a_row_that_names_its_index_needs_no_more(peer):
    helpers = [
        ql.OISRateHelper(2, ql.Period(x), handle(y), ql.Sofr(), paymentLag=2)
        for x, y in OIS.items()
    ]
    assert_reprices(SOFR, helpers)


def test_deposits_fras_and_swaps_on_a_term_index(peer):
    name, index = "EURIBOR-6M", ql.Euribor6M()
    quotes = [Q("deposit", "6M", 0.026, index=name), Q("fra", "3x9", 0.025, index=name)]
    quotes += [Q("swap", x, y, index=name) for x, y in (("2Y", 0.024), ("7Y", 0.026))]
    fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    helpers = [ql.DepositRateHelper(0.026, index), ql.FraRateHelper(0.025, 3, index)]
    helpers += [
        ql.SwapRateHelper(
            x.rate,
            ql.Period(x.maturity),
            *fixed,
            index,
            handle(0),
            ql.Period(0, ql.Days),
            in_quantlib(ESTR),
        )
        for x in quotes[2:]
    ]
    assert_reprices(mc.bootstrap_curve(TODAY, quotes, ESTR), helpers)


def test_tenor_basis_swaps(peer):
    six = mc.bootstrap_curve(
        TODAY, [Q("swap", f"{k}Y", 0.027, index="EURIBOR-6M") for k in (1, 9)], ESTR
    )
    spreads, names = (
        {"1Y": 0.0008, "5Y": 0.0005},
        {"index": "EURIBOR-3M", "other_index": "EURIBOR-6M"},
    )
    quotes = [Q("basis_swap", *each, **names) for each in spreads.items()]
    ours = mc.bootstrap_curve(TODAY, quotes, ESTR, projections={"EUR-Euribor-6M": six})
    terms = (
        2,
        ql.TARGET(),
        ql.ModifiedFollowing,
        False,
        ql.Euribor3M(),
        ql.Euribor6M(in_quantlib(six)),
    )
    helpers = [
        ql.IborIborBasisSwapRateHelper(handle(y), ql.Period(x), *terms, in_quantlib(ESTR), True)
        for x, y in spreads.items()
    ]
    assert_reprices(ours, helpers)


@pytest.mark.parametrize("inverted", [False, True])
def test_fx_swap_points(peer, inverted):
    points, spot = {"1W": 0.0003, "3M": 0.0041, "1Y": 0.0165}, 1.03
    sign, quoted = (-1, 1 / spot) if inverted else (1, spot)
    terms = {"calendar": "TARGET", "spot_lag": 2, "inverted": inverted}
    quotes = [Q("fx_swap", x, sign * y, **terms) for x, y in points.items()]
    rules = 2, ql.TARGET(), ql.ModifiedFollowing, False, inverted, in_quantlib(SOFR)
    helpers = [
        ql.FxSwapRateHelper(handle(sign * y), handle(quoted), ql.Period(x), *rules)
        for x, y in points.items()
    ]
    assert_reprices(mc.bootstrap_curve(TODAY, quotes, base=SOFR, spot=spot), helpers)


def basis_market(resets):
    names = {"index": "ESTR", "other_index": "SOFR", "resets": resets}
    quotes = [Q("cross_currency_basis", x, y, **names) for x, y in (("2Y", -0.001), ("7Y", -0.002))]
    euro = mc.bootstrap_curve(TODAY, quotes, projections={"ESTR": ESTR}, base=SOFR)
    return mc.Market(
        asof=TODAY,
        currency="USD",
        rates={"USD": gtfk.FittedModel.hull_white(SOFR, 0.05, 0.01), "EUR": euro},
        fx={"EUR": mc.Fx(1.03, 0.08, spot_lag=2, calendar="TARGET+US-SOFR")},
        projections={"ESTR": ESTR},
        counterparties={"A": mc.Credit(HAZARDS, 0.4)},
    )


def basis_swap(spread, **terms):
    legs = {"pay_currency": "USD", "pay_notional": 1.03e6, "pay_index": "SOFR"}
    legs |= {"receive_currency": "EUR", "receive_notional": 1e6, "receive_index": "ESTR"}
    dates = {"start": day(2), "end": "7Y", "calendar": "TARGET+US-SOFR", "payment_lag": 2}
    return mc.CrossCurrencySwap(id="X", receive_spread=spread, **legs, **dates, **terms)


@pytest.mark.parametrize("resets", [False, True])
def test_a_quoted_cross_currency_swap_is_worth_nothing_as_a_trade(resets):
    world, terms = basis_market(resets), {"resets": "pay"} if resets else {}
    assert value(world, [basis_swap(-0.002, **terms)], paths=2).npv == pytest.approx(0, abs=1e-4)
    assert value(world, [basis_swap(-0.001, **terms)], paths=2).npv > 5000


def test_futures_with_a_given_convexity_and_with_the_models(peer):
    starts = [datetime.date(2025, 3, 19), datetime.date(2028, 3, 15)]
    model, helpers = gtfk.FittedModel.hull_white(CURVE, 0.05, 0.012), []
    for start in starts:
        t, length = (start - TODAY).days / 365, 92 / 365
        bias = ql.HullWhite.convexityBias(96.0, t, t + length, 0.012, 0.05)
        terms = to_ql(start), to_ql(start) + 92, ql.Actual365Fixed(), handle(bias)
        helpers.append(ql.FuturesRateHelper(handle(96.0), *terms))
    quotes = [Q("future", "3M", 0.04, start=start, day_count="ACT/365F") for start in starts]
    given = [
        dataclasses.replace(x, convexity=y.convexityAdjustment())
        for x, y in zip(quotes, helpers, strict=True)
    ]
    assert_reprices(exact := mc.bootstrap_curve(TODAY, given), helpers)
    found = mc.bootstrap_curve(TODAY, quotes, model=model)
    assert helpers[1].convexityAdjustment() > 6e-4
    assert found.forwards[-1] == pytest.approx(exact.forwards[-1], abs=1e-6)


def test_a_positive_rates_convexity_against_its_paths():
    """A future on a compounded rate is that rate's mean on risk-neutral paths."""
    quote = Q("future", "2030-03-20", 0.04, index="SOFR")
    dynamics = gtfk.FittedModel.black_karasinski(CURVE, 0.05, 0.25, 0.005)
    curve = mc.bootstrap_curve(TODAY, [quote], model=dynamics)
    paths = mc.simulate(
        market(dataclasses.replace(dynamics, curve=curve)),
        ["2029-12-19", quote.maturity],
        paths=2**16,
    )
    discounts = paths["IR:EUR"].discount
    assert (discounts[:, 1] / discounts[:, 2] - 1).mean() * 360 / 91 == pytest.approx(
        0.04, abs=1e-4
    )
    assert mc.bootstrap_curve(TODAY, [quote]).forwards[-1] - curve.forwards[-1] > 1e-3


@pytest.mark.parametrize(
    ("rows", "options", "factors"),
    [
        (
            "type,start,maturity,rate\nois,2025-04-16,2025-05-07,4.33%\nois,2025-05-07,2025-06-18,4.2912%",
            [],
            [0.9974805304, 0.9925116203],
        ),
        (
            "type,tenor,rate\ndeposit,ON,3.6%\ndeposit,TN,7.2%",
            [],
            [1 / 1.0001, 1 / 1.0001 / 1.0002],
        ),
        ("type,tenor,rate\ndeposit,1M,3.6%\nfra,1x2,3.6%", [], [1 / 1.003, 1 / 1.003 / 1.0031]),
        ("type,start,tenor,price,convexity\nfuture,0D,1M,96.3,10bp", [], [1 / 1.003]),
        ("type,tenor,rate\nfx_swap,1M,-53bp", ["--base", 0, "--spot", 1.06], [0.995]),
        ("type,tenor,points,pip\nfx_swap,1M,-53,0.01", ["--base", 0, "--spot", 106], [0.995]),
    ],
)
def test_from_files(command, tmp_path, rows, options, factors):
    (file := tmp_path / "quotes.csv").write_text(rows + "\n")
    found = json.loads(command("curve", file, "--asof", "2025-04-16", "--json", *options))
    assert found["discount_factors"][1:] == pytest.approx(factors, abs=1e-10)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("fx_swap,1M,-53bp,,", "needs the base currency's"),
        ("fra,6M,3%,,", "needs its start"),
        ("future,2025-06-18,3%,,", "began on 2025-03-19"),
        ("swap,5Y,3%,SOFR,", "has the type ois"),
        ("swap,5Y,3%,SOFFR,", "did you mean 'SOFR'"),
        ("basis_swap,5Y,5bp,EURIBOR-3M,EURIBOR-6M", "needs the projection curve of EURIBOR-6M"),
    ],
)
def test_a_quote_that_cannot_be_used_names_its_row(command, tmp_path, row, message):
    (file := tmp_path / "quotes.csv").write_text(f"type,tenor,rate,index,other_index\n{row}\n")
    with pytest.raises(SystemExit, match=f"row 2: .*{message}"):
        command("curve", file, "--asof", "2025-04-16")


def assert_adjoint_is_bumps(world, book, kinds):
    options = {"kinds": kinds, "paths": 4096, "dates": "1Y", "default_time": "dates"}
    ours, bumped = (
        {row[:3]: row.cva for row in mc.risk(world, book, method=x, **options).sensitivities}
        for x in ("adjoint", "bump")
    )
    largest = max(map(abs, bumped.values()))
    for key in ours | bumped:
        assert ours.get(key, 0) == pytest.approx(bumped.get(key, 0), abs=0.003 * largest), key
    return ours


def test_the_risk_to_quotes_of_curves_that_are_built_on_each_other():
    book = mc.NettingSet("set", "A", [basis_swap(0.001)])
    found = assert_adjoint_is_bumps(basis_market(True), book, ["quote"])
    assert found["quote", "IR:EUR", "7Y cross_currency_basis"] < -10
    assert ("quote", "INDEX:ESTR", "5Y ois") in found


def test_a_spot_deal_at_the_quoted_spot_is_worth_nothing():
    amounts = {
        "buy_currency": "JPY",
        "buy_amount": 149e8,
        "sell_currency": "EUR",
        "sell_amount": 1e8,
    }
    deal, yen = mc.FxForward(id="F", date=day(5), **amounts), {"JPY": gtfk.Curve.flat(0.005)}
    for spot in ({"spot_date": day(5)}, {"spot_lag": 3, "calendar": "Japan"}):
        world = market(foreign=yen, fx={"JPY": mc.Fx(1 / 149, 0.1, **spot)})
        found = value(world, [deal], dates=[day(2)], paths=2**16)
        assert found.npv == pytest.approx(0, abs=1e-6)
        assert found.epe[1] - found.ene[1] == pytest.approx(0, abs=100)


def test_a_proxys_risk_goes_to_the_curve_that_it_follows():
    sector = mc.cds_curve(TODAY, ["2Y", "10Y"], [0.008, 0.012], 0.4, CURVE)
    own = gtfk.FittedModel.black_karasinski(mc.proxy_curve(sector, 1.5), 0.1, 0.5)
    assert own.curve.value(4) == pytest.approx(sector.value(4) ** 1.5)
    world = market(theirs=own, references={"Sector": mc.Credit(sector, 0.4)})
    book = mc.NettingSet("set", "A", [swap(fixed_rate=0.01)])
    found = assert_adjoint_is_bumps(world, book, ["hazard", "quote", "recovery_at_quotes"])
    assert {factor for _, factor, _ in found} == {"CR:Sector"}


def test_funding_spreads_as_curves():
    spreads = gtfk.Curve.from_forwards([1, 2], [0.004, 0.01])
    world = market(gtfk.Curve.flat(0.0), gtfk.Curve.flat(0.0), funding=mc.Funding(spreads))
    found = value(
        world, [mc.Cashflow(id="C", amount=1e6, date=day(800))], dates=[day(365), day(730)]
    )
    assert found.fca == pytest.approx(1e6 * np.expm1([0.004, 0.01]).sum())
