"""Books in ORE's files come back with the same values, or say what stops them."""

import datetime
import json
import math

import pytest
from scipy.integrate import quad

import gtfk
import gtfk_mc as mc
import ore_trades
import run_case
from gtfk_mc._ore import xml_file
from ore_files import write
from ore_trades import PLAIN_LEGS, TRADES, el, fixed, floating, right, rules, swap
from support import ROOT, edit, load_case

EXAMPLES = ROOT.parent / "shared" / "ore"
# Shares of the notional, where ORE defines or approximates something otherwise.
OTHERWISE = {
    **dict.fromkeys(
        ("swaption", "Bermudan on legs", "callable legs", "a week's notice"), 1e-5
    ),  # a coarse lattice
    **dict.fromkeys(("geared", "paid early"), 1e-4),  # a rate from the index's own value date
    "averaged": 3e-5,  # the logarithm of the growth, for the mean rate
    "shifted": 1e-4,  # an accrual on the shifted dates
    "FX put": 1.5e-4,  # no volatility of the rates
    **dict.fromkeys(("CDS", "new CDS"), 1e-4),  # defaults in the middle of each period
}


def imported(master, **options):
    return mc.import_ore(master, master.parent / "out", **options)


@pytest.fixture
def master(tmp_path):
    return write(ore_trades.case({name: TRADES[name] for name in ("plain", "forward")}), tmp_path)


@pytest.mark.parametrize(
    "name", ["b_netting10", "c_csa", "d_swaption_cap", "e_fx_xccy", "f_bermudan"]
)
def test_our_cases_come_back(name, tmp_path):
    case = load_case(name)[0]
    found, expected = imported(write(case, tmp_path)), run_case.value_case(case, 4096)
    assert {each.id: each.npv for each in found.trades} == pytest.approx(expected["npv"], abs=5)
    result = mc.load_run(tmp_path / "out").xva(paths=4096)
    for figure in ("cva", "dva", "fca", "fba"):
        assert getattr(result, figure) == pytest.approx(expected[figure], rel=1e-4)


def test_each_kind_of_term_has_ores_value(tmp_path):
    stored = json.loads(ore_trades.STORED.read_text())
    found = imported(write(ore_trades.case(TRADES), tmp_path))
    gaps = {x.id: (x.npv - stored[x.id]) / ore_trades.NOTIONAL for x in found.trades}
    assert {name: gap for name, gap in gaps.items() if abs(gap) > OTHERWISE.get(name, 1e-7)} == {}
    assert len(gaps) == len(TRADES)
    simulated = found.run.xva(paths=2, dates="1Y").npv
    assert simulated == pytest.approx(sum(each.npv for each in found.trades), abs=30)


def test_a_collar_is_its_cap_less_its_floor(tmp_path):
    later = {"schedule": ore_trades.LATER}
    cap, floor = el("Caps", Cap=0.04), el("Floors", Floor=0.02)
    naked = floating("EUR-EURIBOR-6M", cap, floor, on={"NakedOption": True}, **later)
    odd = floating(schedule=ore_trades.LATER, PaymentCalendar="EUR,EUR", PaymentLag=0)
    spread = floating("EUR-EURIBOR-6M", el("Spreads", Spread=0.01), **later)

    def strip(*terms):
        return "CapFloor", el("CapFloorData", *terms, LongShort="Long")

    trades = {"cap": strip(odd, cap), "floor": strip(odd, floor), "collar": strip(odd, cap, floor)}
    trades |= {"naked": swap(naked), "spread": strip(spread, el("Caps", Cap=0.05))}
    trades["stepped"] = strip(odd, ore_trades.each("Caps", "Cap", [0.02] * 4 + [0.04]))
    for name, ends, strike in (
        ("early", ("2027-05-31", "2029-05-31"), 0.02),
        ("late", ("2029-05-31", "2032-05-31"), 0.04),
    ):
        trades[name] = strip(floating(schedule=rules(*ends)), el("Caps", Cap=strike))
    trades["bounded"] = swap(
        floating("EUR-EURIBOR-6M", cap, floor, **later), floating(Payer=True, **later)
    )
    npv = {each.id: each.npv for each in imported(write(ore_trades.case(trades), tmp_path)).trades}
    assert min(npv["cap"], npv["floor"]) > 1e4
    collar = npv["cap"] - npv["floor"]
    assert [npv["collar"], -npv["naked"], -npv["bounded"]] == pytest.approx([collar] * 3)
    assert npv["stepped"] == pytest.approx(npv["early"] + npv["late"])
    assert npv["spread"] == pytest.approx(npv["cap"])


