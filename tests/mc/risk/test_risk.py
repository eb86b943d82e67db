"""Sensitivities: the adjoint against quadrature, closed forms and bumps; and scenarios."""

import csv
import dataclasses
import json
import pickle
import re

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk_mc._risk.scenarios import stressed
from run_case import build_book, build_market, value_case
from support import CURVE, HAZARDS, TODAY, day, edit, load_case, market, swap

BK, GARCH = gtfk.FittedModel.black_karasinski, gtfk.FittedModel.garch
FORWARDS = gtfk.Curve.from_forwards([1, 4, 10], [0.024, 0.036, 0.034])
WORLD = market(
    BK(CURVE, 0.1, 0.35),
    BK(HAZARDS, 0.1, 0.6),
    GARCH(gtfk.Curve.flat(0.015), 0.1, 0.4),
    funding=mc.Funding(0.01, 0.004),
    projections={"EUR-3M": FORWARDS, "EUR-ON": FORWARDS},
    foreign={"USD": GARCH(FORWARDS, 0.1, 0.25)},
    fx={"USD": mc.Fx(0.9, 0.12)},
    assets={"Oil": mc.Asset(75, 0.3, currency="USD", yields=0.02)},
    references={"R": mc.Credit(BK(gtfk.Curve.from_forwards([2, 6], [0.03, 0.05]), 0.1, 0.6), 0.4)},
    correlations={("IR:EUR", "CR:A"): 0.4, ("IR:USD", "FX:USD"): -0.3, ("CR:R", "CR:A"): 0.5},
)
CURVES = ["zero_rate", "hazard", "fx_spot"]
LATER = {"notional": 1e6, "start": day(370), "end": "5Y"}
OPTION = {"id": "O", "side": "payer", "fixed_rate": 0.035, **LATER}
COMPOUNDED = {"notional": 1e6, "start": day(20), "end": "2Y", "overnight": True, "float_months": 12}
TOTALS = ["cva", "dva", "fva", "mva", "colva"]
FIGURES = [*TOTALS, *(f"{name}_error" for name in TOTALS)]
DOLLARS = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 9e5}
CROSS = {"pay_currency": "EUR", "pay_notional": 9e6, "receive_currency": "USD"}
ON_PRICES = [
    mc.FxOption(id="O", date=day(1088), expiry=day(1086), **DOLLARS),
    mc.Ndf(id="N", date=day(550), fixing_date=day(540), **DOLLARS),
    mc.AssetOption(
        id="P", asset="Oil", quantity=1e4, price=80, right="put", date=day(800), position="short"
    ),
    mc.CrossCurrencySwap(
        id="X", start=day(40), end="2Y", receive_notional=1e7, resets="pay", **CROSS
    ),
]
SIDES = "payer", "receiver"
CDS = mc.Cds(id="C", reference="R", protection="bought", notional=1e6, spread=0.025, end="5Y")


def gaps(world, book, kinds=CURVES, **options):
    """By kind: the adjoint's gaps to bumps, their errors, and each measure's largest bucket."""
    pulled, bumped = (
        mc.risk(world, book, kinds=kinds, method=method, **options)
        for method in ("adjoint", "bump")
    )
    for kind in kinds:
        ours, theirs = (
            {row[1:3]: [getattr(row, x) for x in FIGURES] for row in each.select(kind)}
            for each in (pulled, bumped)
        )
        if names := [*ours | theirs]:
            a, b = (
                np.array([each.get(name, [0] * 10) for name in names]) for each in (ours, theirs)
            )
            yield np.abs(a - b)[:, :5], np.hypot(a, b)[:, 5:], np.abs(b[:, :5]).max(axis=0)


