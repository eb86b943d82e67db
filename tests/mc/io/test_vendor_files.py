"""Tables as spreadsheets and vendors write them: each reads as its plain twin, or says why not."""

import datetime
import json
import math
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import gtfk
import gtfk_mc as mc
from gtfk_mc._io import cell_parsers, table_source
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.series_file import read_history

HEADER = "id,counterparty,side,notional,start,end,fixed_rate,netting_set,note"
HEADER += "," + ",".join(f"note_{k}" for k in range(9))
TERMS = "X,payer,1000000,2026-01-15,2031-01-15,0.0425"
PARTY = "[counterparties.X]\ncurve = 0.01\nrecovery = 0.4\n"


@pytest.fixture
def load(tmp_path):
    def run(*rows, trades="t.csv", top="", rest=PARTY, **files):
        (tmp_path / "t.csv").write_text("\n".join([HEADER, *(rows or [f"S,{TERMS}"]), ""]))
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "run.toml").write_text(
            f'asof = 2025-01-15\ncurrency = "USD"\ntrades = "{trades}"\n{top}\n'
            f"[rates.USD]\ncurve = 0.04\n{rest}"
        )
        return mc.load_run(tmp_path)

    return run


def ids(run):
    return [trade.id for each in run.book for trade in each.trades]


def test_ids_may_start_with_a_hash(load, caplog):
    comments = "# a, b, and c", "#####", "#" + HEADER, '"# one, two",,', "#N/A means none"
    assert ids(load(f"A,{TERMS}", *comments, f'"#B",{TERMS}')) == ["A", "#B"]
    assert not caplog.text
    assert ids(load(f"#1,{TERMS}", f"A,{TERMS}", f"#2 B,{TERMS}" + ",x" * 9)) == ["#1", "A", "#2 B"]
    assert "rows 2, 4: the # is read as part of a name" in caplog.text
    with pytest.raises(gtfk.InputError, match="row 3: start is missing"):
        load(f"A,{TERMS}", "#1001,X,payer")
    assert ids(load(f"#A,{TERMS}", f"#B,{TERMS}")) == ["#A", "#B"]


@pytest.mark.parametrize(("plain", "marked"), [("A", "#B"), ("1000", "#1001")])
def test_a_row_that_may_be_a_trade_or_a_comment_is_refused(load, plain, marked):
    with pytest.raises(gtfk.InputError, match="row 3: starts with #"):
        load(f"{plain},{TERMS}", f"{marked},{TERMS}")


@pytest.mark.parametrize("start", ["# B", "#A", "##B"])
def test_a_trade_that_is_commented_out_gets_a_warning(load, caplog, start):
    assert ids(load(f"A,{TERMS}", f"{start},{TERMS}")) == ["A"]
    assert "row 3: passed over as a comment" in caplog.text


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#N/A N/A"])
def test_error_cells(load, caplog, error):
    for column in range(1, 8):
        cells = f"A,{TERMS},set".split(",")
        cells[column] = error
        name = HEADER.split(",")[column]
        with pytest.raises(gtfk.InputError, match=f"row 2: {name} is {re.escape(error)}, a spread"):
            load(",".join(cells))
    assert ids(load(f"{error},{TERMS},,{error}")) == [error]
    assert f"row 2: id is {error}" in caplog.text
    with pytest.raises(gtfk.InputError, match="row 3: counterparty is missing"):
        load(f"A,{TERMS}", error)


def test_fixings_with_gaps(load):
    def fixings(*rows):
        text = "\n".join(["index,date,rate", "A,2025-01-02,4%", *rows, ""])
        return load(top='fixings = "f.csv"', f=text).market.fixings

    gaps = (f"A,2025-01-03,{mark}" for mark in ("", ".", "ND", "#N/A N/A", "NULL", "-"))
    assert fixings(*gaps, ",2025-01-06,") == {"A": {datetime.date(2025, 1, 2): 0.04}}
    assert set(fixings('"#B",2025-01-03,3%')) == {"A", "#B"}
    for row in ("A,2025-01-03,#REF!", "#N/A,2025-01-03,3%", "A,########,3%"):
        with pytest.raises(gtfk.InputError, match=r"row 3: .*a spreadsheet's error"):
            fixings(row)


