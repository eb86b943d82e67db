"""A correlated CDS by the engine's two-factor grid, which shares no step with the simulator's."""

import datetime

import numpy as np

import gtfk
import gtfk_mc as mc

TODAY, FX_VOL, LOSS, SPREAD = datetime.date(2025, 3, 20), 0.1, 0.6, 0.02
HAZARD = gtfk.BlackKarasinski(0.1, np.log(0.02), 0.7)
RATES = {
    "hull_white": gtfk.Vasicek(0.03, 0.03, 0.01),
    "black_karasinski": gtfk.BlackKarasinski(0.05, np.log(0.03), 0.3),
}


def fitted(model, y0, years):
    """The model on its own curve, so that the fit changes nothing."""
    times = np.arange(1, 12 * years + 8) / 12
    return gtfk.FittedModel(model, y0, gtfk.Curve(times, gtfk.bond(model, y0, times)))


def cds_market(rate, years, with_rate, with_fx):
    """A dollar's rate and a name R, beside the euro."""
    credit = mc.Credit(fitted(HAZARD, 0.03, years), 1 - LOSS)
    return mc.Market(
        asof=TODAY,
        currency="EUR",
        rates={"EUR": gtfk.Curve.flat(0.02), "USD": fitted(rate, 0.03, years)},
        fx={"USD": mc.Fx(1.0, FX_VOL)},
        counterparties={"A": mc.Credit(gtfk.Curve.flat(0.01), 0.4)},
        references={"R": credit},
        correlations={("IR:USD", "CR:R"): with_rate, ("FX:USD", "CR:R"): with_fx},
    )


def cds(years):
    terms = {"reference": "R", "protection": "bought", "notional": 1e4, "spread": SPREAD}
    return mc.Cds(id="C", end=TODAY.replace(year=2025 + years), currency="USD", **terms)


def two_factor_value(rate, links, first_year, last_year, states):
    """In bp of notional, on 20 March of a year from today. A default pays half a premium."""
    # In the dollar's measure, the intensity's logarithm has a constant drift more.
    level = HAZARD.b + links[1] * FX_VOL * HAZARD.sigma / HAZARD.a
    joint = gtfk.Joint(rate, gtfk.BlackKarasinski(HAZARD.a, level, HAZARD.sigma), links[0])
    months = np.datetime64("2025-03") + np.arange(12 * first_year, 12 * last_year + 1, 3)
    dates = months.astype("M8[D]") + 19
    dates[1:-1] = np.busday_offset(dates[1:-1], 0, "following")
    days, pairs = (dates - dates[0]).astype(int), [np.asarray(x)[..., None] for x in states]
    bonds = gtfk.bond(joint, pairs, days[1:] / 365, tol=1e-6)
    defaults = np.diff(gtfk.protection(joint, pairs, days / 365, tol=1e-6))
    premiums = SPREAD * np.diff(np.append(days[:-1], days[-1] + 1)) / 360
    return 1e4 * (defaults @ (LOSS - premiums / 2) - bonds @ premiums)


def correlations_add(rate, years, *links):
    linked, apart = (two_factor_value(rate, x, 0, years, (0.03, 0.03)) for x in (links, (0, 0)))
    return linked - apart


def later_gaps(rate, links, folder):
    """Our values of a ten-year CDS after three years, less the right ones, on the living paths."""
    market, dates = cds_market(rate, 10, *links), ["3Y"]
    book = mc.NettingSet("N", "A", [cds(10)])
    mc.xva(market, book, paths=256, dates=dates, default_time="dates", cube=folder)
    paths, values = mc.simulate(market, dates, paths=256), np.load(folder / "cube.npy")["value"]
    rates, hazards, fx = (paths[x].state[:, 1] for x in ("IR:USD", "CR:R", "FX:USD"))
    gaps = values[0, :, 1] / fx - two_factor_value(rate, links, 3, 10, (rates, hazards))
    return gaps[values[0, :, 1] != 0]


def ours_add(rate, years, with_rate, with_fx):
    book, options = mc.NettingSet("N", "A", [cds(years)]), {"dates": "3M", "default_time": "dates"}
    linked, apart = (
        mc.xva(cds_market(rate, years, *links), book, paths=2, **options).npv
        for links in ((with_rate, with_fx), (0.0, 0.0))
    )
    return linked - apart
