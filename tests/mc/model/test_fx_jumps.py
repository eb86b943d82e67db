"""A currency that jumps when a party or a reference name defaults."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import cds_references as references
import gtfk
import gtfk_mc as mc
from support import TODAY, day, edit

JUMP, SPOT, VOL, HAZARD, DAYS = -0.25, 0.2, 0.15, 0.08, 1460
EUR, BRL = gtfk.Curve.flat(0.02), gtfk.Curve.flat(0.09)
# We owe the real, and so gain when it falls.
TERMS = {"buy_currency": "EUR", "buy_amount": 1.5e5, "sell_currency": "BRL", "sell_amount": 1e6}
FORWARD = mc.FxForward(id="F", date=day(DAYS), **TERMS)
OWED, DUE = 1e6 * SPOT * BRL.value(DAYS / 365), 1.5e5 * EUR.value(DAYS / 365)
DATES = np.arange(0, DAYS + 1, 73)
ON_DATES = {"dates": [day(x) for x in DATES[1:].tolist()], "default_time": "dates"}


def world(theirs=JUMP, ours=0.0, survival=None, **others):
    return mc.Market(
        asof=TODAY,
        currency="EUR",
        rates={"EUR": EUR, "BRL": BRL},
        fx={"BRL": mc.Fx(SPOT, VOL)},
        counterparties={"A": mc.Credit(survival or gtfk.Curve.flat(HAZARD), 0.4, {"BRL": theirs})},
        own=mc.Credit(gtfk.Curve.flat(0.03), 0.4, {"BRL": ours}),
        funding=mc.Funding(0.01, 0.0),
        **others,
    )


def run(market, trades=(FORWARD,), csa=None, **options):
    return mc.xva(market, mc.NettingSet("N", "A", trades, csa), **{"paths": 32_768} | options)


def black(scales, t, side=1):
    """The discounted mean of max(±V, 0), where the real's forward is so many times today's."""
    deviation = VOL * np.sqrt(t)
    d = np.log(DUE / (OWED * scales)) / deviation + deviation / 2
    value = side * (DUE * ndtr(side * d) - OWED * scales * ndtr(side * (d - deviation)))
    return value * (t < DAYS / 365)


def close(found, name, right):
    error = getattr(found, f"{name}_error")
    assert getattr(found, name) == pytest.approx(right, abs=4 * error + 3e-4 * right)
    assert error < 2e-3 * right


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("first_to_default", [False, True])
def test_a_forward_against_its_closed_form(daily, first_to_default):
    times = (np.arange(DAYS + 1) if daily else DATES) / 365
    t, theirs, ours = times[1:], np.exp(-HAZARD * times), np.exp(-0.03 * times)
    drifts = theirs[1:] ** JUMP, ours[1:] ** 0.1
    found = run(world(ours=0.1), first_to_default=first_to_default, **{} if daily else ON_DATES)

    def lives(survival, drift):
        return ((survival[1:] + survival[:-1]) / 2, drift) if first_to_default else (1.0, 1.0)

    chance, drift = lives(ours, drifts[1])
    close(found, "cva", -0.6 * np.diff(theirs) * chance @ black((1 + JUMP) * drifts[0] * drift, t))
    chance, drift = lives(theirs, drifts[0])
    close(found, "dva", -0.6 * np.diff(ours) * chance @ black(1.1 * drifts[1] * drift, t, -1))
    funded = np.exp(0.02 * np.diff(times)) * np.expm1(0.01 * np.diff(times)) * (theirs * ours)[:-1]
    close(found, "fca", funded @ black(drifts[0] * drifts[1], t))
    assert found.npv == pytest.approx(DUE - OWED)


@pytest.mark.parametrize("mpor_days", [0, 14])
def test_collateral_was_called_before_the_jump(mpor_days):
    """So the loss is the jump itself. Its chances are a PDE's bond at (1 + J) times the hazard."""
    model = gtfk.BlackKarasinski(0.1, np.log(0.06), 0.7)
    market = world(survival=references.fitted(model, 0.06, 4))
    found = run(market, csa=mc.Csa(mpor_days=mpor_days))
    survival = gtfk.bond(model, 0.06, (DAYS - 1 - mpor_days) / 365, 1 + JUMP, "pde")
    close(found, "cva", 0.6 * -JUMP * OWED * (1 - survival) / (1 + JUMP))