@pytest.mark.parametrize("default_time", ["dates", "daily"])
@pytest.mark.parametrize("csa", [None, mc.Csa(threshold=5e3, mta=2e3)], ids=["smooth", "jumps"])
def test_model_parameters_on_one_pass_against_whole_valuations(csa, default_time):
    trades = [swap(start=day(9), end="2Y"), swap("T", end="1Y", side="receiver", currency="USD")]
    world = dataclasses.replace(
        WORLD, correlations={("IR:EUR", "CR:A"): 0.4, ("IR:EUR", "IR:USD"): 0}
    )
    kinds, book = (
        ["volatility", "mean_reversion", "correlation"],
        mc.NettingSet("S", "A", trades, csa),
    )
    found = list(gaps(world, book, kinds, paths=4096, dates="3M", default_time=default_time))
    assert [(gap <= 0.02 * largest + 1e-9).all() for gap, _, largest in found] == [True] * 3


def test_case_b_against_quadrature():
    case, expected = load_case("b_netting10")
    found = value_case(case, 2**15, risk=True)
    for name in ("cva_per_bp_zero_rate", "cva_per_bp_hazard"):
        assert found[name] == pytest.approx(expected[name], abs=0.003 * max(expected[name]))


@pytest.mark.parametrize(
    "name",
    [
        "w1_gaussian_rates_bk_credit",
        "w2_bk_rates_garch_credit",
        "w3_shifted_bk_staggered_fixings",
        "e_fx_xccy",
    ],
)
def test_cases_without_jumps_against_bumps(name):
    case, _ = load_case(name)
    terms = build_market(case), build_book(case)
    options = {"paths": 8192, "dates": case["exposure_dates"]}
    for gap, _, largest in gaps(*terms, sampler="pseudo", **options):
        assert (gap <= 0.003 * largest).all()
    # Under Sobol numbers, bumps also move the control on survival, which has a mean of 0.
    for gap, error, largest in gaps(*terms, ["hazard"], **options):
        assert (gap <= 3 * error + 0.003 * largest).all()
        assert (error <= 0.02 * largest).all()


@pytest.mark.parametrize("name", ["c_csa", "c_csa_zero", "d_swaption_cap", "f_bermudan"])
def test_cases_with_jumps_against_bumps(name):
    """Bumps are the noisier. bench/risk_bias.py takes enough paths to do without their error."""
    case, _ = load_case(name)
    terms = build_market(case), build_book(case)
    for gap, error, largest in gaps(*terms, paths=2**16, dates=case["exposure_dates"]):
        assert (gap <= 4 * error + 0.001 * largest).all()


def test_a_late_exercise_has_no_bias():
    """We can owe only after an exercise, and most of all after one near the boundary."""
    world = market(gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01), ours=gtfk.Curve.flat(0.01))
    book = mc.NettingSet("set", "A", [mc.Swaption(**OPTION | {"start": day(7300), "end": "1Y"})])
    ((gap, error, _),) = gaps(world, book, ["zero_rate"], paths=2**20, dates=[day(7330)])
    assert (gap[:, 1] <= 4 * error[:, 1] + 1e-9).all()