def test_hagans_volatility_is_that_of_the_state_without_its_reversion(master):
    model = el(
        "LGM",
        el("Volatility", VolatilityType="Hagan", TimeGrid="2, 5", InitialValue="0.01, 0.02, 0.015"),
        el("Reversion", ReversionType="HullWhite", ParamType="Constant", InitialValue=0.05),
        attrs={"key": "default"},
    )
    fx = el(
        "CrossCcyLGM", el("Sigma", TimeGrid=1, InitialValue="0.1, 0.2"), attrs={"foreignCcy": "USD"}
    )
    both = el("InterestRateModels", model), el("ForeignExchangeModels", fx)
    (master.parent / "output" / "calibration.xml").write_text(el("CrossAssetModel", *both))
    market = imported(master).run.market
    process = gtfk.StateProcess(market.rates["EUR"], 30)
    assert market.fx["USD"].vol([0.9, 1.1]) == pytest.approx([0.1, 0.2])

    def growth(t):
        return (process.sigma * process.vol_scale(t) * math.exp(0.05 * t)) ** 2

    for t, zeta in ((0.1, 1e-5), (2.3, 3.2e-4), (11.1, 1.4e-3 + 6.1 * 0.015**2)):
        jumps = [x for x in process.vol_scale.jumps if x < t]
        assert quad(growth, 0, t, points=jumps, limit=999)[0] == pytest.approx(zeta, rel=1e-3)


UNSUPPORTED = {
    "American": (
        "Swaption",
        el("SwaptionData", right("2027-05-27", Style="American"), *PLAIN_LEGS),
    ),
    "equity": ("EquityOption", el("EquityOptionData", Name="SP5")),
    "two faults": swap(floating(on={"IsInArrears": True}), fixed(DayCounter="BUS/252")),
    "unknown": swap(fixed(el("Indexings", Quantity=2))),
    "no fixing": swap(floating(schedule=rules("2020-01-20", "2025-03-01", Tenor="10Y"))),
    "no curve": swap(fixed(Currency="GBP")),
    "apart": ("Swaption", el("SwaptionData", right("2027-08-02"), *ore_trades.OPTION_LEGS)),
}
ELEMENTS = [
    ("American", "SwaptionData/OptionData/Style"),
    ("apart", "SwaptionData/OptionData/ExerciseDates"),
    ("equity", "TradeType"),
    ("no curve", "Currency"),
    ("no fixing", "SwapData"),
    ("two faults", "SwapData/LegData[1]/FloatingLegData/IsInArrears"),
    ("two faults", "SwapData/LegData[2]/DayCounter"),
    ("unknown", "SwapData/LegData/Indexings"),
]


def test_all_that_cannot_be_stated_is_listed_and_then_shows_in_the_report(command, tmp_path):
    master = write(ore_trades.case(UNSUPPORTED | {"plain": TRADES["plain"]}), tmp_path)
    with pytest.raises(SystemExit) as error:
        command("import", "ore", master, "--out", tmp_path / "out")
    assert all(f"{name}: {element}: " in str(error.value) for name, element in ELEMENTS)
    assert not (tmp_path / "out").exists()
    found = imported(master, skip_unsupported=True)
    assert sorted((each.id, each.element) for each in found.skipped) == ELEMENTS
    command("xva", tmp_path / "out", "--paths", 64, "--out", tmp_path / "report", "--no-explain")
    assert "netting set NS is incomplete" in (tmp_path / "report" / "report.html").read_text(
        "utf-8"
    )


def test_values_are_set_beside_ores_own(command, master):
    stored, out = json.loads(ore_trades.STORED.read_text()), master.parent / "out"
    rows = f"plain,{stored['plain']},EUR\nforward,{stored['forward'] + 900},EUR\n"
    (master.parent / "output" / "npv.csv").write_text("#TradeId,NPV(Base),BaseCurrency\n" + rows)
    assert "-900" in command("import", "ore", master, "--out", out)
    found = imported(master)
    assert [each.is_large for each in found.trades] == [False, True]
    assert any("the values of forward are far from ORE's" in each for each in found.warnings)
    edit(out / "run.toml", "a = 0.03", "a = 0.04")
    with pytest.raises(gtfk.InputError, match="exists and differs"):
        imported(master)


