"""Tables as people save them: each gives the clean result, or says what settles it."""

import datetime

import openpyxl
import pytest

import gtfk
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.csv_table import read_table
from gtfk_mc._io.notation import Notation

COLUMNS = {
    "name": cell_parsers.text,
    "amount": cell_parsers.amount,
    "rate": cell_parsers.interest_rate,
    "date": cell_parsers.maturity,
}
APRIL = datetime.date(2025, 4, 3)


@pytest.fixture
def read(tmp_path):
    def column(name, *cells, delimiter="\t", encoded="utf-8", **settings):
        lines = [f"note{delimiter}{name}", *(f"x{delimiter}{cell}" for cell in cells)]
        (tmp_path / "t.csv").write_bytes("\n".join(lines).encode(encoded))
        return [
            row.values[name]
            for row in read_table(tmp_path / "t.csv", COLUMNS, Notation(**settings)).rows
        ]

    return column


@pytest.mark.parametrize(
    "cell",
    [
        "1,250,000.5",
        "1.250.000,5",
        "1 250 000,5",
        "1\u202f250\u202f000.5",
        "1'250'000.5",
        "1250000,5",
        "1,2500005E+06",
    ],
)
def test_numbers(read, cell):
    assert read("amount", cell, f"({cell})", f"−{cell}") == [1250000.5, -1250000.5, -1250000.5]


def test_other_cells_or_a_setting_settle_a_number(read):
    assert (
        read("amount", "1,250", "0,5")
        == read("amount", "1.250", "0.5", delimiter=";")
        == [1.25, 0.5]
    )
    assert (
        read("amount", "1,250", "2,000,000") == read("amount", "1.250", "2.000.000") == [1250, 2e6]
    )
    assert read("amount", "1,250", decimal=".") == read("amount", "1.250", decimal=",") == [1250]
    assert read("amount", "1.250") == [1.25]
    assert read("rate", "4,25 %", "425 bp", "0,0425") == [0.0425] * 3
    for cells, delimiter in ((["1,250"], "\t"), (["1.250"], ";"), (["1.250", "0,5", "0.5"], "\t")):
        with pytest.raises(gtfk.InputError, match=r"row 2: amount .* two ways: set decimal"):
            read("amount", *cells, delimiter=delimiter)
    for cell in ("12,50,000", "0,5"):
        with pytest.raises(gtfk.InputError, match="decimal mark"):
            read("amount", cell, decimal=".")


@pytest.mark.parametrize(
    "cell",
    [
        "2025/4/3",
        "20250403",
        "45750",
        "03.04.2025",
        "3 Apr 2025",
        "03-APR-2025",
        "April 3, 2025",
        "2025-04-03 00:00:00",
    ],
)
def test_dates(read, cell):
    assert read("date", cell) == [APRIL]


def test_other_cells_or_a_setting_settle_a_date(read):
    assert (
        read("date", "03/04/2025", "13/04/2025")[0]
        == read("date", "4/3/2025", "4/13/2025")[0]
        == APRIL
    )
    assert read("date", "03/04/2025", date_order="dmy") == [APRIL]
    for cells in (["03/04/2025"], ["03/04/2025", "13/04/2025", "04/13/2025"]):
        with pytest.raises(gtfk.InputError, match="two ways: set date_order"):
            read("date", *cells)
    with pytest.raises(gtfk.InputError, match=r"row 2: date is .* set date_order"):
        read("date", "03/04/25")
    assert read("date", "10 Yr", "6 months", "1 year 6 mo") == ["10Y", "6M", "1Y6M"]


def test_years_of_two_digits(read):
    assert read("date", "3-Apr-25", "03.04.25") == [APRIL] * 2
    assert read("date", "4/3/25", "4/13/25")[0] == APRIL
    assert read("date", "03/04/25", date_order="dmy") == [APRIL]
    assert [x.year for x in read("date", "1 Jan 89", "1 Jan 90")] == [2089, 1990]
    with pytest.raises(gtfk.InputError, match="set date_order"):
        read("date", "25/04/03")
    with pytest.raises(gtfk.InputError, match="four digits"):
        read("date", "3-Apr-63", short_years=False)


