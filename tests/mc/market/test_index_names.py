"""Which names mean one index, and what is said of those that may."""

import dataclasses
import pickle

import pytest

import gtfk
import gtfk_mc as mc
from gtfk import Curve
from gtfk_mc._market.index_names import spelling_of
from support import CURVE, TODAY, day, market, swap, value

HIGH, LOW = Curve.flat(0.05), Curve.flat(0.01)
FOREIGN = {"foreign": {"USD": CURVE}, "fx": {"USD": mc.Fx(0.9, 0.1)}}
SAME = [
    "SOFR; USD-ON; usd sofr; USD-SOFR-COMPOUND; USD-SOFR-OIS Compound; USD-SOFR-1D; SOFRRATE Index",
    "FedFunds; Fed funds; USD-FedFunds; EFFR; USD-Federal Funds-H.15-OIS-COMPOUND; USD-FED-FUND",
    "ESTR; €STR; EUR-ON; EUR O/N; EUR-ESTER; EUR-EuroSTR-COMPOUND; eur_€str",
    "EONIA; EUR-EONIA; EUR-EONIA-OIS-COMPOUND",
    "SONIA; GBP-ON; GBP-SONIA; GBP-WMBA-SONIA-COMPOUND",
    "TONA; TONAR; JPY-ON; JPY-TONAR; JPY-TONA-OIS-COMPOUND",
    "SARON; CHF-ON; CHF-SARON-OIS-COMPOUND",
    "CORRA; CAD-ON; CAD-CORRA-OIS-COMPOUND",
    "AONIA; AUD-ON; AUD-AONIA-OIS-COMPOUND",
    "EUR-EURIBOR-6M; Euribor6M; 6M Euribor; EUR-EURIBOR-Reuters-6M; EUR006M; Euribor 6 months",
    "EUR-EURIBOR-12M; EURIBOR 1Y",
    "USD-LIBOR-3M; USD-LIBOR-BBA-3M; USDLibor3M; 3M USD Libor; LIBOR-USD-3M; US0003M Index",
    "GBP-LIBOR-3M; BP0003M",
    "EUR-6M; eur6m; EUR_6M",
    "USD-SOFR-3M; usd sofr 3m",
    "USD-LIBOR-ON",
    "GBP-SOFR",
]


def valued(names, **parts):
    """Swaps that start later, each on an index's name or on a dict of terms."""
    terms = (each if isinstance(each, dict) else {"index": each} for each in names)
    usual = {"start": day(30), "end": "2Y", "float_months": 6}
    trades = [swap(k, **usual | each) for k, each in enumerate(terms)]
    found = mc.xva(
        market(**FOREIGN, **parts),
        mc.NettingSet("set", "A", trades),
        paths=2,
        dates="1Y",
        default_time="dates",
    )
    return list(found.netting_sets["set"].trade_npv.values()), found.warnings


def test_the_spellings_of_an_index_are_one_and_no_others():
    keys = [{spelling_of(name).key for name in line.split("; ")} for line in SAME]
    assert [len(each) for each in keys] == [1] * len(SAME)
    assert len(set.union(*keys)) == len(SAME)


@pytest.mark.parametrize(
    ("entry", "others"),
    [
        ("EUR-EURIBOR-6M", ["EUR-Euribor-6M", "EUR-EURIBOR-Reuters", "euribor"]),
        ("USD-LIBOR-6M", [{"index": "LIBOR 6M", "currency": "USD"}, "USD-LIBOR-BBA"]),
        ("€STR", ["EUR-ON", {"overnight": True}]),
        ("EUR-6M", ["eur_6m", {}]),
    ],
)
def test_any_spelling_finds_the_curve_and_the_fixings(entry, others):
    running = [
        {"start": day(-30)} | (x if isinstance(x, dict) else {"index": x}) for x in [entry, *others]
    ]
    fixings = {entry: {day(-k): 0.02 for k in range(1, 40)}}
    values, warnings = valued(running, projections={entry: HIGH}, fixings=fixings)
    assert (len(set(values)), warnings) == (1, ())
    assert values[0] > valued(running, fixings=fixings)[0][0] + 1e4


