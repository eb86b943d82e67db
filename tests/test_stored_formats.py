"""Files as each format version wrote them. They must open in every later release."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest

import gtfk
import gtfk_mc
from support import HAZARDS, TESTS, keys, market, swap

STORED = gtfk.FittedModel.garch(gtfk.Curve.from_forwards([0.5, 1], [0.1, 0.2]), 0.1, 0.8)


def test_bond_table_format_1():
    table = gtfk.BondTable.load(TESTS / "stored" / "table_format1.npz")
    fresh = gtfk.BondTable(gtfk.Garch(0.1, 1, 0.3), 1.0, 1.0, gtfk.Curve.flat(0.03), shift=0.01)
    assert (table.model, table.y0, table.horizon) == (fresh.model, 1.0, 1.0)
    assert table.bond(0, 0.7, 1.0) == pytest.approx(math.exp(-0.021), rel=1e-10)
    assert table.bond(0.2, 0.9, 1.2) == pytest.approx(fresh.bond(0.2, 0.9, 1.2), abs=1e-6)
    assert table.rate(0.2, 1.2) == pytest.approx(fresh.rate(0.2, 1.2), abs=1e-6)


def test_bond_table_format_2():
    table = gtfk.BondTable.load(TESTS / "stored" / "table_format2.npz")
    fresh, y = gtfk.BondTable.from_fitted(STORED, 1.5), np.geomspace(*table.states, 20)[2:-2]
    assert table.bond(0, 1.3, 1.0) == pytest.approx(STORED.curve.value(1.3), rel=1e-6)
    for times in ((0.1, 0.12), (0.1, 1.4)):
        np.testing.assert_allclose(table.bond(*times, y), fresh.bond(*times, y), 0, 1e-4)


def test_dated_table_format_1():
    dated = gtfk.DatedTable.load(TESTS / "stored" / "dated_format1.gtfk")
    fresh = gtfk.BondTable.from_fitted(STORED, 1.5).on_dates([0, 0.25], [1.5])
    assert dated.bond(0, 0, dated.y0) == pytest.approx(STORED.curve.value(1.5), rel=1e-6)
    assert dated.bond(1, 0, 2.0) == pytest.approx(fresh.bond(1, 0, 2.0), abs=1e-5)
    assert dated.rate(1, 2.0) == pytest.approx(fresh.rate(1, 2.0), abs=1e-5)
    assert dated.step(0, 1.0, 0.7) == pytest.approx(fresh.step(0, 1.0, 0.7), rel=1e-5)


def test_run_file_result_and_risk_format_1():
    run = gtfk_mc.load_run(TESTS / "stored" / "run_format1")
    risk = run.risk(kinds=["fx_spot"], paths=4096, dates=["1Y"], explain=True)
    result, stored_risk = (
        json.loads((TESTS / "stored" / f"{name}_format1.json").read_text())
        for name in ("result", "risk")
    )
    assert keys(result) <= keys(risk.xva.to_dict())
    assert keys(stored_risk) <= keys(risk.to_dict())
    for name, part in result["netting_sets"].items():
        assert risk.xva.netting_sets[name].trade_npv == pytest.approx(part["trade_npv"], abs=100)
    stress = stored_risk["scenarios"]["stress"]
    assert risk.scenarios["stress"].npv == pytest.approx(stress["npv"], abs=500)


def test_capital_rules_format_1():
    terms = gtfk_mc.Capital(rules=TESTS / "stored" / "rules_format1.toml")
    fund = {"A": gtfk_mc.Credit(HAZARDS, 0.4, sector="pension", rating="A")}
    world = dataclasses.replace(market(), counterparties=fund, capital=terms)
    found = gtfk_mc.capital(world, gtfk_mc.NettingSet("set", "A", [swap()]), approaches=["ba_cva"])
    whole = found.netting_sets["set"]
    assert whole.ead == pytest.approx(whole.replacement_cost + whole.multiplier * whole.add_on)
    assert found.ba_cva.counterparties[0].weight == 0.035


def test_objects_that_the_first_release_pickled():
    kept = pickle.loads((TESTS / "stored" / "objects_release1.pickle").read_bytes())
    found = gtfk_mc.risk(kept["market"], kept["book"], kinds=["fx_spot"], paths=256, dates=["1Y"])
    assert found.xva.cva == pytest.approx(kept["cva"], rel=0.01)
    assert [row[:3] for row in found.sensitivities] == [row[:3] for row in kept["sensitivities"]]
    exact = gtfk.bond(gtfk.Garch(0.1, 0.04, 0.3), 0.05, 0.25)
    assert kept["table"].bond(0, 0.25, 0.05) == pytest.approx(exact, rel=1e-6)