@pytest.mark.parametrize(
    ("trades", "csa"),
    [
        ([swap(end="6Y", overnight=True, float_months=12, payment_lag=2, calendar="TARGET")], None),
        ([mc.Fra(id="F", side="payer", fixed_rate=0.035, **LATER | {"end": "3M"})], None),
        ([mc.Cap(id="C", strike=0.02, notional=1e6, start=TODAY, end="5Y")], None),
        ([mc.Floor(id="F", strike=0.035, **LATER), swap(end="3Y")], None),
        ([mc.Swaption(**OPTION, exercise_dates=[day(367 + 365 * k) for k in range(4)])], None),
        ([mc.Swaption(**OPTION, settlement="cash"), swap(end="2Y")], mc.Csa(mpor_flows="stopped")),
        ([CDS], mc.Csa(threshold=3e4)),
        ([swap(end="6Y")], mc.Csa(threshold=1e4, mta=1e4, mpor_days=0, call_every="6M")),
        (
            [swap(end="4Y"), swap("U", end="3Y", currency="USD")],
            mc.Csa(initial_margin_quantile=0.8),
        ),
        (
            [
                swap(start=day(94), end="1Y"),
                swap("U", start=day(100), end="1Y", side="receiver", notional=6e5),
                swap("V", start=day(98), end="6M", currency="USD"),
            ],
            mc.Csa(initial_margin_quantile=0.8, mpor_flows="stopped"),
        ),
        (
            [mc.Swaption(**OPTION | {"id": x, "side": x}, settlement="cash") for x in SIDES],
            mc.Csa(initial_margin_quantile=0.8, mpor_flows="stopped"),
        ),
        ([CDS, swap(end="2Y", overnight=True)], mc.Csa(initial_margin_quantile=0.8)),
        ([mc.Cap(id="C", strike=0.03, **COMPOUNDED), swap(end="1Y", side="receiver")], None),
        (
            [mc.Floor(id="F", strike=0.03, currency="USD", **COMPOUNDED)],
            mc.Csa(initial_margin_quantile=0.8),
        ),
        (ON_PRICES, None),
        (ON_PRICES[:3:2], mc.Csa(initial_margin_quantile=0.8)),
        ([mc.CallableSwap(**OPTION, exercise_dates=[day(730)]), swap(break_date=day(999))], None),
    ],
    ids=[
        "overnight",
        "fra",
        "cap",
        "floor",
        "bermudan",
        "cash",
        "cds",
        "transfer",
        "margin",
        "margined fixings",
        "margined straddle",
        "margined cds",
        "compounded cap",
        "margined compounded floor",
        "prices",
        "margined prices",
        "callable and broken",
    ],
)
def test_every_kind_of_trade_and_collateral_against_bumps(trades, csa):
    paths = 2**14 if csa and csa.initial_margin_quantile else 2**15
    options = {"paths": paths, "dates": [day(91 * k) for k in range(1, 27)]}
    csa = csa and dataclasses.replace(csa, collateral_spread=0.002)
    book = mc.NettingSet("set", "A", trades, csa)
    for gap, error, largest in gaps(WORLD, book, first_to_default=True, **options):
        assert (gap <= 4 * error + 0.005 * largest + 1e-9).all()


@pytest.mark.parametrize("overnight", [False, True])
def test_an_exercise_inside_a_margin_period_moves_the_margin(overnight):
    """We post so much that the exposure is linear in the margin, whose slope is then the risk."""
    world = market(BK(gtfk.Curve.flat(0.034), 0.1, 0.35))
    terms = {"start": day(5), "end": "3Y", "overnight": overnight, "position": "short"}
    option = mc.Swaption(**OPTION | terms)
    csa = mc.Csa(initial_margin_quantile=0.9, mpor_flows="stopped", independent_amount=-5e4)
    book = mc.NettingSet("set", "A", [option], csa)
    ((gap, error, largest),) = gaps(world, book, ["zero_rate"], paths=2**16, dates=[day(1)])
    assert (gap <= 4 * error + 0.005 * largest + 1e-9).all()


@pytest.mark.parametrize(
    "rates",
    [
        CURVE,
        BK(CURVE, 0.1, gtfk.Piecewise([1, 3], [0.5, 0.2]), 0.01),
        gtfk.FittedModel(gtfk.CIR(0.3, 0.04, 0.08), 0.03, CURVE),
        gtfk.FittedModel(gtfk.Quadratic(0.2, 0.0, 0.02, 0.5, 2.0), 0.0, CURVE),
    ],
    ids=["deterministic", "stepped", "cir", "quadratic"],
)
def test_other_models_against_bumps(rates):
    world = market(rates, gtfk.FittedModel.hull_white(HAZARDS, 0.1, 0.003))
    book = mc.NettingSet("set", "A", [swap(end="6Y", fixed_rate=0.028)])
    for gap, _, largest in gaps(world, book, paths=8192, dates="3M", sampler="pseudo"):
        assert (gap <= 0.003 * largest + 1e-9).all()