def workbook(path, *sheets, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"tab{number}") if number else book.active
        for row in rows:
            sheet.append(row)
    book.save(path)


def sheet_of(start=45672 + 365, rate=0.0425, id="S", note=None):
    return [HEADER.split(","), [id, "X", "payer", 1e6, start, "2031-01-15", rate, None, note]]


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(re.search(old, text) for text in parts.values())
        parts = {name: re.sub(old, new, text) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def test_a_second_sheet_of_trades_gets_a_warning(load, tmp_path, caplog):
    workbook(tmp_path / "t.xlsx", sheet_of(), [["index", "date", "rate"]])
    load(trades="t.xlsx")
    assert "same columns" not in caplog.text
    workbook(tmp_path / "t.xlsx", sheet_of(), sheet_of(id="T"))
    assert ids(load(trades="t.xlsx")) == ["S"]
    assert "but 'tab1' has the same columns" in caplog.text


def test_workbooks_of_1904_with_notes_or_a_hash(load, tmp_path):
    path, plain = tmp_path / "t.xlsx", load().book
    for start in (45672 + 365 - 1462, datetime.date(2026, 1, 15)):
        workbook(path, sheet_of(start), epoch=CALENDAR_MAC_1904)
        assert load(trades="t.xlsx").book == plain
    notes = [["Date", "15 Jan 2025"], ["id", "names the trade"], ["Version", 2]]
    workbook(path, notes, sheet_of(), [["index", "date", "rate"]])
    assert load(trades="t.xlsx").book == plain
    workbook(path, notes, sheet_of(), sheet_of())
    with pytest.raises(gtfk.InputError, match="each of 'tab1', 'tab2' could"):
        load(trades="t.xlsx")
    workbook(path, notes, [["years:", 0.5, 1]])
    with pytest.raises(gtfk.InputError, match="first sheet, 'Sheet', holds no such table"):
        load(trades="t.xlsx")
    workbook(path, sheet_of(id="#7"))
    assert ids(load(trades="t.xlsx")) == ["#7"]


def test_a_formulas_placeholder_is_no_result(load, tmp_path, caplog):
    path, plain, empty = tmp_path / "t.xlsx", load().book, r"<v ?/>|<v></v>"
    workbook(path, sheet_of(rate="=0.04+0.0025"))
    rewrite(path, (empty, "<v>0</v>"))
    with pytest.raises(gtfk.InputError, match="row 2: fixed_rate: the formula in G2 has no saved"):
        load(trades="t.xlsx")
    rewrite(path, ('fullCalcOnLoad="1"', 'calcOnSave="0"'))
    with pytest.raises(gtfk.InputError, match="the formula in G2 has no saved"):
        load(trades="t.xlsx")
    rewrite(path, (' calcOnSave="0"', ""))
    assert load(trades="t.xlsx").book[0].trades[0].fixed_rate == 0
    workbook(path, sheet_of(note="=1+1"))
    assert (load(trades="t.xlsx").book, caplog.text) == (plain, "")
    workbook(path, sheet_of(rate="=0.04+0.0025"))
    rewrite(path, (empty, "<v>0.0425</v>"))
    assert load(trades="t.xlsx").book == plain
    assert "may be out of date" in caplog.text


def test_a_merged_cell_counts_in_each_of_its_rows(load, tmp_path):
    header, terms = sheet_of()
    rows = [[name, *terms[1:7]] for name in "ABCD"]
    workbook(tmp_path / "t.xlsx", [header, [], [*rows[0], "merged"], *rows[1:]])
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    for cells in ("A1:A2", "H3:H5"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    sizes = {each.name: len(each.trades) for each in load(trades="t.xlsx").book}
    assert sizes == {"merged": 3, "X": 1}


def test_a_date_cell_as_the_only_exercise_date(load, tmp_path):
    header, terms = sheet_of()
    expiry = datetime.date(2026, 1, 13)
    rows = [*header[:7], "type", "exercise_dates"], [*terms[:7], "swaption", expiry]
    workbook(tmp_path / "t.xlsx", rows)
    assert list(load(trades="t.xlsx").book[0].trades[0].exercise_dates) == [expiry]


@pytest.fixture
def factors(command, tmp_path):
    def curve(text):
        (tmp_path / "c.csv").write_text(text + "\n")
        printed = command("curve", tmp_path / "c.csv", "--asof", "2025-01-15", "--json")
        return json.loads(printed)["discount_factors"][1:]

    return curve


@pytest.mark.parametrize(
    "text",
    [
        "term,zero_rate_bid (%),zero_rate_ask (%)\n1YR,3.9,4.1\n2YR,4.95,5.05",
        "tenor,Bid zero rate,Offer zero rate,Mid\n1Y,3%,4.1%,4%\n2Y,4.9%,5.1%,",
        ",zero_rate\n1.0Y,4%\n2Y,5%",
        "tenor;zero_rate\n1Y;4.000%\n2Y;5.000%",
        "tenor,Zero rate bid %,zero_rate_ask_bp\n1Y,3.9,410\n2Y,4.9,510",
        "tenor,zero_rate （%）\n1Y,4\n2Y,5",
        "Unnamed: 0,maturity,zero_rate\n0,1Y,4%\n1,2Y,5%",
        "# tenors: 1Y, 2Y, 3Y, 4Y\nPillars,1Y,2Y,3Y\nmaturity,zero_rate\n1Y,4%\n2Y,5%",
        "date,zero_rate,discount_factor\n1Y,4.081,0.960789439\n2Y,#N/A,0.904837418",
        "date,zero_rate (%),discount_factor\n1Y,3.945,0.960789439\n2Y,5.063,0.904837418",
    ],
)
def test_curves(factors, text):
    assert factors(text) == pytest.approx([math.exp(-0.04), math.exp(-0.1)], abs=1e-9)


def test_a_quote_that_is_commented_out_gets_a_warning(factors, caplog):
    assert len(factors("tenor,zero_rate\n1Y,4%\n#18M,9%\n2Y,5%")) == 2
    assert "row 3: passed over as a comment" in caplog.text


def test_a_type_says_what_bid_and_ask_are(factors):
    found = factors("term,type,bid,ask\n1Y,deposit,3.9%,4.1%")
    assert found == pytest.approx([1 / (1 + 0.04 * 365 / 360)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,bid,ask\n1Y,4.1,4.2", "bid does not say what is quoted: add a column type"),
        ("term,type,bid,ask\n1Y,ois,4%,", "row 2: bid has no ask"),
        ("date,zero_rate,discount_factor\n1Y,4.2%,0.9608", "row 2: zero_rate is 4.2%, but disc"),
        ("Pillar;Yield\n1Y;4%", "row 1: unknown column 'Pillar'.* also unknown: 'Yield'"),
        ("1Y,4%\n2Y,5%", "has no header row"),
        ("tenor,zero_rate\n0.1Y,4%", "no whole number of months"),
        ("tenor,zero_rate\n1Y,4%\n#REF!,5%", "row 3: tenor is #REF!"),
        ("tenor,zero_rate\n1Y,4%\n######,5%", "row 3: tenor is ######"),
    ],
)
def test_a_curves_error_names_the_cause(factors, text, message):
    with pytest.raises(SystemExit, match=message):
        factors(text)


def test_tenors_in_decimal_years():
    cells = "0.5Y", ".25y", "1,5 Yr", "0.08Y", "0.333 years", "10.0Y", "0.0192Y"
    assert [cell_parsers.maturity("t", x) for x in cells] == [
        "6M",
        "3M",
        "18M",
        "1M",
        "4M",
        "10Y",
        "7D",
    ]


TWO_NAMES = '[counterparties.X]\ncurve = "n.csv"\n[own]\ncurve = "n.csv"\nname = "Us"\n'


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,3Y,5Y,Recovery\nX,14,24,0.4\nZ,#REF!,1,\nUs,,110,0.25",
        ",3Y (%),5Y (%),recovery\nx,0.14,0.24,40\nUS,#N/A N/A,1.1,25%",
        "Date,Ticker,Tier,Spread3y,Spread5y,Recovery\n14/Jan/25,X,SNR,0.1,0.1,0.4\n"
        "15/Jan/25,X,SNR,0.0014,0.0024,0.4\n15/Jan/25,Us,#N/A,,0.011,0.25",
        "name,3Y bid,3Y ask,5Y bid,5Y ask,recovery\nX,13,15,22,26,0.4\nUs,,,100,120,0.25",
        "name,tenor,bid (bp),ask (bp),recovery\nX,3Y,13,15,0.4\nUs,5Y,100,120,0.25\nX,5Y,22,26,",
    ],
)
def test_one_file_serves_many_names(load, monkeypatch, text):
    reads, read = [], table_source.read_text
    monkeypatch.setattr(table_source, "read_text", lambda *x: reads.append(x[0].name) or read(*x))
    market, times = load(rest=TWO_NAMES, n=text + "\n").market, [1, 4, 7]
    assert reads.count("n.csv") == 1
    for found, tenors, spreads, recovery in (
        (market.counterparties["X"], ["3Y", "5Y"], [0.0014, 0.0024], 0.4),
        (market.own, ["5Y"], [0.011], 0.25),
    ):
        expected = mc.cds_curve("2025-01-15", tenors, spreads, recovery, gtfk.Curve.flat(0.04))
        assert found.recovery == recovery
        assert found.survival.value(times) == pytest.approx(expected.value(times), rel=1e-12)


