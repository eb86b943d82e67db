"""BA-CVA and SA-CVA: against ORE's figures, by hand, and against bumps."""

import csv
import dataclasses
import datetime
import json
import math

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from capital_twin import MARKET
from support import HAZARDS, ROOT, TESTS, day, edit, keys, swap, value

SHARED = ROOT.parent / "shared" / "capital"
ORE_CREDIT = mc.Credit(HAZARDS, 0.4, sector="financial", rating="IG", risk_weight=1.0)


def discounted(years):
    return (1 - math.exp(-0.05 * years)) / 0.05


def test_ores_example_differs_by_its_start_dates_and_maturity():
    """ORE's Examples/XvaRisk starts each swap on its first payment, and takes M from cash flows."""
    today = datetime.date(2016, 2, 5)
    curve = gtfk.Curve.flat(0.02)
    market = mc.Market(
        asof=today,
        currency="EUR",
        rates={"EUR": curve, "USD": curve},
        fx={"USD": mc.Fx(0.9, 0.1)},
        counterparties={"A": ORE_CREDIT},
    )

    def result(starts, end):
        trades = [
            swap(x, currency=x, notional=1e7, start=y, end=end)
            for x, y in zip(market.rates, starts, strict=True)
        ]
        return mc.capital(market, mc.NettingSet("set", "A", trades), approaches=["ba_cva"])

    def after(years):
        return today + datetime.timedelta(round(365 * years))

    as_ore = result([after(0.5710), after(0.3197)], after(20.0738))
    assert 5e4 * (discounted(20.0738) - discounted(0.5710)) == pytest.approx(605_326.83, rel=1e-5)
    # Its ACT/ACT years are not whole days of ours.
    assert as_ore.hedging_sets[0].add_on == pytest.approx(605_326.83, rel=2e-4)
    by_text = result(["2016-03-01"] * 2, "2036-03-03")
    assert by_text.hedging_sets[0].add_on == pytest.approx(
        5e4 * (discounted(7332 / 365) - discounted(25 / 365))
    )
    whole = by_text.netting_sets["set"]
    assert whole.maturity == pytest.approx(7332 / 365)
    # On ORE's own EAD and M, the same formula gives its charge.
    scale = 1_690_482.554914 / whole.ead * discounted(10.907723) / discounted(whole.maturity)
    assert by_text.ba_cva.reduced * scale == pytest.approx(329_943.971686, rel=1e-7)


def test_ores_sa_cva_from_its_sensitivities():
    rows = [
        ("rate", "delta", "EUR", "1Y", -1140670.2587),
        ("rate", "delta", "USD", "1Y", -1091313.5240),
        ("rate", "delta", "EUR", "5Y", 5192479.0114),
        ("rate", "delta", "USD", "5Y", 5796813.3075),
        ("rate", "vega", "EUR", "", 25500.5655),
        ("rate", "vega", "USD", "", 30751.5227),
        # Its sacvadetail.csv enters each FX sensitivity as a hedge too.
        ("fx", "delta", "USD", "", 39736.3901, 39736.3901),
        ("fx", "vega", "USD", "", -308.3222, -308.3222),
        ("counterparty", "delta", "A", "1Y", -662884.3556),
        ("counterparty", "delta", "A", "5Y", 10733028.5962),
    ]
    market = dataclasses.replace(MARKET, counterparties={"A": ORE_CREDIT})
    found = mc.sa_cva(market, [mc.CvaSensitivity(*row) for row in rows])
    assert found.charge == pytest.approx(610_759.4118, rel=1e-9)


@pytest.mark.skipif(not SHARED.exists(), reason="the test sensitivities are not here")
@pytest.mark.parametrize("name", ["ORE", "PRA"])
def test_published_aggregations(name):
    inputs, results = (
        [
            row
            for row in csv.DictReader((SHARED / f"sacva_test_{x}.csv").read_text().splitlines())
            if row["set"] == name
        ]
        for x in ("inputs", "results")
    )
    tenors = {"Inflation": "inflation"} | {f"{x}Y": f"{x}Y" for x in (1, 2, 5, 10, 30)}
    rows = [
        mc.CvaSensitivity(
            *x["risk_class"].replace("ir", "rate").split("_"),
            x["bucket"],
            tenors.get(x["factor"], ""),
            float(x["cva_sensitivity"]),
            float(x["hedge_sensitivity"]),
        )
        for x in inputs
    ]
    found = {row[:3]: row.charge for row in mc.sa_cva(MARKET, rows).buckets}
    assert len(found) == len(results)
    for row in results:
        key = *row["risk_class"].replace("ir", "rate").split("_"), row["bucket"]
        if row["K_published"]:
            assert found[key] == pytest.approx(float(row["K_published"]), rel=1e-9)
        assert found[key] == pytest.approx(float(row["K_recomputed"]), abs=1e-6)


def credit(sector, rating, **terms):
    return mc.Credit(HAZARDS, 0.4, sector=sector, rating=rating, **terms)


NAMES = {
    "counterparties": {
        "A": credit("financial", "A", group="G"),
        "B": credit("financial", "BB"),
        "C": credit("consumer", "BBB"),
    },
    "references": {
        "Parent": credit("financial", "AA", group="G"),
        "Main": credit("index", "IG", constituents={"financial": 0.25, "consumer": 0.75}),
        "R": credit("technology", "B"),
    },
}


def cds(name, notional=1e6):
    return mc.Cds(
        id=name, reference=name, protection="bought", notional=notional, spread=0.01, end=day(1825)
    )


