"""Vega by calibration quote, against calibrating again by hand and valuing the book anew."""

import dataclasses
import json

import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, edit, market, swap

OPTIONS = {"paths": 4096, "dates": "6M", "default_time": "dates"}
BOOK = mc.NettingSet("set", "A", [swap(end="6Y")])
TERMS = ("1Y", "5Y", 0.0070), ("3Y", "1Y", 0.0092), ("3Y", "3Y", 0.0081), ("5Y", "1Y", 0.0077)
NORMAL = [mc.VolQuote(expiry=expiry, tenor=tenor, normal_vol=vol) for expiry, tenor, vol in TERMS]
LOGNORMAL = [
    dataclasses.replace(x, normal_vol=None, lognormal_vol=35 * x.normal_vol) for x in NORMAL
]


def calibrated(quotes, **options):
    return market(mc.calibrate(market(), quotes, a=0.05, **options).fitted)


def requoted(quotes, shifts):
    measure = "normal_vol" if quotes[0].normal_vol else "lognormal_vol"
    pairs = zip(quotes, shifts, strict=True)
    return [dataclasses.replace(x, **{measure: getattr(x, measure) + dx}) for x, dx in pairs]


@pytest.mark.parametrize(
    ("quotes", "rise", "options"),
    [
        (NORMAL, 1e-4, {"model": "black_karasinski", "shift": 0.01, "piecewise": True}),
        (NORMAL, 1e-4, {"model": "garch", "weighting": "relative"}),
        (LOGNORMAL, 0.01, {"model": "hull_white", "weighting": "relative", "piecewise": True}),
        (LOGNORMAL, 0.01, {"model": "hull_white"}),
    ],
)
def test_against_calibrating_again(quotes, rise, options):
    rows = mc.risk(
        calibrated(quotes, **options), BOOK, kinds=["vol_quote"], **OPTIONS
    ).sensitivities
    assert [row[:4] for row in rows] == [("vol_quote", "IR:EUR", str(x), rise) for x in quotes]
    for k, row in enumerate(rows):
        up, down = (
            mc.xva(calibrated(requoted(quotes, shifts), **options), BOOK, **OPTIONS).cva
            for shifts in ([side * (k == n) for n in range(4)] for side in (rise, -rise))
        )
        assert row.cva == pytest.approx((up - down) / 2, abs=0.005 * max(x.cva for x in rows))


def test_bumps_and_scenarios_calibrate_again():
    options = {"model": "hull_white", "piecewise": True}
    world, stress = calibrated(NORMAL, **options), {"up": {"vol_quote": {"IR:EUR": 0.002}}}
    chained, bumped = (
        mc.risk(world, BOOK, kinds=["vol_quote"], method=method, scenarios=stress, **OPTIONS)
        for method in ("adjoint", "bump")
    )
    wanted = [row.cva for row in bumped.sensitivities]
    assert [row.cva for row in chained.sensitivities] == pytest.approx(wanted, rel=0.005)
    higher = mc.xva(calibrated(requoted(NORMAL, [0.002] * 4), **options), BOOK, **OPTIONS)
    assert chained.scenarios["up"].cva == pytest.approx(higher.cva - chained.xva.cva, rel=1e-4)
    with pytest.raises(gtfk.InputError, match="must stay above 0"):
        mc.risk(world, BOOK, scenarios={"down": {"vol_quote": {"*": -0.01}}})


def test_a_changed_model_forgets_its_quotes():
    model = calibrated(NORMAL, model="hull_white").rates["EUR"]
    changed = market(dataclasses.replace(model, curve=CURVE))
    assert not mc.risk(changed, BOOK, kinds=["vol_quote"], **OPTIONS).sensitivities


def test_a_run_file_that_calibrates(command, demo):
    file = demo / "run.toml"
    printed = command(
        "calibrate", file, demo / "swaptions.csv", "--a", 0.05, "--piecewise", "--json"
    )
    edit(file, "sigma = 0.25", 'calibrate = { quotes = "swaptions.csv", piecewise = true }')
    model = mc.load_run(file).market.rates["USD"]
    steps = [model.model.sigma * scale for scale in model.vol_scale.values]
    assert steps == pytest.approx(list(json.loads(printed)["sigma"].values()))

    command("risk", file, "--kinds", "vol_quote", "--out", demo / "out", "--no-explain")
    assert "5Y into 5Y swaption" in (demo / "out" / "report.html").read_text("utf-8")
    assert "swaptions.csv" in json.loads((demo / "out" / "result.json").read_bytes())["inputs"]
    assert "calibrate" not in command("calibrate", file, demo / "swaptions.csv", "--a", 0.05)

    edit(demo / "swaptions.csv", "82bp", "high")
    with pytest.raises(SystemExit, match=r"rates.USD.calibrate: .*swaptions.csv, row 4"):
        command("check", file)
    edit(file, "a = 0.05", "a = 0.05\nsigma = 0.2")
    with pytest.raises(SystemExit, match="calibrate finds sigma"):
        command("check", file)