@pytest.mark.parametrize("csa", [None, mc.Csa(mpor_flows="stopped")])
def test_a_price_that_has_fixed_does_not_jump(csa):
    """Up to its fixing, an NDF is a forward. After that, we owe on this one."""
    market = replace(world(), fx={"BRL": mc.Fx(SPOT, 0.0)})
    terms = TERMS | {"buy_amount": 1.7e5, "date": day(120)}
    ndf = mc.Ndf(id="N", fixing_date=day(100), settlement_currency="EUR", **terms)
    times = np.arange(100) / 365
    survival, owed = np.exp(-HAZARD * times), 1e6 * SPOT * np.exp(-0.07 * 102 / 365)
    gaps = -JUMP * owed * survival[1:] ** JUMP
    gaps += 0.0 if csa else 1.7e5 - owed * survival[1:] ** JUMP
    right = -0.6 * np.diff(survival) @ gaps * EUR.value(120 / 365)
    assert run(market, [ndf], csa, paths=256).cva == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize("model", [references.HAZARD, gtfk.Vasicek(0.1, 0.04, 0.008), None])
def test_a_quanto_cds(model):
    """It is a plain one on a PDE's bonds at (1 + J) times the hazard, and a martingale."""
    times = np.arange(1, 80) / 12
    scaled = gtfk.bond(model, 0.03, times, 1 + JUMP, "pde") if model else np.exp(-0.03 * times)
    name = mc.Credit(references.fitted(model, 0.03, 6) if model else gtfk.Curve.flat(0.04), 0.4)
    plain, quanto = (
        replace(world(0.0, references={"R": each}), asof=references.TODAY)
        for each in (
            mc.Credit(gtfk.Curve(times, scaled), 0.4),
            replace(name, fx_jumps={"BRL": JUMP}),
        )
    )
    trades = [replace(references.cds(x), id=f"{x}", currency="BRL") for x in (3, 6)]
    book, options = [mc.NettingSet(x.id, "A", [x]) for x in trades], {"default_time": "dates"}
    short, long = mc.xva(quanto, book, paths=2**17, dates=["3Y"], **options).netting_sets.values()
    right = mc.xva(plain, book[1], paths=2, dates=["2Y"], **options).npv
    # The notional is 2,000 euros, so 0.02 is 0.1 bp.
    assert long.npv == pytest.approx(right, abs=0.02)
    error = np.hypot(long.epe_error[1], long.ene_error[1])
    # The shorter one pays the premium of its last day too, which the longer pays later.
    later = long.npv - short.npv - 2000 * references.SPREAD / 360 * BRL.value(3) * scaled[35]
    assert long.epe[1] - long.ene[1] == pytest.approx(later, abs=0.02 + 3 * error)
    assert error < 0.2


def test_a_reference_name_moves_a_set_that_holds_no_cds():
    state = mc.Credit(gtfk.Curve.flat(0.1), 0.4, {"BRL": JUMP})
    market = world(0.0, references={"Brazil": state})
    found = run(market, **ON_DATES).netting_sets["N"]
    t, defaults = DATES[10] / 365, (np.arange(200) + 0.5) / 200 * DATES[10] / 365
    after = black((1 + JUMP) * np.exp(-0.1 * JUMP * defaults), t) @ np.exp(-0.1 * defaults)
    right = np.exp(-0.1 * t) * black(np.exp(-0.1 * JUMP * t), t) + 0.1 * t / 200 * after
    assert found.epe[10] == pytest.approx(right, abs=4 * found.epe_error[10])
    prices = mc.simulate(market, [day(730)], paths=32_768)["FX:BRL"].state[:, 1]
    simulated = np.maximum(DUE - OWED * prices / SPOT * EUR.value(t) / BRL.value(t), 0.0)
    assert simulated.mean() == pytest.approx(right, abs=6 * found.epe_error[10])
    assert found.epe_error[10] < 0.01 * right < 0.1 * (right - black(1.0, t))


