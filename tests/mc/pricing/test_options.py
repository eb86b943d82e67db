"""Options under Hull-White against closed forms: their prices, and their values on the paths."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from hull_white import HullWhite
from support import CURVE, anniversaries, day, market, value

NOTIONAL = 1e8


def early_in_month(days):
    date = day(days)
    return date.replace(day=min(date.day, 28))


def par_rate(curve, times):
    bonds = curve.value(times)
    return (bonds[0] - bonds[-1]) / (np.diff(times) @ bonds[1:])


def swaption(start, years, strike, side=1, **terms):
    terms = {"settlement": "cash", "side": "payer" if side > 0 else "receiver"} | terms
    return mc.Swaption(
        id="option", notional=NOTIONAL, start=start, end=f"{years}Y", fixed_rate=strike, **terms
    )


def assert_price(found, right):
    assert found == pytest.approx(NOTIONAL * right, rel=5e-4, abs=1e-7 * NOTIONAL)


def random_terms(seed):
    """A model, a start, a length and a strike within two deviations of the money."""
    rng = np.random.default_rng(seed)
    a = rng.choice([-0.05, -0.01, 0.0, 0.03, 0.1, 0.3, 1.0])
    sigma = rng.choice([2e-4, 0.001, 0.003, 0.01, 0.03])
    model = HullWhite(rng.choice([CURVE, gtfk.Curve.flat(0.001)]), a, sigma)
    start = early_in_month(int(rng.choice([1, 2, 7, 32, 100, 365, 1000, 2000])))
    years = int(rng.choice([1, 5, 10]))
    times = anniversaries(start, years)
    deviation = model.deviation(0, times[0]) * model.duration(years) / years
    strike = par_rate(model.curve, times) + rng.uniform(-2, 2) * deviation
    return model, start, years, float(strike), int(rng.choice([1, -1]))


@pytest.mark.parametrize("seed", range(40))
def test_a_swaption_has_jamshidians_price(seed):
    model, start, years, strike, side = random_terms(seed)
    result = value(market(model.fitted), [swaption(start, years, strike, side)], paths=256)
    assert_price(result.npv, model.swaption(anniversaries(start, years), strike, side))


@pytest.mark.parametrize("seed", range(40, 56))
def test_a_cap_or_floor_has_blacks_price(seed):
    model, start, years, strike, side = random_terms(seed)
    kind = mc.Cap if side > 0 else mc.Floor
    cap = kind(id="cap", notional=NOTIONAL, start=start, end=f"{years}Y", strike=strike)
    result = value(market(model.fitted), [cap], paths=256, dates="1M")
    assert_price(result.npv, model.cap(anniversaries(start, years, 3), strike, side))


@pytest.mark.parametrize("values", [[0.012, 0.002, 0.008], [0.001, 0.01, 0.0], [0.02, 0.0, 0.02]])
@pytest.mark.parametrize("days", [300, 380, 740, 1500])
def test_a_swaption_keeps_its_price_where_the_volatility_steps(values, days):
    model, start = HullWhite(CURVE, 0.05, gtfk.Piecewise([1, 2, 3], values)), early_in_month(days)
    times = anniversaries(start, 5)
    strike = par_rate(CURVE, times)
    result = value(market(model.fitted), [swaption(start, 5, strike)], paths=256)
    assert_price(result.npv, model.swaption(times, strike, 1))


@pytest.mark.parametrize(
    ("a", "values", "days"),
    [
        (0.1, [2e-4, 0.003, 0.01], 200),
        (1.0, [2e-4, 0.003, 0.01], 200),
        (-0.05, [2e-4, 2e-4, 0.01], 700),
        (0.03, [2e-4, 0.01, 0.03], 380),
        (0.5, [0.02, 0.02, 5e-4], 3650),
    ],
)
@pytest.mark.parametrize("deviations", [0.0, 1.5])
def test_an_option_in_a_spell_far_quieter_than_the_rest(a, values, days, deviations):
    model, start = HullWhite(CURVE, a, gtfk.Piecewise([1, 2, 3], values)), early_in_month(days)
    times = anniversaries(start, 5)
    shift = deviations * model.deviation(0, times[0]) * model.duration(5) / 5
    strike = par_rate(CURVE, times) + shift
    book = mc.NettingSet("set", "A", [swaption(start, 5, strike)])
    result = mc.xva(market(model.fitted), book, paths=2**15)
    assert not result.warnings
    assert_price(result.npv, model.swaption(times, strike, 1))
    part = result.netting_sets["set"]
    live = np.array(part.dates) < start
    assert (np.abs(part.epe - part.npv) < 4.5 * part.epe_error + 2e-3 * part.npv)[live].all()


@pytest.mark.parametrize(("a", "sigma"), [(0.03, 0.01), (0.3, 0.002), (-0.05, 0.006)])
@pytest.mark.parametrize("gap", [365, 30, 7, 1])
def test_a_bermudan_has_the_price_of_a_dense_quadrature(a, sigma, gap):
    model, start = HullWhite(CURVE, a, sigma), day(365)
    times = anniversaries(start, 6)
    strike, days = par_rate(CURVE, times), 365 + gap * np.arange(-4, 1) + 4 * 365 * (gap == 365)
    exercises = []
    for expiry in days / 365:
        left = times[times >= expiry]
        amounts = np.append(1.0, -strike * np.diff(left)) - (left == left[-1])
        exercises.append((expiry, left, amounts))
    option = swaption(start, 6, strike, exercise_dates=[day(int(each)) for each in days])
    result = value(market(model.fitted), [option], paths=256)
    assert_price(result.npv, model.bermudan(exercises, nodes=1501))


MODELS = {
    "hull_white": gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01),
    "quiet": gtfk.FittedModel.hull_white(CURVE, 0.3, 0.001),
    "black_karasinski": gtfk.FittedModel.black_karasinski(CURVE, -0.02, 0.3),
    "garch": gtfk.FittedModel.garch(CURVE, 0.1, 0.3),
}
DAYS = [day(k) for k in range(1, 34)]
AT_THE_MONEY = par_rate(CURVE, anniversaries(day(32), 10))


@pytest.mark.parametrize("name", MODELS)
def test_a_sold_option_is_never_an_asset(name):
    sold = {"notional": NOTIONAL, "start": day(32), "position": "short"}
    options = [
        swaption(day(32), 10, AT_THE_MONEY, position="short"),
        mc.Floor(id="floor", end="6M", strike=0.02, **sold),
    ]
    for option in options:
        result = value(market(MODELS[name]), [option], dates=DAYS)
        assert result.ene.max() > 0
        assert result.epe.max() == result.pfe.max() == result.cva == 0


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("deviations", [0.0, 1.5])
def test_a_bought_options_epe_is_its_price_up_to_its_eve(name, deviations):
    rates = market(MODELS[name])
    straddle = value(rates, [swaption(day(32), 10, AT_THE_MONEY)], paths=256).npv
    # An option at the money is worth 0.4 deviations of its rate, times an annuity of 8.5.
    strike = AT_THE_MONEY + deviations * straddle / (0.4 * 8.5 * NOTIONAL)
    result = value(rates, [swaption(day(32), 10, strike)], dates=DAYS, paths=2**19)
    assert result.epe_error[:32].max() < 0.01 * result.npv
    assert (np.abs(result.epe - result.npv) < 4.5 * result.epe_error + 5e-4 * result.npv)[:32].all()
    assert not result.ene.any()
