"""KVA the slow way: a market for each path and date, and today's capital in it."""

import dataclasses
import datetime

import numpy as np

import gtfk
import gtfk_mc as mc
from support import TODAY

HURDLE, RATIO, HAZARD = 0.1, 0.105, 0.02
DATES = [TODAY.replace(year=year) for year in range(2026, 2032)]
# A path's curves pass through its bonds to every half year, on which these trades' flows fall.
PILLARS = [datetime.date(year, month, 15) for year in range(2025, 2034) for month in (1, 7)][1:]
MARKET = mc.Market(
    asof=TODAY,
    currency="EUR",
    rates={
        "EUR": gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.03), 0.05, 0.3),
        "USD": gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.04), 0.05, 0.008),
        "GBP": gtfk.Curve.flat(0.035),
    },
    fx={"USD": mc.Fx(0.9, 0.12), "GBP": mc.Fx(1.15, 0.1)},
    assets={
        "oil": mc.Asset(75, 0.3, currency="USD", category="energy", cva_bucket=2),
        "gas": mc.Asset(30, 0.4, category="energy", cva_bucket=6),
    },
    counterparties={
        "A": mc.Credit(
            gtfk.Curve.flat(HAZARD), 0.4, sector="financial", rating="A", risk_weight=0.5
        )
    },
    capital=mc.Capital(hurdle_rate=HURDLE, capital_ratio=RATIO),
)


def market_on(paths, path, k, with_model):
    date = paths.dates[k]
    later = [j for j, pillar in enumerate(PILLARS) if pillar > date]
    times = np.array([(PILLARS[j] - date).days / 365 for j in later])
    bonds = {x: paths[f"IR:{x}"].bonds[path, k, later] for x in MARKET.rates}
    rates = {x: gtfk.Curve.from_logs(times, np.log(each)) for x, each in bonds.items()}
    # Hull-White on a path's curve is that path's own model, so dollar options keep their value.
    rates["USD"] = (
        dataclasses.replace(MARKET.rates["USD"], curve=rates["USD"]) if with_model else rates["USD"]
    )
    return dataclasses.replace(
        MARKET,
        asof=date,
        rates=rates,
        fx={
            x: dataclasses.replace(y, spot=paths[f"FX:{x}"].state[path, k])
            for x, y in MARKET.fx.items()
        },
        assets={
            x: dataclasses.replace(y, spot=paths[f"PRICE:{x}"].state[path, k])
            for x, y in MARKET.assets.items()
        },
    )


def slow_kva(trades, csa, paths, years=6, with_model=False):
    """With the discounted mean capital on each date. No trade may need a past fixing on one."""
    simulated, profile = (
        mc.simulate(MARKET, DATES[:years], paths=paths, maturities=PILLARS),
        np.zeros(years),
    )
    book = mc.NettingSet("set", "A", trades, csa)
    for k in range(years):
        for path in range(count := paths if k else 1):
            found = mc.capital(
                market_on(simulated, path, k, with_model), book, approaches=["ba_cva"]
            )
            capital = RATIO * (found.default_rwa + 12.5 * found.ba_cva.reduced)
            profile[k] += simulated["IR:EUR"].discount[path, k] * capital / count
    weights = HURDLE * np.exp(-HAZARD * simulated.times[:-1]) * np.diff(simulated.times)
    return float(weights @ profile), profile