def test_quotes_reach_the_curves_that_are_built_on_them():
    discount = mc.bootstrap_curve(TODAY, [mc.RateQuote("ois", f"{k}Y", 0.03) for k in (5, 1, 10)])
    swaps = [mc.RateQuote("swap", f"{k}Y", 0.03 + k / 2e3) for k in (2, 10)]
    theirs = mc.cds_curve(TODAY, ["3Y", "10Y"], [0.04, 0.06], 0.4, discount)
    ours = mc.upfront_curve(TODAY, ["5Y"], [0.05], 0.01, 0.3, discount)
    projections = {"EUR-3M": mc.bootstrap_curve(TODAY, swaps, discount)}
    world = market(BK(discount, 0.1, 0.3), theirs, ours, projections=projections)
    book, kinds = mc.NettingSet("set", "A", [swap()]), ["quote", "recovery", "recovery_at_quotes"]
    found = list(gaps(world, book, kinds, paths=4096, dates="6M"))
    assert [len(gap) for gap, *_ in found] == [8, 2, 2]
    for gap, _, largest in found:
        assert (gap <= 0.001 * largest + 1e-9).all()


def test_recoveries_of_counterparties_that_are_each_others_references():
    def world(**recoveries):
        names = {name: mc.Credit(HAZARDS, recoveries.get(name, 0.4)) for name in "AB"}
        return dataclasses.replace(market(), counterparties=names)

    book = [
        mc.NettingSet(
            name, name, [swap(name), dataclasses.replace(CDS, id=other * 2, reference=other)]
        )
        for name, other in ("AB", "BA")
    ]
    options = {"paths": 4096, "dates": "1Y"}
    found = mc.risk(world(), book, kinds=["recovery"], **options)
    for name in "AB":
        up, down = (mc.xva(world(**{name: x}), book, **options).cva for x in (0.41, 0.39))
        assert found.select("recovery", f"CR:{name}")[0].cva == pytest.approx((up - down) / 2)


def test_a_cash_flow_has_closed_forms():
    hazard, t, flow = 0.02, 4.0, mc.Cashflow(id="Z", amount=100, date=day(1825), currency="USD")
    foreign = {"USD": gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.03), 0.1, 0.01)}
    world = market(theirs=gtfk.Curve.flat(hazard), foreign=foreign, fx={"USD": mc.Fx(0.9, 0.1)})
    found = mc.risk(world, mc.NettingSet("set", "A", [flow]), dates=[day(1460)], paths=2**14)
    value = 0.6 * 90 * np.exp(-0.15)
    cva = value * -np.expm1(-hazard * t)
    expected = {
        ("zero_rate", "IR:USD"): -5e-4 * cva,
        ("hazard", "CR:A"): 1e-4 * t * np.exp(-hazard * t) * value,
        ("fx_spot", "FX:USD"): 0.01 * cva,
        ("recovery", "CR:A"): -cva / 60,
    }
    for row in found.sensitivities:
        assert row.cva == pytest.approx(expected.pop(row[:2], 0), abs=5 * row.cva_error + 1e-9)
    assert not expected


def test_colva_of_a_cash_flow_has_a_closed_form():
    """The discounted balance is today's value, and pays the spread while they survive."""
    flow, hazard = mc.Cashflow(id="Z", amount=100, date=day(1825)), 0.02
    world = market(BK(gtfk.Curve.flat(0.03), 0.1, 0.3), gtfk.Curve.flat(hazard))
    book = mc.NettingSet("set", "A", [flow], mc.Csa(collateral_spread=0.004))
    found = mc.risk(world, book, kinds=CURVES, dates=[day(365 * k) for k in range(1, 6)])
    starts = np.arange(5)
    parts = 100 * np.exp(-0.15) * np.expm1(0.004) * np.exp(-hazard * starts)
    assert found.xva.colva == pytest.approx(parts.sum(), rel=1e-4)
    assert found.select("zero_rate")[0].colva == pytest.approx(-5e-4 * parts.sum(), rel=1e-3)
    assert found.select("hazard")[0].colva == pytest.approx(-1e-4 * parts @ starts, rel=1e-3)


