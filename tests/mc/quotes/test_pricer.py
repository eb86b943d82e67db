"""A Pricer's quotes, against `incremental_xva`, which keeps nothing and nets the trades first."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, HAZARDS, day, market, swap

BK = gtfk.FittedModel.black_karasinski
WORLD = market(
    BK(CURVE, 0.05, 0.25),
    BK(HAZARDS, 0.1, 0.6),
    BK(gtfk.Curve.flat(0.01), 0.1, 0.5),
    foreign={"USD": BK(CURVE, 0.1, 0.2), "GBP": gtfk.FittedModel.hull_white(CURVE, 0.0, 0.015)},
    fx={"USD": mc.Fx(0.9, 0.1), "GBP": mc.Fx(1.2, 0.1)},
    funding=mc.Funding(0.01, 0.005),
    references={"R": mc.Credit(BK(HAZARDS, 0.1, 0.6), 0.4)},
    correlations={("IR:EUR", "CR:A"): 0.4, ("IR:USD", "FX:USD"): -0.3, ("IR:EUR", "CR:own"): 0.2},
)
OPTIONS = {"paths": 2048, "dates": "3M", "default_time": "dates"}
HELD = [
    swap("A", start=day(10), end="6Y"),
    swap("B", start=day(45), end="4Y", side="receiver"),
    swap("C", start=day(70), end="5Y", currency="USD"),
]
NEW = swap("new", start=day(2), end="3Y")
PROPOSED = {
    "a swap": [NEW],
    "a longer swap": [replace(NEW, end="12Y")],
    "an unwind": [replace(HELD[0], id="new", side="receiver")],
    "a heavy tail in a new currency": [NEW, replace(NEW, id="other", currency="GBP", end="30Y")],
    "an overnight swap": [swap("new", end="2Y", overnight=True, currency="USD")],
    "a swaption": [
        mc.Swaption(id="O", side="payer", notional=1e6, start=day(370), end="2Y", fixed_rate=0.03)
    ],
    "an FX option": [mc.FxOption("F", day(500), "USD", 1e6, "GBP", 7.5e5)],
    "a CDS": [
        mc.Cds(id="D", reference="R", protection="sold", notional=1e6, spread=0.02, end="2Y")
    ],
}
CSAS = {
    "no CSA": None,
    "a threshold": mc.Csa(threshold=5e3, collateral_spread=0.002),
    "a minimum transfer": mc.Csa(mta=5e3, independent_amount=-2e3, mpor_flows="stopped"),
}
FIGURES = "cva", "dva", "fca", "fba", "mva", "colva"


def assert_same(found, right):
    """Running coupons that are netted first take other normals in a step, and no more."""
    assert found.npv == pytest.approx(right.npv, abs=0.01)
    for name in FIGURES:
        error = getattr(right, f"{name}_error")
        assert getattr(found, name) == pytest.approx(getattr(right, name), abs=0.5 * error + 1e-6)
        assert getattr(found, f"{name}_error") == pytest.approx(error, rel=0.1, abs=1e-6)


@pytest.fixture(scope="module")
def pricer():
    sets = [
        mc.NettingSet(name, "A", [replace(x, id=f"{name} {x.id}") for x in HELD], csa)
        for name, csa in CSAS.items()
    ]
    return mc.Pricer(WORLD, sets, **OPTIONS)


@pytest.mark.parametrize("csa", CSAS)
@pytest.mark.parametrize("proposed", PROPOSED)
def test_a_quote(pricer, csa, proposed):
    right = mc.incremental_xva(
        WORLD, mc.NettingSet("set", "A", HELD, CSAS[csa]), PROPOSED[proposed], **OPTIONS
    )
    assert_same(pricer.incremental(csa, PROPOSED[proposed]), right)


@pytest.mark.parametrize(
    ("csa", "options"),
    [(mc.Csa(initial_margin_quantile=0.99), OPTIONS), (None, {"paths": 1024})],
    ids=["initial margin", "daily defaults"],
)
def test_a_set_that_is_valued_again(csa, options):
    book = mc.NettingSet("set", "A", HELD, csa)
    pricer = mc.Pricer(WORLD, book, **options)
    right = mc.incremental_xva(WORLD, book, NEW, **options).to_dict()
    assert (
        pricer.incremental("set", NEW).to_dict()
        == pricer.incremental("set", NEW).to_dict()
        == right
    )


def test_a_new_netting_set(pricer):
    for given, csa in (("A", None), (mc.NettingSet("other", "A", [], mc.Csa()), mc.Csa())):
        right = mc.xva(WORLD, mc.NettingSet("new", "A", [NEW], csa), **OPTIONS)
        assert pricer.incremental(given, NEW).cva == pytest.approx(right.cva, rel=1e-5)


def test_booking_and_removing():
    pricer = mc.Pricer(WORLD, mc.NettingSet("set", "A", HELD[:2]), **OPTIONS)
    first = pricer.incremental("set", NEW)
    pricer.add("set", HELD[2])
    assert_same(
        pricer.incremental("set", NEW), mc.incremental_xva(WORLD, pricer.book[0], NEW, **OPTIONS)
    )
    assert pricer.incremental("set", NEW).cva != pytest.approx(first.cva, rel=0.01)
    pricer.remove("set", "C")
    assert pricer.incremental("set", NEW).to_dict() == first.to_dict()
    pricer.add("A", HELD[2])
    assert [(x.name, len(x.trades)) for x in pricer.book] == [("set", 2), ("A", 1)]


@pytest.mark.parametrize("field", ["fixed_rate", "spread"])
def test_the_rate_that_pays_for_a_trade(pricer, field):
    term = pricer.break_even("no CSA", NEW, None if field == "fixed_rate" else field)
    book = mc.NettingSet("set", "A", HELD)
    found = mc.incremental_xva(WORLD, book, replace(NEW, **{field: term}), **OPTIONS)
    assert abs(found.adjusted_value) < found.cva_error < 0.05 * abs(found.npv)


CHANGES = {
    "credit": {"counterparties": {"A": mc.Credit(BK(gtfk.Curve.flat(0.06), 0.1, 0.6), 0.3)}},
    "a curve": {"rates": dict(WORLD.rates) | {"USD": BK(gtfk.Curve.flat(0.05), 0.1, 0.2)}},
    "a volatility": {"rates": dict(WORLD.rates) | {"EUR": BK(CURVE, 0.05, 0.35)}},
    "a spot": {"fx": dict(WORLD.fx) | {"USD": mc.Fx(1.4, 0.1)}},
    "a correlation": {"correlations": {("IR:EUR", "IR:USD"): 0.8, ("IR:EUR", "CR:A"): 0.4}},
    "funding": {"funding": mc.Funding(0.02, 0.0)},
    "the date": {"asof": day(1)},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_new_market(change):
    book, moved = mc.NettingSet("set", "A", HELD), replace(WORLD, **CHANGES[change])
    pricer, trade = mc.Pricer(WORLD, book, **OPTIONS), replace(NEW, start=day(9))
    used = pricer.memory_used
    pricer.set_market(moved)
    fresh = mc.Pricer(moved, book, **OPTIONS).incremental("set", trade)
    assert pricer.incremental("set", trade).to_dict() == fresh.to_dict()
    if change in ("credit", "funding"):
        # The values and the rates' paths still serve.
        assert pricer.memory_used < 1.3 * used


def test_memory_and_threads_change_no_figure():
    book, trades = mc.NettingSet("set", "A", HELD), [replace(NEW, end=f"{k}Y") for k in range(1, 7)]
    roomy = mc.Pricer(WORLD, book, threads=1, **OPTIONS)
    right = [roomy.incremental("set", each).to_dict() for each in trades]
    for memory in (1.0, roomy.memory_used / 3, 1e9):
        pricer = mc.Pricer(WORLD, book, memory=memory, **OPTIONS)
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(pricer.incremental, ["set"] * 6, trades))
        assert [each.to_dict() for each in found] == right
        assert pricer.memory_used <= memory


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.incremental("no CAS", NEW), "no CSA"),
        (lambda x: x.incremental("no CSA", replace(NEW, id="no CSA A")), "duplicate trade id"),
        (lambda x: x.add("a threshold", replace(NEW, id="no CSA A")), "duplicate trade id"),
        (lambda x: x.incremental(mc.NettingSet("no CSA", "A", []), NEW), "its name alone"),
        (lambda x: x.remove("no CSA", "Z"), "trade"),
        (lambda x: x.break_even("no CSA", NEW, "side"), "field must name"),
        (lambda x: x.set_market(market()), "USD"),
    ],
)
def test_bad_input_changes_nothing(pricer, call, message):
    before = pricer.book, pricer.market
    with pytest.raises(gtfk.InputError, match=message):
        call(pricer)
    assert (pricer.book, pricer.market) == before
