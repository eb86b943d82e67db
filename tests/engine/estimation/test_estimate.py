import datetime
import json
import math

import numpy as np
import pytest

import gtfk
from closed_forms import cir_law, vasicek_law
from gtfk_mc._commands import cli
from support import MARKET_DATA

needs_data = pytest.mark.skipif(not MARKET_DATA.exists(), reason="the market data is not at hand")


def garch_series(a, b, sigma, gaps, seed, substeps=20):
    """By splitting: the exact drift and the exact noise in turn, on short steps."""
    generator, y, series = np.random.default_rng(seed), b, [b]
    for dt in np.asarray(gaps) / substeps:
        keep = math.exp(-a * dt / 2)
        for growth in np.exp(
            sigma * math.sqrt(dt) * generator.standard_normal(substeps) - sigma**2 * dt / 2
        ).tolist():
            y = b + keep * ((b + keep * (y - b)) * growth - b)
        series.append(y)
    return np.array(series)


def estimated(capsys, file, **options):
    cli.estimate(file, as_json=True, **options)
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("gap", [1 / 250, 1 / 12, 0.5, 3.0])
def test_the_likelihood_is_cirs_own_at_uneven_times(gap):
    generator, y = np.random.default_rng(1), [0.04]
    gaps = gap * generator.choice([1, 1, 3, 0.37], 400)
    for dt in gaps:
        y.append(cir_law(0.3, 0.04, 0.07, y[-1], dt).rvs(random_state=generator))
    exact = cir_law(0.3, 0.04, 0.07, np.array(y[:-1]), gaps).logpdf(y[1:]).sum()
    found = gtfk.log_likelihood(gtfk.CIR(0.3, 0.04, 0.07), y, np.append(0, np.cumsum(gaps)))
    assert found == pytest.approx(exact, abs=2e-5)


def test_an_outlier_of_forty_deviations_keeps_its_true_weight():
    exact = cir_law(0.3, 0.04, 0.07, 0.03, 1 / 365).logpdf(0.06)
    assert exact < -700
    assert gtfk.log_likelihood(
        gtfk.CIR(0.3, 0.04, 0.07), [0.03, 0.06], dt=1 / 365
    ) == pytest.approx(exact, abs=1e-5)


def test_vasicek_matches_the_regression_and_its_errors():
    generator, y, dt = np.random.default_rng(2), [0.04], 0.25
    for _ in range(2000):
        y.append(vasicek_law(0.5, 0.04, 0.01, y[-1], dt).rvs(random_state=generator))
    (slope, intercept), covariance = np.polyfit(y[:-1], y[1:], 1, cov=True)
    fit = gtfk.estimate(gtfk.Vasicek, y, dt=dt)
    assert fit.parameters["a"] == pytest.approx(-math.log(slope) / dt, abs=0.005 * fit.errors["a"])
    assert fit.parameters["b"] == pytest.approx(
        intercept / (1 - slope), abs=0.005 * fit.errors["b"]
    )
    assert fit.errors["a"] == pytest.approx(math.sqrt(covariance[0, 0]) / (slope * dt), rel=0.005)


@pytest.mark.parametrize("even", [True, False])
def test_garch_parameters_are_recovered_within_their_errors(even):
    true, scores = {"a": 0.4, "b": 0.04, "sigma": 0.5}, []
    for seed in range(8):
        gaps = (
            np.full(6000, 1 / 12) if even else np.random.default_rng(seed).exponential(1 / 12, 6000)
        )
        fit = gtfk.estimate(
            gtfk.Garch, garch_series(*true.values(), gaps, seed), np.append(0, np.cumsum(gaps))
        )
        scores.append([(fit.parameters[name] - true[name]) / fit.errors[name] for name in true])
    assert np.abs(scores).max() < 3.5
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_a_users_family_and_fixed_parameters():
    y = garch_series(0.4, 0.04, 0.5, np.full(800, 1 / 12), 5)

    def family(inflow, speed, noise):
        return gtfk.Diffusion(
            lambda y: inflow - speed * y, lambda y: noise * y, domain=(0, math.inf)
        )

    built_in = gtfk.estimate(gtfk.Garch, y, dt=1 / 12)
    own = gtfk.estimate(family, y, dt=1 / 12, guess={"inflow": 0.05, "speed": 1.0, "noise": 0.2})
    held = gtfk.estimate(gtfk.CEV, y, dt=1 / 12, fixed={"gamma": 1})
    for other, name in ((own, "speed"), (held, "a")):
        assert other.log_likelihood == pytest.approx(built_in.log_likelihood, abs=1e-4)
        assert other.errors[name] == pytest.approx(built_in.errors["a"], rel=0.01)
    assert (held.model.gamma, list(held.errors)) == (1, ["a", "b", "sigma"])