def test_doubts_about_a_file_of_names(load, caplog):
    for text, message in (
        ("name,5Y,recovery\nX,0.5,0.4\nUs,1.1,0.4", 'no unit: set spread_unit = "bp"'),
        ("name,5Y,recovery\nX,1%,0.4\nUss,1%,0.4", "unknown name 'Us': did you mean 'Uss'"),
        ("name,5Y,recovery\nX,1%,0.4\nX,2%,0.4", "row 3: X is also on row 2"),
        ("name,5Y,recovery\nX,#REF!,0.4", "row 2: 5y is #REF!"),
        ("name,5Y\nX,1%\nUs,1%", "counterparties.X.recovery is missing"),
        ("name,3,5\nX,1%,1%", "the column 3 has no unit: write a tenor like 3Y"),
        ("name,5Y,coupon\nX,1%,1%", "takes no column coupon"),
    ):
        with pytest.raises(gtfk.InputError, match=message):
            load(rest=TWO_NAMES, n=text + "\n")
    rest = TWO_NAMES + 'recovery = 0.3\n[files]\nspread_unit = "percent"'
    own = load(rest=rest, n="name,5Y,recovery\nX,0.5,0.4\nUs,1.4,0.4\n").market.own
    assert own.survival.forward(1.0) == pytest.approx(0.014 / 0.7, rel=0.02)
    assert "own.recovery, 0.3, is used, but its quotes go with 0.4" in caplog.text