def test_the_basic_approach_with_hedges_by_hand():
    market = dataclasses.replace(MARKET, **NAMES, capital=mc.Capital(hedges=["Parent", "Main"]))
    book = [
        mc.NettingSet("a", "A", [swap(end=day(3650), notional=2e7)]),
        mc.NettingSet("b", "B", [cds("Parent"), cds("Main")]),
    ]
    found = mc.capital(market, book, approaches=["ba_cva"])
    a, b = (
        w / 1.4 * found.netting_sets[x].ead * discounted(m)
        for x, w, m in (("a", 0.05, 10), ("b", 0.12, 5))
    )
    single, index = 0.05e6 * discounted(5), 0.7 * 0.035e6 * discounted(5)
    left = a - 0.8 * single
    reduced = math.sqrt(0.25 * (a + b) ** 2 + 0.75 * (a * a + b * b))
    hedged = math.sqrt(
        (0.5 * (left + b) - index) ** 2 + 0.75 * (left**2 + b * b) + 0.36 * single**2
    )
    assert found.ba_cva.reduced == pytest.approx(0.65 * reduced)
    assert found.ba_cva.full == pytest.approx(0.65 * (0.25 * reduced + 0.75 * hedged))


def test_names_and_buckets_by_hand():
    rows = [("A", "1Y", 100), ("Parent", "5Y", 200), ("B", "1Y", 50), ("C", "3Y", 300)]
    found = mc.sa_cva(
        dataclasses.replace(MARKET, **NAMES),
        [mc.CvaSensitivity("counterparty", "delta", *x) for x in rows],
    )
    financial = 25 + 100 + 36 + 2 * (0.81 * 50 + 0.4 * 30 + 0.36 * 60)
    assert found.charge == pytest.approx(
        math.sqrt(financial + 81 + 2 * 0.15 * math.sqrt(financial) * 9)
    )


def test_our_own_sensitivities_against_moved_markets():
    market = dataclasses.replace(MARKET, **NAMES, capital=mc.Capital(hedges=["A"]))
    trades = [
        swap(end="7Y"),
        swap("U", currency="USD", end="3Y"),
        mc.AssetForward(id="O", asset="gas", quantity=900, price=30, date=day(400)),
    ]
    book = [
        mc.NettingSet("set", "A", trades),
        mc.NettingSet("hedges", "B", [cds("A", 2e4), cds("R", 1e3)]),
    ]
    found = mc.capital(market, book, paths=4096, dates="1Y", default_time="dates").sa_cva
    own = {row[:4]: row.cva for row in found.sources if row.netting_set == "set"}
    times = np.arange(1, 97) / 8

    def slope(moved, step):
        up, down = (
            value(dataclasses.replace(market, **moved(x)), trades, dates="1Y").cva
            for x in (step, -step)
        )
        return pytest.approx((up - down) / (2 * step), rel=0.02)

    def tilted(curve, tenors, move):
        return gtfk.Curve.from_logs(
            times, curve.log_value(times) - times * np.interp(times, tenors, [0, move, 0])
        )

    def euro(**changes):
        return {
            "rates": market.rates | {"EUR": dataclasses.replace(market.rates["EUR"], **changes)}
        }

    rate, party = market.rates["EUR"], market.counterparties["A"]
    assert own["rate", "delta", "EUR", "5Y"] == slope(
        lambda x: euro(curve=tilted(rate.curve, [2, 5, 10], x)), 1e-4
    )
    assert own["rate", "vega", "EUR", ""] == slope(
        lambda x: euro(model=dataclasses.replace(rate.model, sigma=0.3 * (1 + x))), 0.01
    )
    assert own["fx", "delta", "USD", ""] == slope(
        lambda x: {"fx": market.fx | {"USD": mc.Fx(0.9 * (1 + x), 0.12)}}, 0.01
    )
    assert own["counterparty", "delta", "A", "3Y"] == slope(
        lambda x: {
            "counterparties": {
                "A": dataclasses.replace(party, survival=tilted(HAZARDS, [1, 3, 5], x / 0.6))
            }
        },
        1e-4,
    )
    # Protection gains about its notional times its risky duration.
    assert sum(row.hedge for row in found.factors if row.name == "A") == pytest.approx(
        2e4 * 4.4, rel=0.05
    )
    assert {row[:3] for row in found.buckets} >= {
        ("reference", "delta", "13"),
        ("commodity", "vega", "6"),
    }


def test_the_command(command, tmp_path):
    command("example", tmp_path, "--kind", "corporate")
    edit(tmp_path / "run.toml", "[funding]", "[capital]\nhurdle_rate = 0.1\n[funding]")
    few = "--paths", 256, "--dates", "2Y", "--default-time", "dates"
    assert "BA-CVA, reduced" in command("capital", tmp_path, "--out", tmp_path / "out", *few)
    saved = json.loads((tmp_path / "out" / "capital.json").read_text())
    assert keys(json.loads((TESTS / "stored" / "capital_format1.json").read_text())) <= keys(saved)
    assert "IMP-CROSS" in (tmp_path / "out" / "capital.html").read_text("utf-8")
    assert "IMP-CROSS" in (tmp_path / "out" / "saccr_trades.csv").read_text()
    assert "KVA" in command("xva", tmp_path, *few)
    edit(tmp_path / "run.toml", 'rating = "BB"\n', "")
    assert json.loads(command("capital", tmp_path, "--json"))["ead"] == saved["ead"]
    for words in (["capital", "--approaches", "ba_cva"], ["check"]):
        with pytest.raises(SystemExit, match="Importer has no rating"):
            command(words[0], tmp_path, *words[1:])