def test_a_history_may_be_split_between_spellings():
    days, running = [day(-k) for k in range(1, 40)], [{"index": "ESTR", "start": day(-30)}]
    parts = {"ESTR": dict.fromkeys(days[:20], 0.02), "EUR-ON": dict.fromkeys(days[15:], 0.02)}
    assert valued(running, fixings=parts) == valued(
        running, fixings={"ESTR": dict.fromkeys(days, 0.02)}
    )


def test_of_two_entries_that_disagree_only_the_exact_name_counts():
    curves = {"SOFR": HIGH, "USD-ON": LOW}
    values, warnings = valued(curves, projections=curves)
    assert values == [valued([x], projections={x: curves[x]})[0][0] for x in curves]
    assert ["SOFR and USD-ON name one index" in each for each in warnings] == [True]
    with pytest.raises(gtfk.InputError, match="projections SOFR and USD-ON are both those of"):
        valued(["USD-SOFR"], projections=curves)
    fixings = {"SOFR": {TODAY: 0.02}, "USD-ON": {TODAY: 0.03}}
    with pytest.raises(gtfk.InputError, match=r"trade 0: the fixings .* differ on 2025-01-15"):
        valued(["USD-SOFR"], fixings=fixings)
    # Their fixings show that they are not one index, so one does not take the other's curve.
    apart = valued(["USD-ON"], fixings=fixings, projections={"SOFR": HIGH})
    assert apart[0] == valued(["USD-ON"])[0]


@pytest.mark.parametrize(
    ("indices", "parts", "message"),
    [
        ([{}], {"projections": {"EUR-EURIBOR-6M": HIGH}}, "the projection EUR-EURIBOR-6M"),
        (["Euribor 6M", {}], {"projections": {"EUR-6M": HIGH}}, "the projection EUR-6M"),
        (["EUR-EURIBOR-6M"], {"projections": {"EUR-EURIBRO-6M": HIGH}}, "projection EUR-EURIBRO"),
        (["EUR-EURIBOR-6M"], {"projections": {"EURIBOR": HIGH}}, "the projection EURIBOR"),
        ([{}], {"projections": {"EUT-6M": HIGH}}, "the projection EUT-6M"),
        (["Prime rate"], {"projections": {"Prime rates": HIGH}}, "the projection Prime rates"),
        (["ESTR"], {"projections": {"ESTR_curve": HIGH}}, "the projection ESTR_curve"),
        (["SOFR"], {"projections": {"USD-OIS": HIGH}}, "the projection USD-OIS"),
        (["USD-ON"], {"projections": {"Fed funds": HIGH}}, "the projection Fed funds"),
        (["E6M"], {"projections": {"EURIBOR-6M": HIGH}}, "the projection EURIBOR-6M"),
        (["EURIBOR_180D"], {"projections": {"EURIBOR-6M": HIGH}}, "the projection EURIBOR-6M"),
        (["FedFunds"], {"projections": {"DFF": HIGH}}, "the projection DFF"),
        (["EUR-EURIBRO-6M"], {}, "if it is EURIBOR, spell it so"),
        ([{"index": "SORF", "currency": "USD"}], {}, "if it is SOFR, spell it so"),
        (["Prime rate"], {"fixings": {"Prime rates": {day(-9): 0.02}}}, "those of Prime rates"),
        ([{}], {"fixings": {"EURIBOR-6M": {TODAY: 0.02}}}, "those of EURIBOR-6M"),
        (["EUR-OIS"], {}, "looks like an overnight rate"),
        (["SWESTR"], {}, "looks like an overnight rate"),
        (["Mine", {"index": "MINE", "overnight": True}], {}, "Mine compounds in other legs"),
        (["USD-6M"], {}, "legs on USD-6M are valued in EUR"),
        (["EURIBOR-3M"], {}, "EURIBOR-3M is a 3M rate, but legs on it have 6-month periods"),
        ([{"index": "ESTR", "fixing_lag": 2}], {}, "have no fixing_lag"),
    ],
)
def test_a_doubtful_name_gets_one_warning(indices, parts, message):
    assert [message in each for each in valued(indices * 2, **parts)[1]] == [True]