@pytest.mark.parametrize("other", ["x", "X.", "Ｘ"])
def test_a_quote_under_another_spelling_gets_a_warning(load, caplog, other):
    rows = f"X,1Y,1%,0.4\n{other},5Y,2%,0.4\nUs,5Y,1%,0.4\n"
    load(rest=TWO_NAMES, n="name,tenor,spread,recovery\n" + rows)
    assert f"row 3: '{other}' is not read as 'X'" in caplog.text


@pytest.fixture
def calibrated(command, tmp_path):
    """With a run file that has no trades and no counterparties."""

    def fit(text, options, more=""):
        run = f'asof = 2025-01-15\ncurrency = "E"\nrates.E.curve = 0.03\n{more}'
        (tmp_path / "run.toml").write_text(run)
        (tmp_path / "v.csv").write_text(text + "\n")
        words = f"--model hull_white --a 0.03 --unit bp --json {options}".split()
        return json.loads(command("calibrate", tmp_path, tmp_path / "v.csv", *words))["quotes"]

    return fit


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",1Y,5Y\n1Y,95,87\n5Y,,85", "--grid normal"),
        ("Expiry\\Tenor,1Y,5Y\n1Y,95,87\n5Y,#N/A N/A,85", "--grid normal"),
        ("USD ATM,1Yr,5Yr\n1Y,95,87\n5Y,-,85", "--grid normal"),
        (",1Y bid,1Y ask,5Y\n1Y,94,96,87\n5Y,,,85", "--grid normal"),
        ("expiry,tenor,normal_vol,bid,ask\n1Y,1Y,,94,96\n1Y,5Y,87\n5Y,1Y,#N/A\n5Y,5Y,,83,87", ""),
    ],
)
def test_volatilities(calibrated, text, options):
    quotes = calibrated(text, options)
    assert {each["quote"][:10]: each["market"] for each in quotes} == pytest.approx(
        {"1Y into 1Y": 0.0095, "1Y into 5Y": 0.0087, "5Y into 5Y": 0.0085}
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Tenor,1Y,5Y", "or transpose the grid"),
        ("Swap/Option,1Y,5Y", "or transpose the grid"),
        (",1,5", "has no columns named by tenors, such as 5Y"),
    ],
)
def test_a_grids_error_names_the_cause(calibrated, header, message):
    with pytest.raises(SystemExit, match=message):
        calibrated(f"{header}\n1Y,95,87\n5Y,88,85", "--grid normal")


