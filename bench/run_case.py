"""Value a JSON comparison case through the public API, and print one JSON object.

    python bench/run_case.py CASE.json [--paths N] [--risk]

docs/performance.md describes the case format.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import gtfk
import gtfk_mc as mc

Json = dict[str, Any]

_KINDS: dict[str, Any] = {
    "swap": mc.Swap,
    "swaption": mc.Swaption,
    "cap": mc.Cap,
    "floor": mc.Floor,
    "xccy_swap": mc.CrossCurrencySwap,
}


def _fitted(curve: gtfk.Curve, model: Json | None) -> gtfk.Curve | gtfk.FittedModel:
    if model is None:
        return curve
    parameters = {name: value for name, value in model.items() if name != "type"}
    if model["type"] not in ("hull_white", "black_karasinski", "garch"):
        raise gtfk.InputError(f"unknown model type {model['type']!r}")
    return getattr(gtfk.FittedModel, model["type"])(curve, **parameters)


def _credit(asof: str, party: Json) -> mc.Credit:
    dates, hazards = zip(*party["hazard"], strict=True)
    curve = mc.survival_curve(asof, dates, hazards=hazards)
    return mc.Credit(_fitted(curve, party.get("model")), party["recovery"])


def build_market(case: Json) -> mc.Market:
    asof = case["asof"]
    models = {ccy: {"type": "hull_white"} | hw for ccy, hw in case.get("hull_white", {}).items()}
    models |= case.get("rate_models", {})
    rates = {}
    for currency, rows in case["curves"].items():
        dates, factors = zip(*rows, strict=True)
        curve = mc.discount_curve(asof, dates, discount_factors=factors)
        rates[currency] = _fitted(curve, models.get(currency))
    fixed = {f"CR:{party}" for party in ("counterparty", "own") if not case[party].get("model")}
    fixed |= {f"IR:{currency}" for currency in rates if currency not in models}
    return mc.Market(
        asof=asof,
        currency=case["base_currency"],
        rates=rates,
        counterparties={"counterparty": _credit(asof, case["counterparty"])},
        own=_credit(asof, case["own"]),
        correlations={
            (first, second): value
            for first, second, value in case.get("correlations", [])
            if not fixed & {first, second}
        },
        fx={currency: mc.Fx(**fx) for currency, fx in case.get("fx", {}).items()},
        funding=mc.Funding(**case.get("funding", {})),
    )


def _trade(given: Json) -> mc.Trade:
    terms = {name: value for name, value in given.items() if name != "type"}
    if given["type"] in ("fx_forward", "fx_option"):
        return (mc.FxForward if given["type"] == "fx_forward" else mc.FxOption)(**terms)
    if given["type"] == "xccy_swap":
        for side in ("pay", "receive"):
            leg = terms.pop(side)
            if "fixed_rate" in leg:
                leg = {
                    name.removeprefix("fixed_"): x for name, x in leg.items() if name != "spread"
                }
            terms |= {f"{side}_{name}": value for name, value in leg.items()}
    if given["type"] not in _KINDS:
        raise gtfk.InputError(f"trade {given['id']} has the unknown type {given['type']!r}")
    return _KINDS[given["type"]](calendar="none", stub="short_back", **terms)


def build_book(case: Json) -> mc.NettingSet:
    terms = case.get("netting_set", {}).get("csa")
    # A case calls margin on each of its exposure dates.
    csa = terms and mc.Csa(**{name: x for name, x in terms.items() if name != "call_months"})
    return mc.NettingSet(
        "case", "counterparty", [_trade(each) for each in case["trades"]], csa or None
    )


def value_case(case: Json, paths: int, risk: bool = False, **options: Any) -> Json:
    terms, slopes = (build_market(case), build_book(case)), {}
    options |= {"paths": paths, "dates": case["exposure_dates"]}
    options.setdefault("default_time", case.get("default_time", "dates"))
    options["pfe_quantile"] = case.get("pfe_quantile", 0.95)
    if risk:
        found = mc.risk(*terms, kinds=["zero_rate", "hazard", "fx_spot"], **options)
        result, slopes = found.xva, {"sensitivities": found.to_dict()["sensitivities"]}
        for kind, factor, source in (
            ("zero_rate", f"IR:{case['base_currency']}", terms[0].rates[case["base_currency"]]),
            ("hazard", "CR:counterparty", terms[0].counterparties["counterparty"].survival),
        ):
            zeros = [0.0] * (getattr(source, "curve", source).times.size - 1)
            slopes[f"cva_per_bp_{kind}"] = [row.cva for row in found.select(kind, factor)] or zeros
    else:
        result = mc.xva(*terms, **options)
    figures = result.netting_sets["case"].to_dict()
    figures["npv"] = figures.pop("trade_npv")
    del figures["counterparty"]
    return figures | slopes


def timed_case(case: Json, paths: int, **options: Any) -> Json:
    # A small run first loads the compiled code. No model table is kept from one run to the next.
    value_case(case, 2, **options)
    cpu, wall = time.process_time(), time.perf_counter()
    figures = value_case(case, paths, **options)
    return figures | {
        "cpu_seconds": {"total": time.process_time() - cpu},
        "wall_seconds": time.perf_counter() - wall,
    }


def peak_rss_mb() -> float:
    import resource

    # On Linux, getrusage would count the peak of the parent process too.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description="Value a JSON comparison case.")
    parser.add_argument("case", type=Path)
    # The small DVA of a long option needs this many to come within 0.5%.
    parser.add_argument("--paths", type=int, default=2**20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    extra = parser.add_mutually_exclusive_group()
    extra.add_argument("--risk", action="store_true", help="add the curve and spot buckets")
    extra.add_argument("--by-trade", action="store_true", help="allocate to each trade")
    given = parser.parse_args()
    try:
        case = json.loads(given.case.read_bytes())
        options = {"allocate": True} if given.by_trade else {"risk": given.risk}
        figures = timed_case(case, given.paths, seed=given.seed, threads=given.threads, **options)
    except KeyError as error:
        sys.exit(f"error: {given.case}: the field {error} is missing")
    except (OSError, ValueError, TypeError, gtfk.AccuracyError) as error:
        sys.exit(f"error: {given.case}: {error}")
    print(json.dumps(figures | {"paths": given.paths, "peak_rss_mb": peak_rss_mb()}))


if __name__ == "__main__":
    main()