def test_mva_and_colva_reach_every_form(tmp_path):
    csa = mc.Csa(initial_margin_quantile=0.99, collateral_spread=0.002)
    book, options = mc.NettingSet("set", "A", [swap(end="4Y")], csa), {"paths": 4096, "dates": "3M"}
    found = mc.risk(WORLD, book, kinds=["hazard", "volatility"], **options)
    row = found.select("volatility", "IR:EUR")[0]
    up, down = (
        mc.xva(stressed(WORLD, "", {"volatility": {"IR:EUR": x}}), book, **options)
        for x in (0.01, -0.01)
    )
    assert row.mva == pytest.approx((up.mva - down.mva) / 2)
    assert row.colva == pytest.approx((up.colva - down.colva) / 2)
    assert row.mva > 20 * row.mva_error > 0

    found.save(tmp_path)
    saved = json.loads((tmp_path / "risk.json").read_text())["sensitivities"]
    assert [mc.Sensitivity(**each).mva for each in saved] == [x.mva for x in found.sensitivities]
    assert found.to_pandas(level="total")["colva"].tolist() == [
        x.colva for x in found.sensitivities
    ]
    assert re.search("FVA +± +MVA +± +ColVA", str(found))
    assert "ColVA" in (tmp_path / "report.html").read_text("utf-8").partition("Sensitivities")[2]
    # A program may unpack a row into its first ten figures, or keep it.
    assert len(row) == len(row._asdict()) == len(mc.Sensitivity._fields) == 10
    assert pickle.loads(pickle.dumps(row)).mva == row._replace(cva=0.0).mva == row.mva


def test_model_parameters_of_many_names_move_together():
    """Each set's figures are the slopes of its own CVA."""
    names = {name: mc.Credit(BK(HAZARDS, a, 0.6), 0.4) for name, a in (("A", 0.0), ("B", 0.2))}
    links = {("IR:EUR", "CR:A"): 0.3, ("IR:EUR", "CR:B"): -0.5}
    world = dataclasses.replace(
        market(BK(CURVE, 0.1, 0.3)), counterparties=names, correlations=links
    )
    book = [mc.NettingSet(name, name, [swap(name, end="5Y")]) for name in names]
    options = {"paths": 4096, "dates": "6M"}
    found = mc.risk(world, book, kinds=["volatility", "mean_reversion", "correlation"], **options)

    def cva(name, a, sigma=0.6, rise=0.0):
        moved = dataclasses.replace(
            world,
            counterparties=names | {name: mc.Credit(BK(HAZARDS, a, sigma), 0.4)},
            correlations={pair: x + rise for pair, x in links.items()},
        )
        return mc.xva(moved, book, **options).netting_sets[name].cva

    for kind, factor, name, expected in (
        ("mean_reversion", "CR:A", "A", (cva("A", 0.01) - cva("A", -0.01)) / 2),
        ("volatility", "CR:B", "B", (cva("B", 0.2, 0.61) - cva("B", 0.2, 0.59)) / 2),
        (
            "correlation",
            "CR:B & IR:EUR",
            "B",
            (cva("B", 0.2, rise=0.01) - cva("B", 0.2, rise=-0.01)) / 2,
        ),
    ):
        assert found.select(kind, factor) == found.select(kind, factor, netting_set=name)
        assert found.select(kind, factor)[0].cva == pytest.approx(expected, rel=1e-3)


def test_a_mistyped_factor_is_not_taken_for_one_without_risk():
    world = dataclasses.replace(
        market(), counterparties=dict.fromkeys("AB", mc.Credit(HAZARDS, 0.4))
    )
    book = mc.NettingSet("set", "A", [swap()])
    found = mc.risk(world, book, kinds=["zero_rate", "hazard"], paths=4096, dates="1Y")
    assert found.select("hazard", "CR:A")
    assert found.select("hazard", "CR:B") == []
    with pytest.raises(gtfk.InputError, match="IR:EUR"):
        found.select("zero_rate", "IR:EURO")


def test_the_stated_errors_are_the_scatter_and_threads_change_nothing():
    book = [mc.NettingSet(f"{k}", "A", [mc.Swaption(**OPTION | {"id": k})]) for k in range(4)]
    options = {"kinds": ["zero_rate"], "paths": 4096, "dates": "1Y"}
    runs = [mc.risk(WORLD, book[0], seed=seed, **options) for seed in range(24)]
    figures = np.array(
        [[row[4:] for row in run.select("zero_rate", "INDEX:EUR-3M")] for run in runs]
    )
    ratios = np.sqrt((figures[..., 3:] ** 2).mean(axis=0)) / figures[..., :3].std(axis=0, ddof=1)
    assert ratios.mean() == pytest.approx(1, abs=0.3)
    one, two = (mc.risk(WORLD, book, threads=count, **options).to_dict() for count in (1, 2))
    assert one == two


