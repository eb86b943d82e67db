"""Files as each format version wrote them. They must open in every later release."""

import math

import pytest

import gtfk
from support import TESTS


def test_bond_table_format_1():
    table = gtfk.BondTable.load(TESTS / "stored" / "table_format1.npz")
    fresh = gtfk.BondTable(gtfk.Garch(0.1, 1, 0.3), 1.0, 1.0, gtfk.Curve.flat(0.03), shift=0.01)
    assert (table.model, table.y0, table.horizon) == (fresh.model, 1.0, 1.0)
    assert table.bond(0, 0.7, 1.0) == pytest.approx(math.exp(-0.021), rel=1e-10)
    assert table.bond(0.2, 0.9, 1.2) == pytest.approx(fresh.bond(0.2, 0.9, 1.2), abs=1e-6)
    assert table.rate(0.2, 1.2) == pytest.approx(fresh.rate(0.2, 1.2), abs=1e-6)
