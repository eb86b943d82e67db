"""KVA against today's calculation on each path and date, and against bumps."""

import dataclasses

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from capital_twin import DATES, MARKET, slow_kva
from support import day, swap, value

LINEAR = [
    swap("E", end="6Y", notional=4e6),
    swap("U", currency="USD", side="receiver", end="3Y", notional_steps={day(365): 5e5}),
    mc.FxForward(
        id="F",
        date=day(500),
        buy_currency="GBP",
        buy_amount=3e5,
        sell_currency="USD",
        sell_amount=4e5,
    ),
    mc.FxForward(
        id="G",
        date=day(900),
        buy_currency="USD",
        buy_amount=2e5,
        sell_currency="GBP",
        sell_amount=2e5,
    ),
    mc.AssetForward(id="O", asset="oil", quantity=500, price=70, date=day(800)),
    mc.AssetForward(id="P", asset="gas", quantity=900, price=30, date=day(400), position="short"),
]
CSA = mc.Csa(threshold=5e4, independent_amount=2e4, independent_amount_rule="held")
ON_DATES = {"dates": DATES, "default_time": "dates"}


@pytest.mark.parametrize("csa", [None, dataclasses.replace(CSA, mpor_days=0)])
def test_against_todays_calculation_on_each_path(csa):
    """Without a margin period, both sides have the same paths."""
    kva, profile = slow_kva(LINEAR, csa, paths=64)
    found = value(MARKET, LINEAR, csa, paths=64, **ON_DATES)
    assert found.kva == pytest.approx(kva, rel=1e-3)
    np.testing.assert_allclose(found.capital[: profile.size], profile, rtol=3e-3)


@pytest.mark.parametrize("csa", [None, CSA])
def test_daily_against_every_day_as_a_date(csa):
    trades = [swap("E", end="18M", notional=2e7), *LINEAR[2::3]]
    daily = value(MARKET, trades, csa, default_time="daily", paths=32_768)
    slow = value(MARKET, trades, csa, dates="1D", paths=32_768)
    assert daily.kva == pytest.approx(slow.kva, rel=3e-3)
    assert 0 < daily.kva_error < 1.5e-3 * daily.kva
    on_date = slow.capital[slow.dates.index(daily.dates[2])]
    assert daily.capital[2] == pytest.approx(on_date, rel=3e-3)


def test_other_figures_are_unchanged():
    plain = dataclasses.replace(MARKET, capital=None)
    with_it, without = (value(x, LINEAR, default_time="daily", paths=256) for x in (MARKET, plain))
    assert (with_it.cva, with_it.dva) == pytest.approx((without.cva, without.dva), rel=1e-9)
    assert without.kva == without.capital.max() == 0
    assert with_it.adjusted_value == pytest.approx(without.adjusted_value - with_it.kva)


def scaled(trade, factor):
    terms = vars(trade)
    changes = {
        x: terms[x] * factor
        for x in ("notional", "quantity", "buy_amount", "sell_amount")
        if x in terms
    }
    if terms.get("notional_steps"):
        changes["notional_steps"] = {x: y * factor for x, y in trade.notional_steps}
    return dataclasses.replace(trade, **changes)


@pytest.mark.parametrize(("csa", "when"), [(None, "daily"), (mc.Csa(), "dates")])
def test_allocation_against_scaling(csa, when):
    options = {"paths": 512, "dates": "1Y", "default_time": when}
    found = value(MARKET, LINEAR, csa, allocate=True, **options)
    for k in (1, 2, 5):
        up = [*LINEAR[:k], scaled(LINEAR[k], 1.001), *LINEAR[k + 1 :]]
        slope = (value(MARKET, up, csa, **options).kva - found.kva) / 0.001
        assert found.allocation[LINEAR[k].id]["kva"] == pytest.approx(slope, abs=1e-3 * found.kva)