def test_a_scenario_is_the_run_on_the_moved_market():
    book, options = mc.NettingSet("set", "A", [swap()]), {"paths": 4096, "dates": "6M"}
    moves = {
        "zero_rate": {"IR:EUR": {"10Y": 0.01, day(365): 0.0}},
        "hazard": {"CR:A": 0.02, "CR:*": 0.01},
        "volatility": {"IR:EUR": 0.002},
    }
    flat = gtfk.Curve.flat
    before = market(gtfk.FittedModel.hull_white(flat(0.03), 0.1, 0.01), flat(0.02), flat(0.01))
    steeper = gtfk.Curve.from_zero_rates([1, 3652 / 365], [0.03, 0.04])
    after = market(gtfk.FittedModel.hull_white(steeper, 0.1, 0.012), flat(0.04), flat(0.02))
    change = mc.risk(before, book, kinds=[], scenarios={"s": moves}, **options).scenarios["s"]
    old, new = (mc.xva(each, book, **options) for each in (before, after))
    for name in ("npv", "cva", "dva"):
        assert getattr(change, name) == pytest.approx(getattr(new, name) - getattr(old, name))


def test_the_command(command, demo):
    printed = command("risk", demo, "--kinds", "quote", "hazard", "--out", demo / "out")
    saved = json.loads((demo / "out" / "risk.json").read_text())
    assert saved == mc.load_run(demo).risk(kinds=["hazard", "quote"]).to_dict()
    assert f"{saved['scenarios']['credit crisis']['cva']:,.0f}" in printed
    rows = list(csv.DictReader((demo / "out" / "sensitivities.csv").read_text().splitlines()))
    *parts, total = (
        float(row["cva"])
        for row in rows
        if (row["factor"], row["bucket"]) == ("CR:Pfizer", "10Y spread")
    )
    assert total == pytest.approx(sum(parts))
    assert len(parts) == 2
    assert f"{total:,.0f}" in printed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('zero_rate."IR:USD"', 'zero_rates."IR:USD"', "did you mean 'zero_rate'"),
        ('"IR:USD" = 0.01', '"IR:UDS" = 0.01', "did you mean 'IR:USD'"),
        ('"IR:USD" = 0.01', '"IR:USD" = 100', "moves are decimals"),
        ('"IR:USD" = 0.01', '"IR:USD" = -0.03', "the shift must exceed"),
    ],
)
def test_a_bad_scenario_is_named(command, demo, old, new, message):
    edit(demo / "run.toml", old, new)
    for job in ("check", "risk"):
        with pytest.raises(SystemExit, match=f"run.toml: scenario 'rates up 100 bp': .*{message}"):
            command(job, demo)
    assert "total" in command("xva", demo)


def test_wildcards():
    def moved(world=WORLD, **scenario):
        return stressed(world, "test", scenario)

    changes = {"IR:*": 0.1, "*": 0.2, "FX:USD & IR:*": 0.3}
    assert list(moved(correlation=changes).correlations.values()) == pytest.approx([0.5, 0.0, 0.7])
    mixed = market(gtfk.FittedModel.hull_white(CURVE, 0.1, 0.01), BK(HAZARDS, 0.1, 0.6), HAZARDS)
    found = moved(mixed, volatility={"*": 0.1, "IR:EUR": 0.001})
    assert found.rates["EUR"].model.sigma == pytest.approx(0.011)
    for amounts, message in [
        ({"*": 0.05}, "IR:EUR, whose volatility is absolute"),
        ({"CR:own": 0.1}, "CR:own has no volatility"),
        ({"IR:EUR": 0.001, "CR:A": -1}, "volatility of CR:A cannot move that far"),
    ]:
        with pytest.raises(gtfk.InputError, match=message):
            moved(mixed, volatility=amounts)
