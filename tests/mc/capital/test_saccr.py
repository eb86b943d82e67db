"""Basel's worked examples (BCBS 279, annexes 4a and 4b), and each product's place by hand."""

import dataclasses
import math

import pytest
from scipy.stats import norm

import gtfk
import gtfk_mc as mc
from support import HAZARDS, TODAY, day, swap

SIX = gtfk.Curve.flat(math.log(1.06))
MARKET = mc.Market(
    asof=TODAY,
    currency="USD",
    rates=dict.fromkeys(("USD", "EUR", "GBP"), SIX),
    fx={"EUR": mc.Fx(1.0, 0.1), "GBP": mc.Fx(1.25, 0.1)},
    counterparties={"A": mc.Credit(HAZARDS, 0.4)},
    references={
        "Firm A": mc.Credit(HAZARDS, 0.4, rating="AA-"),
        "Firm B": mc.Credit(HAZARDS, 0.4, rating="BBB"),
        "CDX": mc.Credit(HAZARDS, 0.4, rating="IG", sector="index"),
    },
    assets={
        "oil": mc.Asset(1.0, 0.3, category="energy"),
        "silver": mc.Asset(1.0, 0.3, category="metals"),
        "share": mc.Asset(50.0, 0.3, category="equity", currency="GBP"),
    },
)


def years(count):
    return day(round(365 * count))


def found(trades, csa=None, npv=None, market=MARKET):
    """A payment in the base currency has no add-on, and brings the set's value to `npv`."""
    result = mc.capital(market, mc.NettingSet("set", "A", trades, csa))
    if npv is None:
        return result
    amount = (npv - result.netting_sets["set"].npv) / float(SIX.value(1 / 365))
    return found([*trades, mc.Cashflow(id="cash", amount=amount, date=day(1))], csa, market=market)


def duration(start, end):
    return (math.exp(-0.05 * start) - math.exp(-0.05 * end)) / 0.05


RATES = [
    swap("IR1", notional=10_000, end=years(10)),
    swap("IR2", notional=10_000, end=years(4), side="receiver"),
    mc.Swaption(
        id="IR3",
        side="receiver",
        notional=5000,
        currency="EUR",
        fixed_rate=0.05,
        start=years(1),
        end=years(11),
        fixed_months="365D",
    ),
]
CREDIT = [
    mc.Cds(id=name, reference=name, protection=side, notional=10_000, spread=0.01, end=years(end))
    for name, side, end in (("Firm A", "bought", 3), ("Firm B", "sold", 6), ("CDX", "bought", 5))
]


def commodities(is_margined):
    # Nine months are no whole number of days, so the quantity makes up the maturity factor.
    first = 10_000 * (1 if is_margined else math.sqrt(0.75 * 365 / 274))
    return [
        mc.AssetForward(id="CO1", asset="oil", quantity=first, price=1, date=years(0.75)),
        mc.AssetForward(
            id="CO2", asset="oil", quantity=20_000, price=1, date=years(2), position="short"
        ),
        mc.AssetForward(id="CO3", asset="silver", quantity=10_000, price=1, date=years(5)),
    ]


WEEKLY = mc.Csa(mta=5, independent_amount=150, opening_balance=50, call_every="1W")


@pytest.mark.parametrize(
    ("trades", "csa", "npv", "add_on", "ead"),
    [
        (RATES, None, 60, 346.764386, 569.470141),
        (CREDIT, None, -20, 282.128832, 381.238319),
        (commodities(False), None, 20, 3841.154273, 5405.615982),
        (RATES + CREDIT, None, 40, 628.893218, 936.450506),
        (RATES + commodities(True), WEEKLY, 80, 1400.962380, 1879.212632),
    ],
)
def test_basels_five_examples(trades, csa, npv, add_on, ead):
    result = found(trades, csa, npv)
    whole = result.netting_sets["set"]
    assert (whole.add_on, whole.ead) == pytest.approx((add_on, ead), rel=1e-7)
    assert sum(each.add_on for each in result.hedging_sets) == pytest.approx(add_on)
    parts = (sum(x.effective_notional for x in rows) for rows in (result.buckets, result.trades))
    assert next(parts) == pytest.approx(next(parts))