@pytest.mark.parametrize(
    ("indices", "curves"),
    [
        ([{}, {"float_months": 3}, {"overnight": True}, {"currency": "USD"}], ["EUR-6M"]),
        (
            ["ESTR", "EONIA", "EUR-ON", "SOFR", "EURIBOR-6M"],
            ["EONIA", "EURIBOR-3M", "EUR-LIBOR-6M"],
        ),
        (["SOFR", "USD-LIBOR-6M"], ["FedFunds", "SONIA", "GBP-LIBOR-6M", "NOK-NIBOR-6M"]),
        (["NIBOR-6M", "TIBOR-6M", "Term SOFR 6M", "NOK-ON"], ["WIBOR-6M"]),
    ],
)
def test_ordinary_names_get_none(indices, curves):
    fixings = {name: {day(-9): 0.02} for name in curves}
    assert valued(indices, projections=dict.fromkeys(curves, HIGH), fixings=fixings)[1] == ()


def test_any_currencys_overnight_name_compounds():
    running = {"index": "NOK-ON", "start": day(-30)}
    fixings = {"NOK-ON": {day(-k): 0.001 * k for k in range(1, 40)}}
    (inferred, flagged), _ = valued([running, running | {"overnight": True}], fixings=fixings)
    assert inferred == flagged


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"index": "SOFR", "currency": "EUR"}, "SOFR is a USD index, but the leg is in EUR"),
        ({"index": "SONIA"}, "GBP index, but the market has rates for EUR, USD only"),
        ({"index": "Euribor6M", "overnight": True}, "trade 0: Euribor6M is a term rate"),
        ({"start": day(-9)}, "if 'EURIBOR-6M' there is the same index, spell them alike"),
    ],
)
def test_terms_that_contradict_the_index(terms, message):
    with pytest.raises(gtfk.InputError, match=message):
        valued([terms], fixings={"EURIBOR-6M": {day(-9): 0.02}})


def test_a_markets_currency_may_be_in_lower_case():
    def npv(currency):
        world = dataclasses.replace(market(), currency=currency, rates={currency: CURVE})
        return value(world, [swap(overnight=True, spread=0.01)], paths=2).npv

    assert npv("eur") == npv("EUR")


def test_a_definition_takes_the_place_of_a_built_in_one():
    term = mc.Index(currency="USD", calendar="none", day_count="ACT/365F")
    running = {"start": day(-9), "currency": "USD"}
    fixings = {name: {day(-9): 0.02} for name in ("SOFR", "USD-6M")}
    trades = [running | {"index": "USD-SOFR"}, running, {"index": "USD-ON", "overnight": True}]
    values, warnings = valued(trades, indices={"SOFR": term}, fixings=fixings)
    assert (values[0], warnings) == (values[1], ())
    other = dataclasses.replace(term, fixing_lag=1)
    with pytest.raises(gtfk.InputError, match="defined with other conventions"):
        market(indices={"EURIBOR-6M": term, "Euribor 6M": other})
    with pytest.raises(gtfk.InputError, match="must be an Index"):
        market(indices={"X": "ACT/360"})
    with pytest.raises(gtfk.InputError, match="an overnight index has no fixing_lag"):
        dataclasses.replace(other, overnight=True)
    assert pickle.loads(pickle.dumps(market(indices={"X": term}))).indices == {"X": term}


def test_risk_follows_a_spelling_to_its_curve_and_warns_once():
    world = market(projections={"Euribor3M": HIGH, "EUR003M": HIGH})
    trades = [swap(k, index="EUR-EURIBOR-3M", start=day(1), end="2Y") for k in range(2)]
    book, scenarios = (
        mc.NettingSet("set", "A", trades),
        {"up": {"zero_rate": {"INDEX:euribor 3m": 1e-4}}},
    )
    for method in ("adjoint", "bump"):
        found = mc.risk(
            world,
            book,
            kinds=["zero_rate"],
            method=method,
            scenarios=scenarios,
            paths=2,
            dates="6M",
            default_time="dates",
        )
        (row,) = (each for each in found.sensitivities if each.factor.startswith("INDEX:"))
        assert row.factor == "INDEX:Euribor3M"
        assert row.cva == pytest.approx(found.scenarios["up"].cva, rel=1e-3)
        assert ["from today's curve" in each for each in found.xva.warnings] == [True]