@pytest.mark.parametrize("csa", [None, CSA, mc.Csa(initial_margin_quantile=0.9)])
def test_the_adjoint_against_bumps(csa):
    book = mc.NettingSet(
        "set",
        "A",
        [*LINEAR[:4], mc.FxOption("X", day(700), "USD", 1e6, "EUR", 9e5)][: 4 if csa else 5],
        csa,
    )
    options = {
        "kinds": ["fx_spot", "hazard", "zero_rate"],
        "paths": 4096,
        "dates": "1Y",
        "default_time": "dates",
    }
    adjoint, bumps = (
        {row[:3]: row.kva for row in mc.risk(MARKET, book, method=x, **options).sensitivities}
        for x in ("adjoint", "bump")
    )
    for kind in options["kinds"]:
        largest = max(abs(x) for key, x in bumps.items() if key[0] == kind)
        assert largest > 0
        for key in (key for key in bumps if key[0] == kind):
            assert adjoint.get(key, 0.0) == pytest.approx(bumps[key], abs=0.02 * largest), key


def test_the_adjoint_under_a_minimum_transfer():
    book = mc.NettingSet("set", "A", LINEAR[:3], mc.Csa(mta=3e4))
    options = {"kinds": ["fx_spot"], "paths": 131_072, "dates": "6M", "default_time": "dates"}
    adjoint, bumps = (mc.risk(MARKET, book, method=x, **options) for x in ("adjoint", "bump"))
    for one, other in zip(adjoint.sensitivities, bumps.sensitivities, strict=True):
        error = np.hypot(one.kva_error, other.kva_error)
        assert error < 0.008 * abs(other.kva)
        assert one.kva == pytest.approx(other.kva, abs=3 * error)


def test_a_cluster_gives_the_same_figures(client):
    here, there = (
        value(MARKET, LINEAR, allocate=True, paths=512, dates="1Y", client=x)
        for x in (None, client)
    )
    assert (here.kva, here.allocation) == (there.kva, there.allocation)


def test_a_quote_is_the_difference_of_two_valuations():
    options = {"paths": 4096, "dates": "6M", "default_time": "dates"}
    book, new = (
        mc.NettingSet("set", "A", LINEAR),
        swap("N", side="receiver", end="4Y", notional=3e6),
    )
    gap = value(MARKET, [*LINEAR, new], **options).kva - value(MARKET, LINEAR, **options).kva
    for memory in (2e9, 0):
        quote = mc.Pricer(MARKET, book, memory=memory, **options).incremental("set", new)
        assert quote.kva == pytest.approx(gap, rel=0.01)
        assert quote.kva < 0


@pytest.mark.parametrize("position", ["long", "short"])
def test_options_on_prices_take_each_paths_delta(position):
    trades = [
        mc.FxOption("X", DATES[2], "EUR", 1.1e6, "GBP", 1e6, position=position),
        mc.AssetOption(
            id="Y",
            asset="gas",
            quantity=2000,
            price=35,
            right="call",
            date=DATES[2],
            position=position,
        ),
    ]
    kva, _ = slow_kva(trades, None, paths=32, years=3)
    assert value(MARKET, trades, paths=32, **ON_DATES | {"dates": DATES[:3]}).kva == pytest.approx(
        kva, rel=0.01
    )


def test_rate_options_warn_and_a_missing_term_is_named():
    option = mc.Cap(id="X", notional=1e6, strike=0.03, start=day(90), end="3Y")
    found = mc.xva(
        MARKET, mc.NettingSet("set", "A", [option]), paths=256, allocate=True, **ON_DATES
    )
    assert any("expected deltas" in each for each in found.warnings)
    assert found.netting_sets["set"].allocation["X"]["kva"] == pytest.approx(found.kva)
    credit = dataclasses.replace(MARKET.counterparties["A"], risk_weight=None)
    with pytest.raises(gtfk.InputError, match="A has no risk_weight, which KVA needs"):
        value(dataclasses.replace(MARKET, counterparties={"A": credit}), LINEAR)


@pytest.mark.parametrize(("share", "warns"), [(1.0, True), (0.6, False)])
def test_several_counterparties_warn_of_undiversified_capital(share, warns):
    market = dataclasses.replace(
        MARKET,
        counterparties=dict.fromkeys("AB", MARKET.counterparties["A"]),
        capital=mc.Capital(hurdle_rate=0.1, cva_share=share),
    )
    book = [mc.NettingSet(name, name, [swap(name, end="2Y")]) for name in "AB"]
    found = mc.xva(market, book, paths=256, **ON_DATES)
    assert any("stand-alone CVA capital" in each for each in found.warnings) == warns
