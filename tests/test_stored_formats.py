"""Files as each format version wrote them. They must open in every later release."""

import json
import math

import pytest

import gtfk
import gtfk_mc
from support import TESTS


def test_bond_table_format_1():
    table = gtfk.BondTable.load(TESTS / "stored" / "table_format1.npz")
    fresh = gtfk.BondTable(gtfk.Garch(0.1, 1, 0.3), 1.0, 1.0, gtfk.Curve.flat(0.03), shift=0.01)
    assert (table.model, table.y0, table.horizon) == (fresh.model, 1.0, 1.0)
    assert table.bond(0, 0.7, 1.0) == pytest.approx(math.exp(-0.021), rel=1e-10)
    assert table.bond(0.2, 0.9, 1.2) == pytest.approx(fresh.bond(0.2, 0.9, 1.2), abs=1e-6)
    assert table.rate(0.2, 1.2) == pytest.approx(fresh.rate(0.2, 1.2), abs=1e-6)


def test_run_file_format_1():
    run = gtfk_mc.load_run(TESTS / "stored" / "run_format1")
    result = run.xva(paths=2, dates=["1Y"])
    stored = json.loads((TESTS / "stored" / "result_format1.json").read_text())
    assert set(stored) <= set(result.to_dict())
    for name, part in stored["netting_sets"].items():
        assert set(part) <= set(result.netting_sets[name].to_dict())
        assert result.netting_sets[name].trade_npv == pytest.approx(part["trade_npv"], abs=100)