@needs_data
@pytest.mark.parametrize(
    ("model", "parameters", "mean"),
    [
        ("vasicek", [0.26125, 0.071701, 0.022368], 3.63447),
        ("cir", [0.21895, 0.072064, 0.066653], 3.91820),
        ("black_karasinski", [0.17468, -2.67871, 0.219626], 4.09995),
    ],
)
def test_the_fed_funds_fits(capsys, model, parameters, mean):
    fit = estimated(
        capsys, MARKET_DATA / "FEDFUNDS.csv", model=model, start="1963-01-01", end="1998-12-31"
    )
    assert fit["mean_log_likelihood"] == pytest.approx(mean, abs=1e-5)
    assert list(fit["parameters"].values()) == pytest.approx(parameters, rel=1e-3)


@needs_data
def test_daily_fed_funds_with_all_their_jumps(capsys):
    fits = [
        estimated(capsys, MARKET_DATA / "DFF.csv", model=name, start="1970-01-01", end="1999-12-31")
        for name in ("garch", "vasicek")
    ]
    assert fits[0]["observations"] == 10_957
    assert fits[0]["log_likelihood"] > fits[1]["log_likelihood"]


def test_a_fred_file_with_holidays_left_blank(tmp_path, capsys):
    y = garch_series(2.0, 0.04, 0.5, np.full(2999, 1 / 365), 3).round(8)
    days = [datetime.date(2010, 1, 1) + datetime.timedelta(k) for k in range(3000)]
    kept = np.array([date.weekday() < 5 for date in days])
    cells = [
        f"{100 * rate:.6f}" if keep else "."[: k % 2]
        for k, (rate, keep) in enumerate(zip(y, kept, strict=True))
    ]
    file = tmp_path / "DGS1.csv"
    file.write_text("observation_date,DGS1\n" + "".join(map("{},{}\n".format, days, cells)))
    expected = gtfk.estimate(gtfk.Garch, y[kept], np.arange(3000)[kept] / 365)
    assert estimated(capsys, file, model="garch")["parameters"] == pytest.approx(
        expected.parameters, rel=1e-4
    )
    cli.estimate(file, model="garch")
    assert f"{expected.errors['sigma']:#.3g}" in capsys.readouterr().out

    file.write_text(file.read_text().replace(cells[3], "-0.1"))
    with pytest.raises(gtfk.InputError, match=r"DGS1\.csv, row 5: garch needs rates above 0"):
        cli.estimate(file, model="garch")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [0.1, 0.2, math.nan], "dt": 1}, r"y\[2\]"),
        ({"y": [0.1, 0.2, 0.1]}, "either times or dt"),
        ({"y": [0.1, 0.2, 0.1], "times": [0, 2, 1]}, r"times\[2\]"),
        ({"y": [0.1, 0.2, 0.15], "dt": 1}, "cannot be estimated from 3|without noise"),
        ({"y": [0.1] * 20, "dt": 1}, "without noise"),
        ({"y": [0.1, -0.2] * 9, "dt": 1}, r"y\[1\] is not"),
        ({"y": [0.1, 0.2, 0.17] * 9, "dt": 1, "guess": {"vol": 1}}, "vol"),
    ],
)
def test_impossible_series_are_named(arguments, message):
    with pytest.raises(gtfk.InputError, match=message):
        gtfk.estimate(gtfk.Garch, **arguments)


def test_a_series_that_runs_away_has_no_estimate():
    y = np.exp(0.03 * np.arange(100)) + np.random.default_rng(0).normal(0, 0.01, 100)
    with pytest.raises(gtfk.AccuracyError, match=r"no peak|does not determine"):
        gtfk.estimate(gtfk.Vasicek, y, dt=0.1)
