"""The gtfk command and the files that it reads and writes."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import gtfk
import gtfk_mc as mc
from support import ROOT, edit


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_table_json_files_and_python_agree(command, demo):
    result = mc.load_run(demo / "run.toml").xva(explain=True)
    table = command("xva", demo / "run.toml", "--out", demo / "out")
    assert all(f"{figure:,.0f}" in table for figure in (result.cva, result.dva, result.fva))
    printed = json.loads(command("xva", demo / "run.toml", "--json", "--explain"))
    assert printed == result.to_dict() == json.loads((demo / "out" / "result.json").read_text())
    assert float(rows(demo / "out" / "adjustments.csv")[-1]["cva"]) == result.cva
    assert len(rows(demo / "out" / "exposures.csv")) == 3 * len(result.dates)
    assert sum(
        float(row["npv"]) for row in rows(demo / "out" / "trade_values.csv")
    ) == pytest.approx(result.npv)
    assert json.loads(command("xva", demo, "--json", "--paths", 700, "--seed", 3))["paths"] == 700


def test_progress_rises_to_one(demo):
    seen = []
    mc.load_run(demo).xva(paths=5000, progress=seen.append)
    assert seen == sorted(set(seen))
    assert 0 < seen[0] < seen[-1] == 1


def test_names_stay_text(command, demo):
    edit(demo / "trades.csv", "RSH-01,RadioShack,RadioShack", "=1+1,RadioShack,[bold]Zürich")
    assert "[bold]Zürich" in command("xva", demo, "--out", demo / "out")
    first = rows(demo / "out" / "trade_values.csv")[0]
    assert (first["netting_set"], first["id"]) == ("[bold]Zürich", "'=1+1")


def test_the_example_overwrites_no_edit(command, demo):
    with pytest.raises(SystemExit, match=r"run\.toml exists and differs"):
        command("example", demo)
    assert "paths = 512" in (demo / "run.toml").read_text()


def test_a_failed_write_leaves_earlier_results_whole(command, demo, monkeypatch):
    command("xva", demo, "--out", demo / "out")
    before = {path: path.read_bytes() for path in (demo / "out").iterdir()}
    write = Path.write_bytes

    def fill_the_disk(path, content):
        write(path, content[:99])
        if "exposures" in path.name:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(SystemExit, match="out: No space left"):
        command("xva", demo, "--out", demo / "out", "--seed", 5)
    assert {path: path.read_bytes() for path in (demo / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.toml", "sigma = 0.25", "sigma = -0.25", r"run.toml: rates.USD.sigma: .*not -0.25"),
        ("run.toml", "sigma = 0.25", "sigma = nan", r"rates.USD.sigma: .*finite"),
        ("run.toml", "sigma = 0.25", "sigam = 0.25", r"unknown key 'sigam': did you mean 'sigma'"),
        ("run.toml", "[funding]", "[fundng]", r"did you mean 'funding'"),
        ("run.toml", "value = 0.40", "valeu = 0.40", r"correlations\[3\].valeu"),
        ("run.toml", "value = 0.40", "value = 0.99", r"not positive semi-definite"),
        ("run.toml", 'model = "garch"', "", r"RadioShack: a, sigma would have no effect"),
        ("run.toml", "a = 0.05", "", r"rates.USD.a is missing"),
        ("run.toml", "shift = 0.01", "shift = -0.01", r"from 2014-05-27 to 2015-05-27"),
        ("run.toml", "format = 1", "format = 2", r"format 2.*upgrade"),
        ("run.toml", "seed = 1", "seed = ", r"not valid TOML.*line"),
        ("run.toml", 'dates = "1Y"', 'dates = "monthly"', r"run.toml: simulation: dates must"),
        ("run.toml", "trades.csv", "absent.csv", r"absent.csv: cannot be read"),
        ("trades.csv", "RSH-02", "RSH-01", r"trades.csv, row 4: duplicate trade id 'RSH-01'"),
        ("trades.csv", "25000000", "NaN", r"trades.csv, row 3: notional must be a number"),
        ("trades.csv", "25000000", "25,000,000", r"trades.csv, row 3: "),
        ("trades.csv", "0.85%", "", r"row 3: fixed_rate is missing"),
        ("trades.csv", "1.55%", "1.55", r"row 4: .*fixed_rate is 1.55: write 1.55%"),
        ("trades.csv", "0.85%", "0.85", r"row 3: fixed_rate is 0.85: write 0.85% or, .* 85%"),
        ("trades.csv", "RSH-01", "#RSH-01", r"row 3: starts with #"),
        ("run.toml", '"black_karasinski"', '"hull_white"', r"sigma is 0.25, but .* absolute"),
        ("run.toml", "sigma = 0.50", "sigma = {1Y = 50}", r"own: sigma is 50.0, but it is a dec"),
        ("run.toml", "sigma = 0.50", "sigma = {1.5Y = 0.5}", r"write 1.5Y as 18M"),
        ("run.toml", "curve = 0.012", 'curve = "120bp"', r"own.curve: write a flat rate as"),
        ("run.toml", "borrow_spread = 0.0060", "borrow_spread = 0.6", r"borrow_spread is 0.6"),
        ("trades.csv", "2012-09-17", "2012-09-31", r"row 3: start is '2012-09-31'"),
        ("trades.csv", "fixing_lag", "fixing_lags", r"row 2: unknown column 'fixing_lags'"),
        ("trades.csv", "PFE-01,Pfizer", "PFE-01,Pfiser", r"row 9: .*did you mean 'Pfizer'"),
        ("trades.csv", "PFE-01,Pfizer", "PFE-01,RadioShack", r"row 10: .*belongs to RadioShack"),
        ("trades.csv", "RSH-02", '"RSH-02', r"row 4: .*close the quote"),
        (
            "fixings.csv",
            "2014-03-13",
            "2014-03-12",
            r"RSH-01 needs the USD-3M fixing of 2014-03-13",
        ),
        ("cds_pfizer.csv", "7Y,43bp", "7Y,4bp", r"cds_pfizer.csv, row 8: the 7Y CDS quote"),
        ("cds_pfizer.csv", "7Y,43bp", "7Y,1.25", r"row 8: spread is 1.25: write 1.25%"),
        ("run.toml", "shift = 0.01", "shift = 1", r"rates.USD: shift is 1, but rates are dec"),
        ("run.toml", 'currency = "USD"', 'currency = "usd"', r"did you mean 'USD'"),
        ("zero_rates.csv", "2Y,", "1Y,", r"zero_rates.csv, row 4: .*keep one"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(command, demo, file, old, new, message):
    edit(demo / file, old, new)
    with pytest.raises(SystemExit, match=f"^error: .*{message}"):
        command("xva", demo / "run.toml", "--out", demo / "out")
    assert not (demo / "out").exists()


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: (text.replace("ACT/", "Actual/") + "# the end\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", " ; ").replace("\n", "\n\n").encode(),
        lambda text: (
            text.replace("notional", "Notional").replace("fixed_rate", "Fixed Rate").encode()
        ),
    ],
)
def test_files_saved_another_way_read_the_same(demo, resave):
    expected = mc.load_run(demo)
    for path in demo.glob("*.csv"):
        path.write_bytes(resave(path.read_text()))
    found = mc.load_run(demo)
    assert (found.book, found.market.fixings) == (expected.book, expected.market.fixings)
    assert found.xva().to_dict() | {"inputs": {}} == expected.xva().to_dict() | {"inputs": {}}


def test_check_lists_errors_together(command, demo):
    assert "No errors. Trades: 20" in command("check", demo)
    (demo / "fixings.csv").write_text("index,date,rate\n")
    with pytest.raises(SystemExit, match=r"(?s)RSH-01 needs the .*PFE-14 needs the"):
        command("check", demo)

    shutil.copy(ROOT / "mc/gtfk_mc/_example/swaps/fixings.csv", demo)
    edit(demo / "fixings.csv", "2014-03-13", "2014-03-12")
    edit(demo / "run.toml", "sigma = 0.60", "sigam = 0.60")
    edit(demo / "run.toml", "seed = 1", "seed = -1")
    edit(demo / "run.toml", '"black_karasinski"', '"black-karazinski"')
    edit(demo / "cds_pfizer.csv", "7Y,43bp", "7Y,4bp")
    edit(demo / "run.toml", "a = 0.15", "")
    edit(demo / "run.toml", "CR:RadioShack", "CR:Radioshack")
    edit(demo / "trades.csv", "15000000,2013-12-10", "lots,soon")
    edit(demo / "trades.csv", "PFE-01,Pfizer", "PFE-01,Pfiser")
    with pytest.raises(SystemExit) as refusal:
        command("check", demo)
    expected = (
        "did you mean 'sigma'",
        "did you mean 'black_karasinski'",
        "simulation.seed",
        "cds_pfizer.csv, row 8",
        "own.a is missing",
        "mean 'CR:RadioShack'",
        "row 4: notional",
        "row 4: start",
        "row 9: unknown",
        "row 3: trade RSH-01 needs the USD-3M fixing",
    )
    for line, part in zip(str(refusal.value).splitlines(), expected, strict=True):
        assert line.startswith("error: ")
        assert part in line


def test_a_bad_row_hides_neither_its_duplicate_nor_a_mistyped_agreement(command, demo):
    edit(demo / "trades.csv", "0.85%", "cheap")
    edit(demo / "trades.csv", "RSH-02", "RSH-01")
    edit(demo / "run.toml", "csa.Pfizer-legacy", "csa.Pfizer-legcy")
    with pytest.raises(SystemExit, match=r"(?s)row 3: fixed_rate.*row 4: duplicate.*csa.Pfizer-l"):
        command("check", demo)


@pytest.mark.parametrize(
    ("file", "old", "new", "doubt"),
    [
        ("trades.csv", "Pfizer-main", "pfizer–main", "is not netted with 'pfizer–main'"),
        ("cds_pfizer.csv", None, "maturity,spread\n5Y,0.45\n", "0.45 is read as 45%"),
        ("fixings.csv", None, "index,date,rate\nUSD-3M,2014-05-01,0.13\n", "is 13.00%, but no"),
    ],
)
def test_input_that_is_valid_but_unlikely_gets_a_warning(demo, caplog, file, old, new, doubt):
    mc.load_run(demo)
    assert not caplog.text
    if old:
        edit(demo / file, old, new)
    else:
        (demo / file).write_text(new)
    mc.load_run(demo)
    assert doubt in caplog.text


def test_a_foreign_projections_quotes_need_their_currency(desk):
    (desk / "usd.csv").write_text("maturity,type,rate\n5Y,swap,4%\n")
    (desk / "trades.csv").write_text(
        "id,counterparty,netting_set,currency,side,notional,start,end,fixed_rate\n"
        "S,Bank,Bank,USD,payer,1e6,2030-01-15,5Y,4%\n"
    )
    edit(
        desk / "run.toml",
        "[projections.EUR-6M]\ncurve = 0.0265",
        '[projections.USD-3M]\ncurve = "usd.csv"',
    )
    with pytest.raises(gtfk.InputError, match='a USD leg uses it: set currency = "USD"'):
        mc.load_run(desk)
    edit(desk / "run.toml", '"usd.csv"', '"usd.csv"\ncurrency = "USD"')
    assert len(mc.load_run(desk).book) == 1


def test_a_mistyped_agreement_hides_no_mistyped_projection(command, desk, caplog):
    edit(desk / "run.toml", "csa.Bank", "csa.Bnak")
    edit(desk / "run.toml", "projections.EUR-6M", "projections.EUR-EURIBOR-6M")
    with pytest.raises(SystemExit, match=r"csa.Bnak"):
        command("check", desk)
    assert caplog.text.count("if it is the index of the projection EUR-EURIBOR-6M") == 1


def test_a_projection_is_found_under_another_spelling(desk):
    before = mc.load_run(desk).xva(paths=2, dates="5Y")
    edit(desk / "run.toml", "projections.EUR-6M", "projections.eur6m")
    after = mc.load_run(desk).xva(paths=2, dates="5Y")
    assert (after.npv, after.warnings) == (before.npv, before.warnings)


def test_check_counts_the_dates_that_a_step_gives(command, demo):
    edit(demo / "run.toml", 'dates = "1Y"', 'dates = "1D"')
    assert "No errors" in command("check", demo)
    edit(demo / "trades.csv", "2014-05-29,30Y", "2014-05-29,130Y")
    with pytest.raises(SystemExit, match=r"simulation: .*40,000"):
        command("check", demo)


def test_the_smallest_run_file(tmp_path):
    (tmp_path / "flows.csv").write_text(
        "id,type,counterparty,amount,date\nZ,cashflow,A,100,2026-01-15"
    )
    (tmp_path / "curve.csv").write_text("date,discount_factor\n2026-01-15,0.95")
    (tmp_path / "run.toml").write_text(
        'asof = 2025-01-15\ncurrency = "EUR"\ntrades = "flows.csv"\n'
        'rates.EUR.curve = "curve.csv"\ncounterparties.A = {curve = 0.02, recovery = 0.4}'
    )
    result = mc.load_run(tmp_path).xva(dates=["2025-07-16"])
    assert result.cva == pytest.approx(95 * 0.6 * (1 - 2.718281828459045 ** (-0.02 * 182 / 365)))
    assert result.dva == result.fva == 0


def test_bond(command):
    words = "bond garch --a 0.1 --b 0.04 --sigma 0.6 --y0 0.06 --maturity 1 10"
    assert json.loads(command(*words.split(), "--json"))["bond"] == pytest.approx(
        [0.9428777214, 0.6476783174], rel=1e-8
    )
    assert "0.6223" in command(*words.split(), "--method", "single")
    with pytest.raises(SystemExit, match="sigma must be at least 0"):
        command(*words.replace("0.6", "-0.6").split())
    with pytest.raises(SystemExit, match="--beta and --gamma"):
        command(*words.replace("garch", "quadratic").split())


@pytest.fixture
def desk(tmp_path):
    shutil.copytree(ROOT / "examples" / "desk", tmp_path / "desk")
    edit(tmp_path / "desk" / "run.toml", "paths = 16_384", "paths = 600")
    return tmp_path / "desk"


def test_every_kind_of_trade_from_the_run_file(command, desk):
    run = mc.load_run(desk)
    kinds = {type(trade).__name__ for each in run.book for trade in each.trades}
    assert len(kinds) == 17
    assert [each.csa is not None for each in run.book] == [True, False]
    assert "MVA" in command("xva", desk, "--allocate", "--out", desk / "out")
    trades, total = (
        rows(desk / "out" / "trade_values.csv"),
        rows(desk / "out" / "adjustments.csv")[-1],
    )
    for figure in ("npv", "cva", "mva", "colva"):
        assert sum(float(row[figure]) for row in trades) == pytest.approx(float(total[figure]))
        assert float(total[figure]) != 0


def test_proposed_trades(command, desk):
    change = json.loads(command("xva", desk, "--add", desk / "proposed.csv", "--json"))["Utility"]
    assert f"{change['cva']:,.0f}" in command("xva", desk, "--add", desk / "proposed.csv")
    run = mc.load_run(desk)
    new = mc.Swap(
        id="NEW-1", side="receiver", notional=2e7, start="2025-01-17", end="7Y", fixed_rate=0.03
    )
    larger = mc.NettingSet("Utility", "Utility", [*run.book[1].trades, new])
    before, after = (mc.xva(run.market, each, **run.settings).cva for each in (run.book[1], larger))
    assert change["cva"] == pytest.approx(after - before, rel=1e-6)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.toml", "[csa.Bank]", "[csa.Bnak]", "unknown netting set 'Bnak': did you mean 'Bank'"),
        ("run.toml", "mta = 250_000", "mta = -1", r"csa\.Bank: mta must be at least 0"),
        ("trades.csv", "2028-01-17=", "2031-01-17=", "a date twice"),
        ("run.toml", "[fx.USD]", "[fx.GBP]", "USD is not the base currency, so it needs an fx"),
        ("trades.csv", "Airline", "Airlines", r"row \d+: .*did you mean 'Airline'"),
        ("trades.csv", "2028-01-17=", "2028-01-17:", r"row \d+: notional_steps must be like"),
    ],
)
def test_bad_desk_input_is_named(command, desk, file, old, new, message):
    edit(desk / file, old, new)
    with pytest.raises(SystemExit, match=message):
        command("xva", desk)
