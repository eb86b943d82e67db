"""Reference data and small markets that several test files use."""

import csv
import datetime
import json
from pathlib import Path

import numpy as np
from hypothesis import settings

import gtfk
import gtfk_mc as mc

TESTS = Path(__file__).parent
ROOT = TESTS.parent
MARKET_DATA = ROOT.parent / "shared" / "data"
TODAY = datetime.date(2025, 1, 15)
CURVE = gtfk.Curve.from_forwards([1, 2, 5, 10, 30], [0.02, 0.035, 0.027, 0.032, 0.028])
HAZARDS = gtfk.Curve.from_forwards([2, 5, 30], [0.015, 0.03, 0.025])
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
_MODELS = {"black_karasinski": gtfk.BlackKarasinski, "garch": gtfk.Garch}


def reference_rows(name):
    """Rows of a reference file, with numbers as floats and `model` built."""
    with (TESTS / "reference" / name).open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        kind = _MODELS[row.pop("model")]
        row.update({key: float(cell) if cell else None for key, cell in row.items()})
        row["model"] = kind(row["a"], row["b"], row["sigma"])
    return rows


def as_diffusion(model):
    """A built-in positive model, given by its functions instead."""
    a, b, sigma = model.a, model.b, model.sigma

    def drift(y):
        return (
            a * (b - y)
            if isinstance(model, gtfk.Garch)
            else y * (a * (b - np.log(y)) + sigma**2 / 2)
        )

    return gtfk.Diffusion(
        drift=drift, vol=lambda y: sigma * y, rate=lambda y: y, domain=(0, np.inf)
    )


def load_case(name):
    files = (TESTS / "cases" / f"{name}{suffix}.json" for suffix in ("", ".expected"))
    return [json.loads(file.read_text()) for file in files]


def day(count):
    return TODAY + datetime.timedelta(count)


def anniversaries(start, years, months=12):
    """Their times, from a date whose day is in every month."""
    counts = start.month - 1 + np.arange(0, 12 * years + 1, months)
    dates = [start.replace(year=start.year + k // 12, month=k % 12 + 1) for k in counts.tolist()]
    return np.array([(date - TODAY).days for date in dates]) / 365


def market(rates=CURVE, theirs=HAZARDS, ours=None, **others):
    return mc.Market(
        asof=TODAY,
        currency="EUR",
        rates={"EUR": rates} | others.pop("foreign", {}),
        counterparties={"A": mc.Credit(theirs, 0.4)},
        own=ours and mc.Credit(ours, 0.3),
        **others,
    )


def swap(id="S", **terms):
    usual = {"side": "payer", "notional": 1e6, "start": TODAY, "end": "10Y", "fixed_rate": 0.03}
    return mc.Swap(id=id, **(usual | terms))


def value(market, trades, csa=None, **options):
    """The result of one netting set with counterparty A."""
    options = {"paths": 4096, "dates": "3M", "default_time": "dates"} | options
    return mc.xva(market, mc.NettingSet("set", "A", trades, csa), **options).netting_sets["set"]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def keys(value, path=()):
    """The path to each field, with a list's entries as one."""
    if isinstance(value, list):
        return set().union(*(keys(each, path) for each in value))
    if isinstance(value, dict):
        return set().union(*(keys(each, (*path, key)) for key, each in value.items()))
    return {path}
