import datetime

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc


def test_a_factors_table_on_the_runs_dates(command, demo):
    printed = command("table", demo, "--factor", "CR:RadioShack", "--out", demo / "new" / "credit")
    assert "CR:RadioShack on 32 dates" in printed
    assert "up to a quarter: 31." in printed
    dated = gtfk.DatedTable.load(demo / "new" / "credit")
    curve = mc.load_run(demo).market.counterparties["RadioShack"].survival.curve
    np.testing.assert_allclose(dated.bonds(0, dated.y0), curve.value(dated.maturities[0]), 0, 1e-8)
    days = (datetime.date(2025, 5, 27) - datetime.date(2014, 5, 27)).days
    assert dated.maturities[1, -1] == days / 365


def test_a_fixed_curve_and_no_book(command, tmp_path):
    run = tmp_path / "run.toml"
    run.write_text('format = 1\nasof = 2025-01-15\ncurrency = "USD"\n[rates.USD]\ncurve = 0.03\n')
    words = (
        "table",
        run,
        "--out",
        tmp_path / "t",
        "--dates",
        "3M",
        "--maturities",
        "6M",
        "2027-01-15",
    )
    with pytest.raises(SystemExit, match="give --until"):
        command(*words)
    command(*words, "--until", "1Y")
    dated = gtfk.DatedTable.load(tmp_path / "t")
    assert dated.bonds(4, 0.0) == pytest.approx([0, np.exp(-0.03)])
    assert dated.step(0, 0.0, 1.0) == pytest.approx((0, np.exp(-0.03 * 90 / 365)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--factor", "CR:Pfiser"], "CR:Pfizer"),
        (["--tenors", "2030-01-01"], "tenors such as 5Y"),
        (["--tenors", "1Y", "--maturities", "5Y"], "not both"),
        (["--maturities", "2001-01-01"], "before the as-of date"),
        (["--dates", "1Y", "2Y", "--until", "5Y"], "goes with a step"),
    ],
)
def test_bad_options(command, demo, words, message):
    with pytest.raises(SystemExit, match=message):
        command("table", demo, "--out", demo / "t", *words)
    assert not (demo / "t").exists()


def test_no_input_is_replaced(command, demo):
    with pytest.raises(SystemExit, match="something other than a table"):
        command("table", demo, "--out", demo / "trades.csv")
