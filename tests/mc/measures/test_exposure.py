import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import gtfk
import gtfk_mc as mc
from brute_force import simulate_set
from closed_forms import hull_white_bond
from gtfk import Curve, FittedModel
from gtfk_mc._model import timeline
from support import CURVE, HAZARDS, TODAY, day, market, swap, value

HULL_WHITE = FittedModel.hull_white(CURVE, 0.03, 0.01)
KARASINSKI = FittedModel.black_karasinski(CURVE, 0.1, 0.5)
GARCH = FittedModel.garch(HAZARDS, 0.1, 0.6)
STAGGERED = [
    swap("1", start=day(17), end="3Y", float_months=12, fixing_lag=2),
    swap("2", start=day(40), end="3Y", float_months=12, side="receiver", notional=1.5e6),
    swap("3", start=day(75), end="2Y", float_months=12, notional=7e5),
    swap("4", start=day(55), end="30M", float_months=6, side="receiver", notional=2e5),
    swap("5", start=day(5), end="2Y", float_months=1, notional=1e5),
]


@pytest.mark.parametrize(
    "build", [FittedModel.hull_white, FittedModel.black_karasinski, FittedModel.garch]
)
def test_a_par_swap_without_volatility_is_worth_nothing_throughout(build):
    still = market(build(Curve.flat(0.04), 0.0, 0.0))
    result = value(still, [swap(end="3Y", float_months=12, fixed_rate=math.expm1(0.04))])
    assert result.epe.size == 13
    assert max(result.epe.max(), result.ene.max(), result.pfe.max()) < 1e-5


@pytest.mark.parametrize(
    "rates", [Curve.flat(0.0), FittedModel.black_karasinski(Curve.flat(0.0), 0.1, 0.3)]
)
def test_a_flow_is_gone_on_its_own_date(rates):
    flow = mc.Cashflow(id="flow", amount=100, date=day(365))
    result = value(market(rates), [flow], dates=[day(364), day(365), day(366)])
    np.testing.assert_allclose([result.epe, result.pfe], [[100, 100, 0, 0]] * 2, atol=1e-9)


def test_a_swap_is_gone_on_its_last_date_and_todays_flows_are_paid():
    trades = [swap(end="1Y", fixed_rate=0.0), mc.Cashflow(id="paid", amount=5e9, date=TODAY)]
    result = value(market(), trades, dates=[day(364), day(365)])
    assert result.trade_npv["paid"] == 0
    assert result.epe[1] == pytest.approx(1e6 * (CURVE.value(273 / 365) - CURVE.value(1)))
    assert result.epe[2] == result.ene[2] == 0


def test_adjustments_follow_their_definitions():
    fixed = market(
        Curve.flat(0.03), Curve.flat(0.05), Curve.flat(0.02), funding=mc.Funding(0.01, 0.004)
    )
    flows = [
        mc.Cashflow(id="in", amount=300, date=day(500)),
        mc.Cashflow(id="out", amount=-100, date=day(1000)),
    ]
    debt = 100 * math.exp(-0.03 * 1000 / 365)
    gain = 300 * math.exp(-0.03 * 500 / 365) - debt
    plain, first = (
        value(fixed, flows, dates=[day(365), day(730)], first_to_default=flag)
        for flag in (False, True)
    )
    assert plain.cva == pytest.approx(0.6 * -math.expm1(-0.05) * gain)
    assert plain.dva == pytest.approx(0.7 * (math.exp(-0.02) - math.exp(-0.04)) * debt)
    assert plain.fca == pytest.approx(gain * math.exp(0.03) * math.expm1(0.01))
    assert plain.fba == pytest.approx(math.exp(-0.07) * debt * math.exp(0.03) * math.expm1(0.004))
    assert plain.fva == pytest.approx(plain.fca - plain.fba)
    assert first.cva == pytest.approx(0.6 * 5 / 7 * -math.expm1(-0.07) * gain, rel=2e-4)
    assert first.dva == pytest.approx(
        0.7 * 2 / 7 * (math.exp(-0.07) - math.exp(-0.14)) * debt, rel=4e-4
    )


