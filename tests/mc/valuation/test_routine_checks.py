"""The checks of every run: they pass on a sound one, and warn of each fault that is planted."""

import dataclasses

import pytest

import gtfk
import gtfk_mc as mc
from gtfk._lattice import lattice, resolution
from support import CURVE, HAZARDS, day, market, swap

BK = gtfk.FittedModel.black_karasinski
WORLD = market(
    gtfk.FittedModel.hull_white(CURVE, 0.3, 0.002),
    gtfk.FittedModel.garch(HAZARDS, 0.0, 0.8),
    BK(HAZARDS, 0.1, 0.5),
    foreign={"USD": gtfk.FittedModel.garch(CURVE, 0.1, 0.6)},
    fx={"USD": mc.Fx(0.9, 0.15)},
    references={"R": mc.Credit(BK(HAZARDS, 0.1, 0.9), 0.4)},
    correlations={("IR:USD", "FX:USD"): 0.6, ("CR:A", "CR:own"): 0.3},
)
OPTION = {"side": "payer", "notional": 1e6, "start": day(180), "end": "5Y", "fixed_rate": 0.03}
CDS = mc.Cds(id="C", reference="R", protection="bought", notional=1e6, spread=0.02, end="5Y")
BOOK = [
    mc.NettingSet("rates", "A", [mc.Swaption(id=x, currency=x, **OPTION) for x in ("EUR", "USD")]),
    mc.NettingSet("credit", "A", [CDS]),
]
RANDOM = "IR:EUR", "IR:USD", "CR:A", "CR:own", "CR:R"


def failures(result):
    found = {check[:2] for check in result.checks if not check.passed}
    for kind, name in found:
        assert any(f"the {kind} check of {name} failed" in each for each in result.warnings)
    return found


@pytest.mark.parametrize("options", [{}, {"paths": 100}, {"paths": 999, "sampler": "pseudo"}])
def test_a_plain_run_checks_every_factor_and_passes(options, tmp_path):
    result = mc.xva(WORLD, BOOK, **options)
    expected = {("curve", name) for name in RANDOM} | {("option", x) for x in RANDOM[:2]}
    assert {check[:2] for check in result.checks} == expected
    assert not failures(result)
    assert not result.warnings
    assert len(result.to_dict()["checks"]) == 7
    result.save(tmp_path)
    assert "All 7 checks passed" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def leaking_paths(monkeypatch):
    def leaking(*given, tables=lattice.step_tables):
        found = tables(*given)
        found.linear.decay += 3e-4
        return found

    monkeypatch.setattr(lattice, "step_tables", leaking)


def test_paths_that_leave_their_curves_fail(leaking_paths):
    assert failures(mc.xva(WORLD, BOOK)) == {("curve", name) for name in RANDOM}


def test_risk_and_an_increment_warn_too(leaking_paths, caplog):
    rates = dataclasses.replace(BOOK[0], trades=[])
    assert failures(mc.risk(WORLD, mc.NettingSet("set", "A", [swap()]), kinds=[]).xva)
    caplog.clear()
    mc.incremental_xva(WORLD, rates, swap())
    assert "the curve check of CR:A failed" in caplog.text


def test_a_grid_that_is_coarse_beside_the_volatility_fails(monkeypatch):
    monkeypatch.setattr(resolution, "_MOST_NODES", 2)
    result = mc.xva(WORLD, BOOK, paths=4096)
    assert ("option", "IR:EUR") in failures(result)


def test_an_option_that_blurs_before_its_expiry_fails(monkeypatch):
    monkeypatch.setattr(lattice, "_MOST_DETAIL", 1)
    result = mc.xva(WORLD, BOOK, paths=4096)
    assert failures(result) == {("option", name) for name in RANDOM[:2]}
    assert "on the eve of its expiry" in result.warnings[0]
