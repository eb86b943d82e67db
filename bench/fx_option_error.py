"""The approximation inside an FX option's value under positive rates, against simulation.

    python bench/fx_option_error.py

Each figure is our value over the simulated one, less 1, for a put struck one deviation below the
forward, a call at it, and a call one deviation above.
"""

import datetime
import logging
import sys
from pathlib import Path

import numpy as np

import gtfk
import gtfk_mc as mc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from nested_options import simulated_call

TODAY, VOL, CORRELATIONS = datetime.date(2025, 1, 15), 0.1, (0.4, -0.2, 0.3)
CURVES = gtfk.Curve.flat(0.025), gtfk.Curve.flat(0.04)


def errors(models: list[gtfk.FittedModel], years: int) -> tuple[np.ndarray, np.ndarray, bool]:
    pairs = ("IR:EUR", "IR:USD"), ("IR:EUR", "FX:USD"), ("IR:USD", "FX:USD")
    market = mc.Market(
        asof=TODAY,
        currency="EUR",
        rates=dict(zip(("EUR", "USD"), models, strict=True)),
        fx={"USD": mc.Fx(1.0, VOL)},
        counterparties={"A": mc.Credit(gtfk.Curve.flat(0.01), 0.4)},
        correlations=dict(zip(pairs, CORRELATIONS, strict=True)),
    )
    base, foreign = (float(model.curve.value(years)) for model in models)
    strikes = foreign / base * np.exp(VOL * years**0.5 * np.array([-1, 0, 1]))
    terms = {"buy_currency": "USD", "buy_amount": 1, "sell_currency": "EUR"}
    date = TODAY + datetime.timedelta(365 * years)
    calls = [mc.FxOption(id=k, date=date, sell_amount=x, **terms) for k, x in enumerate(strikes)]
    result = mc.xva(
        market, mc.NettingSet("N", "A", calls), paths=256, dates="3M", default_time="dates"
    )
    ours = np.array(list(result.netting_sets["N"].trade_npv.values()))
    states = [model.y0 for model in models]
    right, error = simulated_call(models, VOL, CORRELATIONS, 0, years, states, 1.0, strikes)
    sizes = right - np.maximum(foreign - strikes * base, 0)
    return (
        (ours - right) / sizes,
        error / sizes,
        any("approximate" in each for each in result.warnings),
    )


def main() -> None:
    logging.disable(logging.WARNING)
    for build, sigma, shift in (
        (gtfk.FittedModel.black_karasinski, 0.2, 0.01),
        (gtfk.FittedModel.black_karasinski, 0.4, 0.0),
        (gtfk.FittedModel.garch, 0.3, 0.0),
    ):
        for years in (2, 5, 10, 20):
            found, noise, warned = errors([build(x, 0.05, sigma, shift) for x in CURVES], years)
            cells = "".join(f"{x:+9.2%} ±{y:.2%}" for x, y in zip(found, noise, strict=True))
            print(f"{build.__name__:<17}σ = {sigma}{years:4} years{cells}{'  warns' * warned}")


if __name__ == "__main__":
    main()