def table_of(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return [row.values for row in read_table(tmp_path / "t.csv", COLUMNS, Notation()).rows]


@pytest.mark.parametrize(
    ("header", "cell"), [("Rate (%)", "45"), ("rate [bps]", "4500"), ("rate(decimal)", "0.45")]
)
def test_a_header_gives_bare_cells_their_unit(tmp_path, header, cell):
    rows = table_of(tmp_path, f"date,{header}\n1Y,{cell}\n2Y,3bp\n")
    assert [row["rate"] for row in rows] == [0.45, 0.0003]
    with pytest.raises(gtfk.InputError, match="amount holds no rate"):
        table_of(tmp_path, "date,amount (%)\n1Y,1\n")


def test_a_rate_that_has_lost_its_percent_sign(read):
    with pytest.raises(gtfk.InputError, match=r"row 3: rate is 0.08, among cells of up to 0.15%"):
        read("rate", "0.05%", "0.08", "0.15%")
    assert read("rate", "5%", "0.08", "0") == [0.05, 0.08, 0]


def test_a_row_that_was_sorted_above_the_header_is_no_title(tmp_path):
    with pytest.raises(gtfk.InputError, match="row 1: is above the header"):
        table_of(tmp_path, "1Y,2%\ndate,rate\n2Y,3%\n")
    assert len(table_of(tmp_path, "As of,2025-01-15\n2025-01-15,\n#1Y,2%\ndate,rate\n2Y,3%")) == 1


def test_the_row_numbers_of_pandas(tmp_path):
    assert table_of(tmp_path, ",date,rate\n0,1Y,2%\n") == [{"date": "1Y", "rate": 0.02}]


@pytest.mark.parametrize(("end", "cut"), [("", True), ("\n", False), (",", False)])
def test_a_file_that_is_cut_off_gets_a_warning(tmp_path, caplog, end, cut):
    table_of(tmp_path, "date,rate,amount\n1Y,2%,5\n2Y,3%" + end)
    assert ("in the middle of row 3" in caplog.text) == cut


def test_months_as_tenors():
    assert [cell_parsers.months("m", x) for x in ("6", "6M", "1 Yr")] == [6, 6, 12]
    with pytest.raises(gtfk.InputError, match="whole number"):
        cell_parsers.months("m", "2W")


def test_a_workbook_reads_as_it_shows(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.sheet_state, sheet = "hidden", book.create_sheet()
    book.active = sheet
    sheet.append(["amount", "rate"])
    for value, form in ((0.0005, "0.00%"), (0.05, '0.00"%"'), (0.05, r"0.00\%"), (5, '0" bp"')):
        sheet.append([7, value])
        sheet.cell(sheet.max_row, 1).number_format = '0 "GBP"'
        sheet.cell(sheet.max_row, 2).number_format = form
    book.save(path)
    rows = read_table(path, COLUMNS, Notation()).rows
    assert [row.values for row in rows] == [{"amount": 7, "rate": 0.0005}] * 4


def test_code_pages(read):
    assert (
        read("name", "Zürich", encoded="cp1252", encoding="cp1252")
        == read("name", "Zürich", encoding="cp1252")
        == ["Zürich"]
    )
    with pytest.raises(gtfk.InputError, match=r"line 2: .*set encoding"):
        read("name", "Zürich", encoded="cp1252")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    for row in (
        ["A title"],
        [],
        ["Name", "Amount", "Rate", "Date"],
        ["a, b", 1.234, 0.45, APRIL],
        [7, 1e-9, "3bp", "10Y"],
    ):
        book.active.append(row)
    book.active["C4"].number_format = "0.00%"
    book.save(path)
    rows = read_table(path, COLUMNS, Notation()).rows
    assert [(row.number, *row.values.values()) for row in rows] == [
        (4, "a, b", 1.234, 0.45, APRIL),
        (5, "7", 1e-9, 0.0003, "10Y"),
    ]

    book.active["B5"] = "=1+1"
    book.save(path)
    with pytest.raises(gtfk.InputError, match="formula in B5 has no saved result"):
        read_table(path, COLUMNS, Notation())
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(gtfk.InputError, match="cannot be read as a workbook"):
        read_table(path, COLUMNS, Notation())
