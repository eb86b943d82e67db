"""Made-up markets and books of any size."""

import datetime
import json
from pathlib import Path
from typing import Any

import numpy as np

import gtfk
import gtfk_mc as mc

CASES = Path(__file__).parents[1] / "tests" / "cases"
TODAY = datetime.date(2025, 1, 15)
CURVE = gtfk.Curve.from_forwards([1, 2, 5, 10, 30], [0.02, 0.035, 0.027, 0.032, 0.028])
CURRENCIES = ("EUR", "USD", "GBP", "CHF", "CAD")


def case(name: str) -> dict[str, Any]:
    return json.loads((CASES / f"{name}.json").read_text())


def market(counterparties: int = 1, currencies: int = 1) -> mc.Market:
    """Black-Karasinski throughout. Each name has its own curve and correlation with the rate."""
    random, names = np.random.default_rng(1), CURRENCIES[:currencies]
    credits, correlations = {}, {}
    for k in range(counterparties):
        hazards = random.uniform(0.005, 0.04) * np.array([0.7, 0.9, 1.0, 1.1, 1.15])
        curve = gtfk.Curve.from_forwards([1, 3, 5, 7, 10], hazards)
        model = gtfk.FittedModel.black_karasinski(curve, 0.1, random.uniform(0.4, 0.8))
        credits[f"C{k}"] = mc.Credit(model, 0.4)
        correlations["IR:EUR", f"CR:C{k}"] = random.uniform(-0.4, 0.4)
    for name in names[1:]:
        correlations |= {("IR:EUR", f"IR:{name}"): 0.3, (f"IR:{name}", f"FX:{name}"): -0.2}
    return mc.Market(
        asof=TODAY,
        currency="EUR",
        rates={
            name: gtfk.FittedModel.black_karasinski(CURVE, 0.05, 0.2 + 0.01 * k, 0.01)
            for k, name in enumerate(names)
        },
        fx={name: mc.Fx(1.0, 0.1) for name in names[1:]},
        counterparties=credits,
        own=mc.Credit(gtfk.Curve.flat(0.01), 0.4),
        correlations=correlations,
        funding=mc.Funding(0.005, 0.003),
    )


def swap_terms(count: int, currencies: int = 1) -> list[dict[str, Any]]:
    """Swaps of 1 to 29 years that start on any day of the coming year."""
    random = np.random.default_rng(2)
    columns = (
        random.integers(2, 365, count).tolist(),
        random.integers(1, 30, count).tolist(),
        random.choice(["payer", "receiver"], count).tolist(),
        random.uniform(0.02, 0.04, count).tolist(),
        random.choice(CURRENCIES[:currencies], count).tolist(),
    )
    return [
        {
            "id": f"S{k}",
            "start": TODAY + datetime.timedelta(days),
            "end": f"{years}Y",
            "side": side,
            "fixed_rate": rate,
            "currency": currency,
            "notional": 1e6,
            "calendar": "TARGET",
        }
        for k, (days, years, side, rate, currency) in enumerate(zip(*columns, strict=True))
    ]


def book(terms: list[dict[str, Any]], sets: int = 1) -> list[mc.NettingSet]:
    trades = [mc.Swap(**each) for each in terms]
    return [mc.NettingSet(f"N{k}", f"C{k}", trades[k::sets]) for k in range(sets)]


def dates(count: int) -> list[datetime.date]:
    """Evenly over 30 years."""
    return [TODAY + datetime.timedelta(round(10_957 * k / count)) for k in range(1, count + 1)]
