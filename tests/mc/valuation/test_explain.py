"""What explains a valuation: each part against a run made by hand, and checks that can fail."""

import dataclasses

import pytest

import gtfk
import gtfk_mc as mc
from gtfk._lattice import lattice, resolution
from gtfk_mc._valuation import explain
from support import CURVE, HAZARDS, ROOT, TODAY, day, market, swap

BK = gtfk.FittedModel.black_karasinski
OPTIONS = {"paths": 4096, "dates": "3M", "default_time": "dates"}
WORLD = dataclasses.replace(
    market(BK(CURVE, 0.1, 0.4), ours=gtfk.Curve.flat(0.01), funding=mc.Funding(0.01, 0.005)),
    counterparties={name: mc.Credit(BK(HAZARDS, 0.1, 0.7), 0.4) for name in "AB"},
    correlations={("IR:EUR", "CR:A"): 0.5, ("IR:EUR", "CR:B"): 0.0},
)
BOOK = [
    mc.NettingSet("open", "A", [swap("1", end="7Y"), swap("2", end="3Y", side="receiver")]),
    mc.NettingSet("margined", "B", [swap("3", end="5Y")], mc.Csa(threshold=2e4, mpor_days=0)),
]


@pytest.fixture(scope="module")
def result():
    return mc.xva(WORLD, BOOK, explain=True, **OPTIONS)


def failures(result):
    return {check[:2] for check in result.explanation.checks if not check.passed}


def test_explaining_changes_no_figure(result):
    assert result.to_dict() | {"explanation": None} == mc.xva(WORLD, BOOK, **OPTIONS).to_dict()


def test_wrong_way_risk_is_the_gap_to_a_run_without_correlation(result):
    plain = mc.xva(dataclasses.replace(WORLD, correlations={}), BOOK, **OPTIONS)
    found = result.explanation.wrong_way
    assert list(found.netting_sets) == ["open"]
    assert found.cva == pytest.approx(result.cva - plain.cva, rel=1e-6)
    assert found.cva > 20 * found.cva_error > 0


def test_collateral_is_the_gap_to_a_run_without_it(result):
    bare = mc.xva(WORLD, [BOOK[0], dataclasses.replace(BOOK[1], csa=None)], **OPTIONS)
    found = result.explanation
    assert found.collateral.cva == pytest.approx(result.cva - bare.cva, rel=1e-6)
    assert found.collateral.cva < 0
    epe = bare.netting_sets["margined"].epe
    assert found.uncollateralised_epe["margined"] == pytest.approx(epe, rel=1e-6)


def test_later_passes_to_the_same_horizon_fit_no_model_again(monkeypatch):
    fitted, fit = [], lattice.fit
    monkeypatch.setattr(lattice, "fit", lambda *x, **y: fitted.append(x) or fit(*x, **y))
    monkeypatch.setattr(explain, "run_checks", lambda *_: ())
    book = [BOOK[0], dataclasses.replace(BOOK[1], trades=[swap("3", end="7Y")])]
    mc.xva(WORLD, book, explain=True, **OPTIONS)
    # B moves with nothing else, and so needs no paths.
    assert len(fitted) == len(["IR:EUR", "CR:A"])


def test_a_plain_book_has_neither():
    found = mc.xva(market(), mc.NettingSet("set", "A", []), explain=True, **OPTIONS).explanation
    assert found.wrong_way is found.collateral is None
    assert found.to_pandas("effects").empty


def test_contributions_are_the_allocation(result):
    for name, part in mc.xva(WORLD, BOOK, allocate=True, **OPTIONS).netting_sets.items():
        for trade, own in part.allocation.items():
            assert result.explanation.contributions[name][trade] == pytest.approx(own, abs=1e-3)


def test_trades_that_cancel_have_opposite_contributions():
    others = [swap("S", end="4Y", start=day(40)), swap("O", end="3Y", overnight=True)]
    mirrors = [dataclasses.replace(x, id=f"-{x.id}", side="receiver") for x in others]
    held = swap("held", side="receiver", start=day(9), notional=1e9)

    def shares(*trades):
        book = mc.NettingSet("set", "A", [held, *trades])
        return mc.xva(WORLD, book, allocate=True, **OPTIONS).netting_sets["set"].allocation

    cancelling, alone = shares(*others, *mirrors), shares(*others)
    for name in "SO":
        assert cancelling[name]["cva"] == pytest.approx(-cancelling[f"-{name}"]["cva"], rel=1e-4)
        assert cancelling[name]["cva"] == pytest.approx(alone[name]["cva"], rel=0.005)


def test_every_factor_of_a_real_book_passes_and_progress_ends_at_one():
    seen = []
    run = mc.load_run(ROOT / "examples" / "desk")
    result = run.xva(explain=True, progress=seen.append, **OPTIONS)
    tested = {check.factor for check in result.explanation.checks if check.kind == "martingale"}
    assert tested >= {"IR:EUR", "IR:USD", "CR:Bank", "CR:Airline"}
    assert not failures(result)
    assert (seen, seen[-1]) == (sorted(seen), 1)


def test_a_curve_that_misses_its_quotes_fails():
    rates = mc.bootstrap_curve(TODAY, [mc.RateQuote("swap", f"{k}Y", 0.03) for k in (1, 5)])
    hazards = mc.cds_curve(TODAY, ["1Y", "5Y"], [0.01, 0.02], 0.4, rates)
    world = market(rates, hazards)
    assert not failures(mc.xva(world, BOOK[0], explain=True, **OPTIONS))
    rates._quoted.rates[1] += 1e-6
    hazards._quoted.spreads[0] += 1e-6
    result = mc.xva(world, BOOK[0], explain=True, **OPTIONS)
    assert failures(result) == {("quotes", "IR:EUR"), ("quotes", "CR:A")}
    assert "the quotes check of IR:EUR failed at 5Y swap" in result.warnings[0]


def test_a_coarse_grid_fails(monkeypatch):
    monkeypatch.setattr(resolution, "bond_spacing", lambda *_: 1.5)
    world = market(gtfk.FittedModel.garch(CURVE, 0.1, 0.9))
    assert ("table", "IR:EUR") in failures(mc.xva(world, BOOK[0], explain=True, **OPTIONS))


def test_paths_that_drift_fail(monkeypatch):
    def drifting(*given, tables=lattice.step_tables):
        found = tables(*given)
        found.linear.decay += 3e-4
        return found

    monkeypatch.setattr(lattice, "step_tables", drifting)
    result = mc.xva(WORLD, BOOK, explain=True, **OPTIONS)
    assert failures(result) >= {("martingale", name) for name in ("IR:EUR", "CR:A")}
