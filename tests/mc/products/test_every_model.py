"""Options, a CDS, collateral and margin, under each model of the rate and of the intensity."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk import FittedModel
from gtfk_mc._products import trades as _trades
from support import CURVE, HAZARDS, day, market, value

MODELS = {
    "deterministic": lambda curve: curve,
    "hull_white": lambda curve: FittedModel.hull_white(curve, 0.05, 0.004),
    "black_karasinski": lambda curve: FittedModel.black_karasinski(curve, 0.1, 0.5),
    "shifted": lambda curve: FittedModel.black_karasinski(curve, 0.1, 0.2, shift=0.01),
    "garch": lambda curve: FittedModel.garch(curve, 0.2, 0.5),
    "cir": lambda curve: FittedModel(gtfk.CIR(0.3, 0.04, 0.08), 0.03, curve),
    "cev": lambda curve: FittedModel(gtfk.CEV(0.2, 1.0, 0.4, 0.8), 1.0, curve),
    "diffusion": lambda curve: FittedModel(
        gtfk.Diffusion(lambda y: y - y**3, lambda y: 1.0, lambda y: 0.004 * y), 0.5, curve
    ),
    "quadratic": lambda curve: FittedModel(gtfk.Quadratic(0.2, -0.8, 0.02, 2, 1), -0.85, curve),
}
TERMS = {"start": day(400), "end": "3Y", "notional": 1e6}
SWAP = {**TERMS, "side": "payer", "fixed_rate": 0.03}
BOOK = [
    mc.Swaption(id="bermudan", exercise_dates=[day(398), day(763), day(1128)], **SWAP),
    mc.Cap(id="cap", strike=0.03, position="short", **TERMS),
    mc.Cds(id="cds", reference="R", protection="bought", notional=1e6, spread=0.01, end="4Y"),
    mc.AssetOption(id="call", asset="Stock", quantity=1e3, price=80, right="call", date=day(900)),
]


def world(name):
    build, pairs = MODELS[name], {("CR:R", "CR:A"): 0.5, ("IR:EUR", "CR:A"): 0.2}
    return market(
        build(CURVE),
        build(HAZARDS),
        references={"R": mc.Credit(build(HAZARDS), 0.4)},
        assets={"Stock": mc.Asset(75, 0.2)},
        correlations={} if name == "deterministic" else pairs,
        funding=mc.Funding(0.01, 0.005),
    )


@pytest.mark.parametrize("name", MODELS)
def test_options_are_martingales_and_keep_their_parities(name):
    held = value(world(name), [*BOOK[:2], BOOK[3]], dates=[day(200), day(399)], paths=50_000)
    errors = held.epe_error + held.ene_error
    np.testing.assert_array_less(np.abs(held.epe - held.ene - held.npv), 4 * errors + 1)

    payer, receiver = (mc.Swaption(id=s, **SWAP | {"side": s}) for s in ("payer", "receiver"))
    floor = mc.Floor(id="floor", strike=0.03, **TERMS)
    swaps = mc.Swap(id="yearly", **SWAP), mc.Swap(id="quarterly", fixed_months=3, **SWAP)
    npv = value(world(name), [*BOOK, payer, receiver, floor, *swaps], paths=2).trade_npv
    assert npv["payer"] - npv["receiver"] == pytest.approx(npv["yearly"], abs=1)
    assert -npv["cap"] - npv["floor"] == pytest.approx(npv["quarterly"], abs=1)
    assert npv["bermudan"] > npv["payer"] - 1


@pytest.mark.parametrize("name", MODELS)
def test_collateral_and_margin_cut_the_exposure(name):
    bare, margined, covered = (
        value(world(name), BOOK, csa, dates="2M", paths=8192, allocate=True)
        for csa in (
            None,
            mc.Csa(mpor_flows="stopped"),
            mc.Csa(mpor_flows="stopped", initial_margin_quantile=0.99),
        )
    )
    assert bare.cva > margined.cva >= covered.cva > 0
    assert covered.mva > 0
    assert sum(own["cva"] for own in covered.allocation.values()) == pytest.approx(covered.cva)


def test_a_new_kind_of_trade_is_one_file(tmp_path, monkeypatch):
    (tmp_path / "gift.py").write_text(
        "from gtfk_mc._products.trades.cashflow import Cashflow\n"
        "class BirthdayGift(Cashflow): ...\n"
    )
    monkeypatch.setattr(_trades, "__path__", [*_trades.__path__, str(tmp_path)])
    gift = _trades.kinds()["birthday_gift"](id="G", amount=5, date=day(365))
    assert value(market(), [gift]).npv == pytest.approx(5 * CURVE.value(1))