@pytest.mark.parametrize(
    ("npv", "held", "mta", "nica", "cost"),
    [
        (80, 90, 1, 10, 0),
        (80, 79.5, 1, 0, 1),
        (-50, -50, 0, 0, 0),
        (-50, -60, 0, -10, 10),
        (50, 80, 0, 20, 0),
    ],
)
def test_basels_replacement_costs(npv, held, mta, nica, cost):
    csa = mc.Csa(mta=mta, independent_amount=nica, opening_balance=held - nica)
    whole = found(RATES, csa, npv).netting_sets["set"]
    assert (whole.treatment, whole.replacement_cost) == ("margined", pytest.approx(cost, abs=1e-9))


def test_a_high_threshold_is_capped_and_one_way_posting_is_unmargined():
    plain = found(RATES, npv=60).ead
    for csa, treatment in (
        (mc.Csa(threshold=1e4), "capped"),
        (mc.Csa(threshold=math.inf, own_threshold=0), "unmargined"),
    ):
        whole = found(RATES, csa, 60).netting_sets["set"]
        assert (whole.treatment, whole.ead) == (treatment, pytest.approx(plain))


def test_initial_margin_counts_as_collateral():
    market = dataclasses.replace(
        MARKET, rates=MARKET.rates | {"USD": gtfk.FittedModel.hull_white(SIX, 0.05, 0.01)}
    )
    book = mc.NettingSet("set", "A", RATES[:1], mc.Csa(initial_margin_quantile=0.99))
    whole = mc.capital(market, book).netting_sets["set"]
    # The swap is a running floating coupon less a fixed bond. Each flow moves by P(t) B(t) dr.
    flows = [(0.25, -10_150), *((t, 300) for t in range(1, 11)), (10, 10_000)]
    slope = sum(amount * 1.06**-t * duration(0, t) for t, amount in flows)
    move = 2.326 * 0.01 * math.sqrt(14 / 365)
    assert whole.collateral - whole.npv == pytest.approx(slope * move, rel=0.03)
    assert whole.multiplier < 0.4


def call(moneyness, vol, time):
    return norm.cdf((math.log(moneyness) + vol**2 * time / 2) / (vol * math.sqrt(time)))


FX = {
    "date": years(2),
    "buy_currency": "USD",
    "buy_amount": 130.0,
    "sell_currency": "GBP",
    "sell_amount": 100.0,
}
TWO_YEARS = {"start": TODAY, "end": years(2)}
YEARLY = {
    "notional": 100,
    "fixed_rate": 0.05,
    "side": "payer",
    "fixed_months": "365D",
    "float_months": "365D",
}
PRODUCTS = [
    (mc.FxForward(id="T", **FX), "GBP/USD", -125),
    (mc.Ndf(id="T", **FX | {"date": day(73)}), "GBP/USD", -125 * math.sqrt(0.2)),
    (mc.FxForward(id="T", **FX | {"buy_currency": "EUR"}), "EUR/GBP", 130),
    (mc.FxOption(id="T", **FX, position="short"), "GBP/USD", 125 * (1 - call(1.25 / 1.3, 0.15, 2))),
    (mc.Cashflow(id="T", amount=-100, currency="GBP", date=day(3)), "GBP/USD", -125 * 0.2),
    (
        mc.AssetOption(id="T", asset="share", quantity=2, price=50, right="call", date=years(1)),
        "equity",
        125 * call(1.06, 1.2, 1),
    ),
    (
        mc.CrossCurrencySwap(
            id="T",
            pay_currency="USD",
            pay_notional=130,
            receive_currency="GBP",
            receive_notional=100,
            resets="receive",
            **TWO_YEARS,
        ),
        "GBP/USD",
        125,
    ),
    (
        mc.BasisSwap(id="T", notional=100, pay_months=6, **TWO_YEARS),
        "USD-3M against USD-6M",
        100 * duration(0, 2),
    ),
    (
        mc.Fra(
            id="T", side="receiver", notional=100, fixed_rate=0.05, start=day(146), end=day(219)
        ),
        "USD",
        -100 * duration(0.4, 0.6) * math.sqrt(0.4),
    ),
    (mc.Bond(id="T", notional=100, fixed_rate=0.05, **TWO_YEARS), "USD", -100 * duration(0, 2)),
    (
        mc.Leg(id="T", side="receiver", notional=100, gearing=2, **TWO_YEARS),
        "USD",
        200 * duration(0, 2),
    ),
    (
        mc.Swap(id="T", notional_steps={years(1): 50}, **YEARLY, **TWO_YEARS),
        "USD",
        75 * duration(0, 2),
    ),
    (
        mc.Swap(id="T", break_date=day(73), **YEARLY, **TWO_YEARS),
        "USD",
        100 * duration(0, 2) * math.sqrt(0.2),
    ),
    (
        mc.Floor(id="T", notional=100, strike=0.05, float_months="365D", **TWO_YEARS),
        "USD",
        100 * duration(1, 2) * (call(1.2, 0.5, 1) - 1),
    ),
    (
        mc.CallableSwap(id="T", exercise_dates=[years(1)], **YEARLY, **TWO_YEARS),
        "USD",
        100 * (duration(0, 2) + duration(1, 2) * (call(1.2, 0.5, 1) - 1)),
    ),
    (
        mc.Swaption(
            id="T", exercise_dates=[years(1), years(2)], start=years(1), end=years(3), **YEARLY
        ),
        "USD",
        100 * duration(1, 3) * call(1.2, 0.5, 2),
    ),
    (
        mc.Swaption(id="T", settlement="cash", start=day(73), end=day(438), **YEARLY),
        "USD",
        100 * duration(0.2, 1.2) * call(1.2, 0.5, 0.2) * math.sqrt(0.2),
    ),
]


