"""Indices, settlement days and the independent amount's rule, as files state them."""

import datetime
import json

import pytest
import QuantLib as ql

import gtfk_mc as mc
from quantlib_peer import to_ql
from support import TODAY, edit

RUN = f"""
asof = {TODAY}
currency = "NOK"
trades = "trades.csv"
fixings = "fixings.csv"
rates.NOK = {{ curve = 0.04, model = "hull_white", a = 0.03, sigma = 0.01 }}
counterparties.A = {{ curve = 0.01, recovery = 0.4 }}
projections.Nowa.curve = 0.045

[indices.NOWA]
currency = "NOK"
calendar = "Norway"
day_count = "ACT/365F"
overnight = true

[indices.NIBOR-6M]
currency = "NOK"
calendar = "Norway"
day_count = "ACT/360"
fixing_lag = 2
"""
TRADES = """id,counterparty,side,notional,start,end,fixed_rate,float_months,index
daily,A,payer,1e8,2024-10-07,1Y,0,6,nowa
term,A,payer,1e8,2024-10-07,1Y,0,6,Nibor 6M
"""
QUICK = {"paths": 512, "dates": "3M", "default_time": "dates"}


@pytest.fixture
def oslo(peer, tmp_path):
    """A run with fixings on Norway's business days alone, and QuantLib's value of each trade."""
    today, norway = to_ql(TODAY), ql.Norway()
    discount, forward = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (0.04, 0.045)
    )
    nowa = ql.OvernightIndex("NOWA", 0, ql.NOKCurrency(), norway, ql.Actual365Fixed(), forward)
    rules = ql.NOKCurrency(), norway, ql.ModifiedFollowing, False, ql.Actual360()
    nibor = ql.IborIndex("NIBOR", ql.Period("6M"), 2, *rules, discount)
    days, rows = norway.businessDayList(today - 120, today - 1), ["index,date,rate"]
    rates = [0.02 + 0.003 * (k % 11) for k in range(len(days))]
    for name, index in (("NOWA", nowa), ("NIBOR-6M", nibor)):
        index.addFixings(days, rates)
        rows += [f"{name},{x.to_date()},{rate}" for x, rate in zip(days, rates, strict=True)]
    files = {"run.toml": RUN, "trades.csv": TRADES, "fixings.csv": "\n".join(rows)}
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    dates = ql.Schedule([ql.Date(7, 10, 2024), ql.Date(7, 4, 2025), ql.Date(7, 10, 2025)])
    legs = {
        "daily": ql.OvernightLeg([1e8], dates, nowa, nowa.dayCounter(), ql.Unadjusted),
        "term": ql.IborLeg([1e8], dates, nibor, nibor.dayCounter(), ql.Unadjusted),
    }
    return tmp_path, {name: ql.CashFlows.npv(leg, discount, False) for name, leg in legs.items()}


def test_a_run_file_defines_indices(command, oslo):
    folder, expected = oslo
    found = mc.load_run(folder).xva(**QUICK)
    assert found.warnings == ()
    assert dict(found.netting_sets["A"].trade_npv) == pytest.approx(expected, abs=1e-4)
    printed = command(
        "xva", folder, "--paths", 512, "--dates", "3M", "--default-time", "dates", "--json"
    )
    assert json.loads(printed) == found.to_dict()


def test_defined_indices_reach_bumped_markets_and_the_cluster(client, oslo):
    run, options = mc.load_run(oslo[0]), {"kinds": ["zero_rate"]} | QUICK
    adjoint, bumped = (run.risk(method=method, **options) for method in ("adjoint", "bump"))
    assert [each.factor for each in bumped.sensitivities] == ["IR:NOK", "INDEX:Nowa"]
    for one, other in zip(adjoint.sensitivities, bumped.sensitivities, strict=True):
        assert one.cva == pytest.approx(other.cva, rel=1e-3)
    assert run.risk(client=client, **options).to_dict() == run.risk(**options).to_dict()


def test_a_doubt_about_an_index_reaches_the_report(command, oslo):
    folder = oslo[0]
    edit(folder / "run.toml", "projections.Nowa", "projections.Nowa_curve")
    command("xva", folder, "--paths", 512, "--dates", "3M", "--out", folder / "out")
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert "if it is the index of the projection Nowa_curve" in page


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('calendar = "Norway"\n', "", "indices.NOWA: calendar is missing"),
        ('"Norway"', '"Norwya"', "indices.NOWA: .*did you mean 'Norway'"),
        ('"Norway"', "3", "indices.NOWA: .*calendar"),
        ("overnight = true", 'overnight = "yes"', "overnight must be true or false"),
        ("overnight = true", "overnite = true", "did you mean 'overnight'"),
        ("fixing_lag = 2", "fixing_lag = -2", "indices.NIBOR-6M: fixing_lag"),
        ("overnight = true", "overnight = true\nfixing_lag = 1", "has no fixing_lag"),
        ("[indices.NOWA]", "[indices]\nX = 1\n[indices.NOWA]", "indices.X must be a table"),
        ("[indices.NIBOR-6M]", "[indices.nowa]", "defined with other conventions"),
    ],
)
def test_a_wrong_definition_is_one_error(command, oslo, old, new, message):
    edit(oslo[0] / "run.toml", old, new)
    with pytest.raises(SystemExit, match=message) as caught:
        command("check", oslo[0])
    assert len(str(caught.value).splitlines()) == 1


def test_the_other_keys_and_columns(command, tmp_path):
    (tmp_path / "run.toml").write_text(
        f'asof = {TODAY}\ncurrency = "USD"\ntrades = "trades.csv"\n'
        "rates = { USD.curve = 0.0, EUR.curve = 0.0 }\nfx.EUR = { spot = 1.0, vol = 0.0 }\n"
        "counterparties.A = { curve = 0.01, recovery = 0.4 }\n"
        "[csa.A]\nthreshold = 50\nindependent_amount = 20\nmpor_days = 0\n"
        'independent_amount_rule = "isda"\n'
    )
    (tmp_path / "trades.csv").write_text(
        "id,counterparty,type,date,buy_currency,buy_amount,sell_currency,sell_amount,calendar\n"
        "F,A,fx_forward,2025-07-04,EUR,125,USD,100,TARGET+US\n"
    )
    # Independence Day is a Friday, so the forward lives over the weekend, and 25 + 20 < 50.
    dates = [datetime.date(2025, 7, 6), datetime.date(2025, 7, 7)]
    found = mc.load_run(tmp_path).xva(paths=2, dates=dates).netting_sets["A"]
    assert found.epe == pytest.approx([25, 25, 0])

    quotes = tmp_path / "quotes.csv"
    quotes.write_text("type,tenor,rate,calendar,end_of_month\ndeposit,1M,4%,TARGET,true\n")
    assert "2025-03-31" in command("curve", quotes, "--asof", "2025-02-28")