@pytest.mark.parametrize(
    ("key", "flag", "level"),
    [
        ("", "", 0.005),
        ("", "--weighting relative", 0.04 / 17),
        ('calibration.weighting = "relative"', "", 0.04 / 17),
        ('calibration.weighting = "relative"', "--weighting absolute", 0.005),
    ],
)
def test_the_weighting_is_the_flags_or_else_the_run_files(calibrated, key, flag, level):
    """Two quotes of one option give their mean, or Σ(1/v) / Σ(1/v²)."""
    quotes = calibrated("expiry,tenor,normal_vol\n1Y,5Y,20\n1Y,5Y,80", flag, key)
    assert quotes[0]["model"] == pytest.approx(level, rel=1e-4)


@pytest.fixture
def history(tmp_path):
    def read(header, row, *more, column=None, unit=None):
        rows = [row.format(m=m, x=m + 1, low=m, high=m + 2) for m in range(1, 10)]
        (tmp_path / "h.csv").write_text("\n".join([header, *rows, *more, ""]))
        return read_history(tmp_path / "h.csv", column, None, None, unit, Notation())

    return read


def test_histories(history, caplog):
    api, marks = "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS", ("#N/A N/A", "ND", "NULL", "--", "")
    two = api, "A.B.C,M,2020-0{m},{x},A\nA.D.C,M,2020-0{m},7,A", "A.B.C,M,2020-10,NaN,M"
    for found in (
        history("date,a", "2020-0{m}-01,{x}", *(f"2020-10-01,{mark}" for mark in marks)),
        history(",a", "2020-0{m}-01,{x}"),
        history("date,bid,ask", "2020-0{m}-01,{low},{high}"),
        history("date,a bid,a ask,b", "2020-0{m}-01,{low},{high},#REF!", column="a"),
        history("date,a", "2020-0{m}-01,{x}00", unit="bp"),
        history("date,spread,spread_bp", "2020-0{m}-01,0,{x}00", column="spread_bp"),
        history("date,CDS BP", "2020-0{m}-01,{x}"),
        history(api, "A.B,D,2020-0{m}-01,{x},A"),
        history(*two, column="a.b.c"),
        history(*two, column="B"),
    ):
        assert found.rates == pytest.approx(np.arange(2, 11) / 100)
        assert found.times == pytest.approx(np.arange(9) / 12)
    assert not caplog.text
    with pytest.raises(gtfk.InputError, match=r"has the series A\.B\.C, A\.D\.C: choose"):
        history(*two)
    with pytest.raises(gtfk.InputError, match="row 11: a is #DIV/0!"):
        history("date,a", "2020-0{m}-01,{x}", "2020-10-01,#DIV/0!")


def test_estimate_in_basis_points(command, tmp_path, caplog):
    spreads = 80 * np.exp(np.random.default_rng(1).normal(0, 0.02, 60))
    lines = [f"{np.datetime64('2023-01-02') + k},{x:.2f}" for k, x in enumerate(spreads)]
    (tmp_path / "h.csv").write_text("\n".join(["date,acme", *lines]))
    words = "estimate", tmp_path / "h.csv", "--model", "black_karasinski", "--fix", "a=50", "--json"
    level = json.loads(command(*words, "--unit", "bp"))["parameters"]["b"]
    assert (level, caplog.text) == (pytest.approx(math.log(0.008), abs=0.05), "")
    command(*words)
    assert "pass --unit bp" in caplog.text