@pytest.mark.parametrize(("trade", "hedging_set", "effective"), PRODUCTS)
def test_each_product(trade, hedging_set, effective):
    rows = found([trade]).trades
    assert {row.hedging_set for row in rows} == {hedging_set}
    assert sum(row.effective_notional for row in rows) == pytest.approx(effective, rel=1e-9)


def test_every_product_projects_from_todays_figure():
    credit = mc.Credit(HAZARDS, 0.4, risk_weight=1.0)
    market = dataclasses.replace(
        MARKET, counterparties={"A": credit}, capital=mc.Capital(hurdle_rate=0.1, cva_share=0)
    )
    trades = [dataclasses.replace(each[0], id=f"T{k}") for k, each in enumerate(PRODUCTS)]
    book = mc.NettingSet(
        "set", "A", [*trades, *(dataclasses.replace(x, notional=100) for x in CREDIT)]
    )
    projected = mc.xva(market, book, paths=256, dates="1Y", default_time="dates").netting_sets[
        "set"
    ]
    assert projected.capital[0] == pytest.approx(0.08 * mc.capital(market, book).ead, rel=1e-3)
    assert projected.capital[-1] == 0


def test_a_negative_strike_is_shifted():
    floor = mc.Floor(id="T", notional=100, strike=-0.01, float_months="365D", **TWO_YEARS)
    assert found([floor]).trades[0].delta == pytest.approx(call(71, 0.5, 1) - 1, abs=1e-12)
    market = dataclasses.replace(MARKET, capital=mc.Capital(rate_shifts={"USD": 0.05}))
    assert found([floor], market=market).trades[0].delta == pytest.approx(call(2.75, 0.5, 1) - 1)


def test_a_swaption_on_a_curve_of_zeros_keeps_its_strike():
    market = dataclasses.replace(MARKET, rates=dict.fromkeys(MARKET.rates, gtfk.Curve.flat(0.0)))
    option = mc.Swaption(id="T", start=years(1), end=years(3), **YEARLY | {"fixed_rate": 0.001})
    assert found([option], market=market).trades[0].delta == pytest.approx(call(0.5, 0.5, 1))


def test_a_users_rules(tmp_path):
    (path := tmp_path / "rules.toml").write_text("format = 1\n[sa_ccr]\nalpha = 1.0\n")
    market = dataclasses.replace(MARKET, capital=mc.Capital(rules=path))
    assert found(RATES, market=market).ead == pytest.approx(found(RATES).ead / 1.4)
    for text, complaint in (
        ("[sa_ccr]\nalpha = 1", "must say format = 1"),
        ("format = 1\n[sa_ccr]\nalfa = 1", "did you mean 'alpha'"),
        ("format = 1\n[sa_ccr.fx]\nfactor = 4", "sa_ccr.fx.factor"),
        ("format = 1\n[sectors.pension]\nbucket = 2", "it needs weights"),
        ("format = 1\n[sa_cva.rate]\nweights = [0.1]", "list of 6"),
        ("format = [", "not valid TOML"),
    ):
        path.write_text(text)
        with pytest.raises(gtfk.InputError, match=f"rules.toml.*{complaint}"):
            mc.Capital(rules=path)