@pytest.mark.parametrize("csa", [None, mc.Csa(threshold=5e3)])
def test_risk_and_allocation(csa):
    name = mc.Credit(gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.04), 0.1, 0.6), 0.4)
    market = world(ours=0.1, references={"R": replace(name, fx_jumps={"BRL": JUMP})})
    cds = replace(references.cds(3), currency="BRL", notional=1e6)
    book, kinds = mc.NettingSet("N", "A", [FORWARD, cds], csa), ["hazard", "zero_rate", "fx_spot"]
    adjoint, bumps = (
        mc.risk(market, book, kinds=kinds, method=x, paths=65_536, **ON_DATES).sensitivities
        for x in ("adjoint", "bump")
    )
    for one, other in zip(adjoint, bumps, strict=True):
        for total in ("cva", "dva", "fva"):
            errors = np.hypot(*(getattr(x, f"{total}_error") for x in (one, other)))
            assert getattr(one, total) == pytest.approx(getattr(other, total), 0.01, 4 * errors)
    found = run(market, book.trades, csa, paths=4096, allocate=True).netting_sets["N"]
    for measure in ("cva", "dva", "fca"):
        whole = sum(each[measure] for each in found.allocation.values())
        assert whole == pytest.approx(getattr(found, measure), rel=1e-6)


def test_a_quote_is_the_change_in_the_set():
    market, added = world(), replace(FORWARD, id="G", date=day(700))
    pricer = mc.Pricer(market, mc.NettingSet("N", "A", [FORWARD]), paths=4096, **ON_DATES)
    before, after = (
        run(market, x, paths=4096, **ON_DATES).cva for x in ([FORWARD], [FORWARD, added])
    )
    assert pricer.incremental("N", added).cva == pytest.approx(after - before, rel=1e-9)


def test_the_report_shows_what_it_changes(command, tmp_path):
    command("example", tmp_path / "demo", "--kind", "corporate")
    file, options = tmp_path / "demo" / "run.toml", {"paths": 512, "dates": "1Y"}
    options["default_time"] = "dates"
    plain = mc.load_run(file)
    edit(file, "[counterparties.Dealer]", "[counterparties.Dealer]\nfx_jumps = { USD = 0.3 }")
    found = mc.xva(mc.load_run(file).market, plain.book, explain=True, **options)
    change = found.explanation.jumps
    assert change.cva == pytest.approx(found.cva - mc.xva(plain.market, plain.book, **options).cva)
    assert abs(change.cva) > 3 * change.cva_error
    found.save(tmp_path / "out")
    assert 'id="jumps-table"' in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_an_option_warns_that_its_price_leaves_out_the_jump():
    option = mc.FxOption("O", day(400), **TERMS)
    assert "leaves out its chance" in "".join(run(world(), [option], paths=256).warnings)


@pytest.mark.parametrize(
    ("jumps", "complaint"),
    [
        ({"BRL": -25}, "a fall of 25% is -0.25"),
        ({"BRL": -1}, "above -1"),
        ({"BRL": "big"}, "the jump of BRL"),
        ({"EUR": -0.2}, "the base currency"),
        ({"BLR": -0.2}, "BRL"),
        (-0.25, "must be a dict"),
    ],
)
def test_bad_jumps(jumps, complaint):
    with pytest.raises(gtfk.InputError, match=complaint):
        replace(world(), own=mc.Credit(EUR, 0.4, jumps))