@pytest.mark.parametrize("quantile", [0.5, 0.95, 0.999])
def test_pfe_is_the_undiscounted_quantile(quantile):
    flow, paths = mc.Cashflow(id="zero", amount=1, date=day(3650)), 400_000
    result = value(
        market(HULL_WHITE), [flow], dates=[day(1460)], pfe_quantile=quantile, paths=paths
    )
    z, deviation = stats.norm.ppf(quantile), 0.01 * math.sqrt(-math.expm1(-0.24) / 0.06)
    error = math.sqrt(quantile * (1 - quantile) / paths) / stats.norm.pdf(z)
    low, high = hull_white_bond(
        CURVE, 0.03, 0.01, 4, 10, -deviation * (z + np.array([-4, 4]) * error)
    )
    assert low < result.pfe[1] < high


@pytest.mark.parametrize(
    "rates",
    [
        HULL_WHITE,
        FittedModel.black_karasinski(CURVE, 0.4, 0.7),
        FittedModel.garch(CURVE, 0.3, 0.5, 0.01),
    ],
)
def test_against_short_steps_with_every_coupon_valued_alone(rates, monkeypatch):
    """The swaps nearly offset, so that running coupons are most of the exposure.

    That is the worst case for long steps, whose documented allowance is 1%. Short ones get none.
    """
    correlated = market(
        rates,
        FittedModel.garch(Curve.flat(0.2), 0.1, 0.8),
        FittedModel.black_karasinski(Curve.flat(0.1), 0.3, 0.9),
        correlations={("IR:EUR", "CR:A"): 0.6, ("IR:EUR", "CR:own"): -0.5, ("CR:A", "CR:own"): 0.2},
    )
    days, paths = [91 * k for k in range(1, 13)], 120_000
    slow = simulate_set(correlated, STAGGERED, days, paths, seed=1)
    gain, debt = (slow["IR:EUR"] * np.maximum(sign * slow["value"], 0) for sign in (1, -1))

    def loss(party, other, exposure):
        alive = (slow[other][1:] + slow[other][:-1]) / 2
        return (-np.diff(slow[party], axis=0) * alive * exposure[1:]).sum(axis=0)

    for longest, allowance in ((timeline.LONGEST_STEP, 0.01), (0.03, 0.0)):
        monkeypatch.setattr(timeline, "LONGEST_STEP", longest)
        result = value(
            correlated, STAGGERED, dates=[day(k) for k in days], paths=2**18, first_to_default=True
        )
        for samples, found, error in (
            (gain, result.epe, result.epe_error),
            (debt, result.ene, result.ene_error),
            (0.6 * loss("CR:A", "CR:own", gain), result.cva, result.cva_error),
            (0.7 * loss("CR:own", "CR:A", debt), result.dva, result.dva_error),
        ):
            noise = 4 * np.hypot(samples.std(axis=-1) / paths**0.5, error) + 0.01
            gaps = np.abs(samples.mean(axis=-1) - found)
            np.testing.assert_array_less(gaps, noise + allowance * found)


def test_wrong_way_risk_raises_cva():
    markets = (
        market(KARASINSKI, GARCH, correlations={("IR:EUR", "CR:A"): rho}) for rho in (-1, 0, 1)
    )
    right, none, wrong = (value(each, [swap()], paths=50_000) for each in markets)
    independent = value(market(KARASINSKI), [swap()], paths=50_000)
    assert none.cva == pytest.approx(independent.cva, abs=4 * none.cva_error)
    assert 1.3 * right.cva < none.cva < wrong.cva / 1.3


def test_a_negative_cva_from_a_gaussian_intensity_is_flagged(caplog):
    gaussian = FittedModel.hull_white(Curve.flat(0.003), 0.1, 0.01)
    result = value(market(HULL_WHITE, gaussian, correlations={("IR:EUR", "CR:A"): -0.5}), [swap()])
    assert result.cva < 0
    assert "negative CVA" in caplog.text


def figures(result):
    return np.hstack(
        [result.cva, result.dva, result.fca, result.fba, result.epe, result.ene, result.pfe]
    )


def test_a_netting_set_is_the_same_alone_beside_another_renamed_or_reordered():
    alone = market(
        KARASINSKI,
        GARCH,
        GARCH,
        correlations={("IR:EUR", "CR:A"): 0.3},
        funding=mc.Funding(0.01, 0.01),
    )
    credit = alone.counterparties["A"]
    crowded = dataclasses.replace(
        alone,
        counterparties={"B": mc.Credit(KARASINSKI, 0.1), "Z": credit},
        correlations={("IR:EUR", "CR:Z"): 0.3, ("CR:B", "CR:Z"): 0.5, ("CR:B", "IR:EUR"): -0.2},
    )
    renamed = [dataclasses.replace(trade, id=f"x{-k}") for k, trade in enumerate(STAGGERED[::-1])]
    others = [
        mc.NettingSet(f"other {k}", "B", [swap(f"o{k}", start=day(k), end="20Y")])
        for k in range(20)
    ]
    options = {"paths": 3000, "dates": [day(100 * k) for k in range(1, 13)]}
    together = mc.xva(crowded, [*others, mc.NettingSet("ours", "Z", renamed)], **options)
    expected = figures(value(alone, STAGGERED, **options))
    np.testing.assert_allclose(figures(together.netting_sets["ours"]), expected, 1e-7, 1e-4)
    assert together.cva == pytest.approx(sum(part.cva for part in together.netting_sets.values()))
    assert together.cva == pytest.approx(sum(part.cva for part in together.counterparties.values()))