def test_missing_results_say_what_to_switch_on(tmp_path):
    master = write(ore_trades.case({"plain": TRADES["plain"]}), tmp_path, weeks=200)
    with pytest.raises(gtfk.InputError, match=r'ends on 2028-11-15.*name="grid">298,1W<'):
        imported(master, skip_unsupported=True)
    (tmp_path / "output" / "curves.csv").unlink()
    text = (tmp_path / "simulation.xml").read_text().replace("<Calibrate>false", "<Calibrate>Y")
    (tmp_path / "simulation.xml").write_text(text.replace("Type>None", "Type>Bootstrap"))
    with pytest.raises(gtfk.InputError, match=r'type="curves".*\n.*type="calibration"'):
        imported(master)


def test_a_csa_a_break_and_odd_names(tmp_path):
    action = el("TradeAction", el("Schedule", rules(Tenor="2Y")), Type="Break", Owner="Mutual")
    case = ore_trades.case({"#1": ("Swap", TRADES["plain"][1] + el("TradeActions", action))})
    case["netting_set"] = {"csa": {"call_months": 1, "threshold": 1e5, "mta": 5, "mpor_days": 10}}
    master = write(case, tmp_path)
    edit(master, '<Parameter name="cva">', '<Parameter name="exerciseNextBreak">')
    edit(tmp_path / "netting.xml", ">Bilateral<", ">CallOnly<")
    edit(tmp_path / "netting.xml", "Held>0<", "Held>-7<")
    for name in ("netting.xml", "portfolio.xml"):
        edit(tmp_path / name, ">NS<", '>=A "b".c<')
    (found,) = imported(master).run.book
    assert (found.name, found.trades[0].id) == ('\'=A "b".c', "#1")
    assert found.trades[0].break_date == datetime.date(2026, 8, 31)
    terms = {"independent_amount": -7, "independent_amount_rule": "isda", "call_every": "1M"}
    assert found.csa == mc.Csa(
        threshold=1e5, own_threshold=math.inf, mta=5, own_mta=5, mpor_days=10, **terms
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("portfolio.xml", "<Portfolio>", '<!DOCTYPE x [<!ENTITY a "b">]><Portfolio>', "DOCTYPE"),
        ("portfolio.xml", "</Portfolio>", "", "portfolio.xml: is not valid XML.*line 1"),
        ("portfolio.xml", 'id="forward"', 'id="plain"', "repeats the id plain"),
        ("portfolio.xml", "<Rate>0.03", "<Rate>3%", "plain: .*Rates/Rate: '3%' is no number"),
        ("netting.xml", "<NettingSetDefinitions>", "<Portfolio>", "netting.xml: "),
        ("ore.xml", "market.txt", "gone.txt", "gone.txt: cannot be read"),
        ("market.txt", "FX/RATE/", "FX/LATE/", "forward: Currency: .*no FX/RATE for USD/EUR"),
        ("output/curves.csv", "7D,2025-01-22,", "7D,2025-01-22,-", "row 2, EUR: .* no discount"),
    ],
)
def test_bad_files_are_named(master, file, old, new, message):
    edit(master.parent / file, old, new)
    with pytest.raises(gtfk.InputError, match=message):
        imported(master)


def test_one_endless_trade_is_refused_before_it_fills_the_memory(master, monkeypatch):
    monkeypatch.setattr(xml_file, "XML_BYTES", xml_file.XML_BYTES._replace(most=200_000))
    edit(master.parent / "portfolio.xml", "<FxForwardData>", "<FxForwardData>" + "<a/>" * 10**5)
    with pytest.raises(gtfk.InputError, match=r"portfolio\.xml has .* over the limit"):
        imported(master)


@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="ORE's examples are not here")
@pytest.mark.parametrize(
    ("name", "master", "count"),
    [
        ("swap_20y", "ore_swap.xml", 1),
        ("fx", "ore_fx.xml", 1),
        ("cross_currency", "ore_ccs.xml", 1),
        ("netting_collateral", "ore_threshold_break.xml", 3),
    ],
)
def test_ores_own_examples(name, master, count, tmp_path):
    options = {"results": EXAMPLES / name / "Rerun", "skip_unsupported": True}
    found = mc.import_ore(EXAMPLES / name / "Input" / master, tmp_path, **options)
    gaps = [each.gap / each.notional for each in found.trades if each.gap is not None]
    assert gaps == pytest.approx([0] * count, abs=1e-5)
    if name == "swap_20y":
        assert found.run.xva().cva == pytest.approx(54_414, rel=1e-3)  # by quadrature