@pytest.mark.parametrize("stochastic", [False, True])
def test_swapping_the_parties_swaps_cva_and_dva(stochastic):
    first = mc.Credit(GARCH if stochastic else HAZARDS, 0.4)
    second = mc.Credit(KARASINSKI if stochastic else CURVE, 0.25)
    flip = {"payer": "receiver", "receiver": "payer"}
    mirrored = [dataclasses.replace(trade, side=flip[trade.side]) for trade in STAGGERED]
    ours, theirs = (
        value(
            dataclasses.replace(market(KARASINSKI), counterparties={"A": other}, own=own),
            trades,
            paths=50_000,
        )
        for own, other, trades in ((first, second, STAGGERED), (second, first, mirrored))
    )
    np.testing.assert_allclose(ours.epe, theirs.ene, 1e-12)
    assert ours.cva == pytest.approx(theirs.dva, rel=1e-12, abs=4 * stochastic * ours.cva_error)
    assert ours.dva == pytest.approx(theirs.cva, rel=1e-12, abs=4 * stochastic * ours.dva_error)


def test_results_are_bit_identical_for_any_number_of_threads():
    both = market(KARASINSKI, GARCH, GARCH, correlations={("IR:EUR", "CR:A"): 0.3})
    one, *others = (value(both, STAGGERED, paths=30_011, threads=n).to_dict() for n in (1, 2, 7))
    assert others == [one, one]
    assert value(both, STAGGERED, paths=30_011, seed=1).cva != one["cva"]


def test_standard_errors_match_the_scatter_between_seeds():
    book = [
        mc.NettingSet(side, "A", [swap(side, side=side, end="3Y")])
        for side in ("payer", "receiver")
    ]
    both = market(HULL_WHITE, HAZARDS, CURVE, funding=mc.Funding(0.01, 0.01))
    runs = [mc.xva(both, book, paths=1300, seed=seed, dates="1Y") for seed in range(200)]
    for figure in ("cva", "dva", "fca"):
        scatter = np.std([getattr(run, figure) for run in runs])
        assert np.mean([getattr(run, f"{figure}_error") for run in runs]) == pytest.approx(
            scatter, rel=0.2
        )


def test_exposure_does_not_depend_on_the_other_dates():
    sparse, dense = (
        value(market(KARASINSKI), STAGGERED, dates=dates, paths=200_000)
        for dates in ([day(700)], [day(k) for k in range(7, 701, 7)])
    )
    assert sparse.epe[-1] == pytest.approx(dense.epe[-1], abs=6 * dense.epe_error[-1])


def test_empty_matured_and_offsetting_sets_have_no_exposure():
    offsetting = [swap("in", start=day(9)), swap("out", start=day(9), side="receiver")]
    for trades in ([], [swap(start="2010-01-15")], offsetting):
        assert not figures(value(market(KARASINSKI, GARCH), trades)).any()


NOT_SEMI_DEFINITE = {("IR:EUR", "CR:A"): 0.9, ("IR:EUR", "CR:own"): 0.9, ("CR:A", "CR:own"): -0.9}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: market(GARCH, GARCH, GARCH, correlations=NOT_SEMI_DEFINITE),
            "semi-definite.*CR:A",
        ),
        (lambda: market(GARCH, GARCH, correlations={("IR:EUR", "CR:a"): 0.1}), "mean 'CR:A'"),
        (
            lambda: market(GARCH, GARCH, correlations={("IR:EUR", "CR:A"): math.nan}),
            "IR:EUR and CR:A",
        ),
        (lambda: market(GARCH, correlations={("IR:EUR", "CR:A"): 0.5}), "CR:A is deterministic"),
        (
            lambda: market(mc.discount_curve("2020-01-01", ["1Y"], zero_rates=[0.01])),
            "built for 2020",
        ),
        (lambda: market(theirs=Curve.flat(-0.01)), "negative hazard"),
        (lambda: value(market(), [swap("X"), swap("X")]), "duplicate trade id 'X'"),
        (lambda: value(market(), [swap(currency="USD")]), "trade S is in USD"),
        (lambda: value(market(), [swap()], dates=["2020-01-01"]), "before the as-of date"),
        (lambda: value(market(), [swap()], dates="0M"), "dates must be a step"),
        (lambda: value(market(), [swap()], paths=0), "paths must be from"),
        (lambda: value(market(), [swap()], pfe_quantile=95), "pfe_quantile"),
        (lambda: mc.xva(market(), mc.NettingSet("N", "B", [])), "unknown counterparty 'B'"),
        (lambda: swap(notional=math.nan), "trade S: notional must be a finite"),
        (lambda: swap(notional=-1), "the side gives the direction"),
        (lambda: swap(fixed_rate=3.0), "decimals"),
        (lambda: swap(end="2020-01-01"), "end must be after"),
        (lambda: swap(side="payor"), "did you mean 'payer'"),
        (lambda: swap(float_months=2.5), "float_months must be a whole"),
    ],
)
def test_impossible_input_is_named(call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call()


def test_pooling_the_running_coupons_changes_next_to_nothing(monkeypatch):
    world = market(gtfk.FittedModel.black_karasinski(CURVE, 0.1, 0.6))
    book = [swap(k, start=day(9 * k + 2), end="3Y", float_months=12) for k in range(30)]
    pooled = value(world, book, dates="2W")
    monkeypatch.setattr("gtfk_mc._pricing.pooling._POOLS", 99)
    apart = value(world, book, dates="2W")
    assert 0 < np.abs(pooled.epe - apart.epe).max() < 2e-5 * apart.epe.max()


@pytest.mark.parametrize(
    ("rates", "theirs"),
    [
        (CURVE, gtfk.FittedModel.garch(HAZARDS, 0.0, 0.8)),
        (CURVE, gtfk.FittedModel.black_karasinski(HAZARDS, 0.0, 1.0)),
        (CURVE, gtfk.FittedModel.black_karasinski(HAZARDS, -0.02, 0.4)),
        (gtfk.FittedModel.garch(CURVE, 0.0, 1.0), HAZARDS),
    ],
)
def test_a_known_receivable_has_its_cva_without_mean_reversion(rates, theirs):
    paid = day(30 * 365)
    trades = [mc.Cashflow(id="C", amount=1e6, date=paid)]
    result = value(market(rates, theirs), trades, paths=16_384)
    last = (max(date for date in result.dates if date < paid) - TODAY).days / 365
    right = 0.6e6 * CURVE.value(30.0) * (1 - HAZARDS.value(last))
    assert 0 < result.cva_error < 0.005 * right
    assert result.cva == pytest.approx(right, abs=4 * result.cva_error + 1e-3 * right)


@pytest.mark.parametrize("overnight", [False, True])
def test_a_coupon_keeps_its_rate_until_a_lagged_payment(overnight):
    lagged = swap(start=day(365), end=day(730), float_months=12, payment_lag=2, overnight=overnight)
    epe = value(market(HULL_WHITE), [lagged], dates=[day(729), day(730), day(731), day(732)]).epe
    assert epe[1] > 1.2 * epe[0]
    assert epe[2:] == pytest.approx([epe[1], epe[1], 0], rel=1e-3)


def test_paths_reprice_the_curve_under_garch_with_no_reversion_and_a_stepped_volatility():
    rates = FittedModel.garch(CURVE, 0.0, gtfk.Piecewise([2, 3], [0.3, 0.2]))
    result = value(market(rates), [mc.Cashflow(id="C", amount=1e6, date=day(7000))])
    assert result.epe[:-1] == pytest.approx(result.npv, rel=5e-3)


def test_a_cds_is_fully_margined_today_and_its_table_has_its_price():
    names = market(Curve.flat(0.03), references={"R": mc.Credit(Curve.flat(0.18), 0.4)})
    cds = mc.Cds(id="C", reference="R", protection="bought", notional=1e7, spread=0.05, end="5Y")
    margined = value(names, [cds], mc.Csa(mpor_days=0))
    assert margined.epe[0] == margined.ene[0] == 0
    # The value that paths read today, from a call that the opening balance does not hide.
    read = value(names, [cds], mc.Csa(mpor_days=0, opening_balance=0.0)).collateral[0]
    assert read == pytest.approx(margined.npv, abs=100)
