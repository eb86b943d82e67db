"""ORE's input files for a neutral JSON case. Writing them does not need ORE.

Everything is ACT/365F, unadjusted, zero lag, one curve per currency, no calibration.
"""

import math
import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

Json = dict[str, Any]

MODES = ("classic", "optimized", "amc", "amccg")
CALENDAR, DAY_COUNT, NETTING_SET = "NullCalendar", "A365F", "NS"
PARTIES = {"CPTY": "counterparty", "BANK": "own"}
FUNDING = {"BORROW": "borrow_spread", "LEND": "lend_spread"}
DEFAULTS: Json = {
    "mode": "classic",
    "paths": 4096,
    "sequence": "SobolBrownianBridge",
    "seed": 42,
    "measure": "LGM",  # or "BA", the bank account; PFE and CSA results depend on it
    "training_paths": None,  # AMC only; None means as many as `paths`
    "basis_order": 6,  # AMC only
    "curve_tenor_days": None,  # classic only; None means the dense set in `curve_tenors`
}


def el(tag: str, *children: str, attrs: Json | None = None, **fields: object) -> str:
    """One XML element: keyword fields become leaf children, `children` are ready-made XML."""
    head = tag + "".join(f' {k}="{v}"' for k, v in (attrs or {}).items())
    leaves = (f"<{k}>{text(v)}</{k}>" for k, v in fields.items())
    return f"<{head}>{''.join((*leaves, *children))}</{tag}>"


def text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else escape(str(value))


def each(tag: str, item: str, values: Iterable[object], *extra: str) -> str:
    return el(tag, *(f"<{item}>{text(v)}</{item}>" for v in values), *extra)


def params(tag: str, values: Json, **attrs: str) -> str:
    items = (el("Parameter", text(v), attrs={"name": k}) for k, v in values.items())
    return el(tag, *items, attrs=attrs)


def days(case: Json, day: str) -> int:
    return (date.fromisoformat(day) - date.fromisoformat(case["asof"])).days


def currencies(case: Json) -> list[str]:
    return [case["base_currency"], *case.get("fx", {})]


def indices(case: Json) -> list[str]:
    """The trades' indices, at least one a currency, and an overnight one to accrue collateral."""
    names = set(re.findall(r"<Index>(.*?)</Index>", portfolio_xml(case)))
    names |= {
        f"{ccy}-PEER-3M" for ccy in currencies(case) if not any(n.startswith(ccy) for n in names)
    }
    if case["netting_set"].get("csa"):
        names.add(f"{case['base_currency']}-PEERON")
    return sorted(names)


def first_index(case: Json, ccy: str) -> str:
    return next(name for name in indices(case) if name.startswith(ccy))


# ---------------------------------------------------------------- trades


def leg_xml(t: Json, payer: bool, months: int, rate: float | None, exchange: bool = False) -> str:
    """A fixed leg if `rate` is given, else a floating leg on the index of tenor `months`."""
    if rate is None:
        index = f"{t['currency']}-PEER-{months}M"
        spreads = each("Spreads", "Spread", [t.get("spread", 0.0)])
        coupons = el("FloatingLegData", spreads, Index=index, FixingDays=0, IsInArrears=False)
    else:
        coupons = el("FixedLegData", each("Rates", "Rate", [rate]))
    exchanges = el("Exchanges", NotionalInitialExchange=exchange, NotionalFinalExchange=exchange)
    if other := t.get("resets_to"):
        exchanges += el(
            "FXReset",
            ForeignCurrency=other["currency"],
            ForeignAmount=other["notional"],
            FXIndex=f"FX-GENERIC-{other['currency']}-{t['currency']}",
            FixingDays=0,
        )
    rules = el(
        "Rules",
        StartDate=t["start"],
        EndDate=t["end"],
        Tenor=f"{months}M",
        Calendar=CALENDAR,
        Convention="U",
        TermConvention="U",
        Rule="Forward",
    )
    return el(
        "LegData",
        each("Notionals", "Notional", [t["notional"]], exchanges),
        el("ScheduleData", rules),
        coupons,
        LegType="Floating" if rate is None else "Fixed",
        Payer=payer,
        Currency=t["currency"],
        DayCounter=DAY_COUNT,
        PaymentConvention="U",
    )


def swap_legs(t: Json) -> str:
    pays_fixed = {"payer": True, "receiver": False}[t["side"]]
    return leg_xml(t, pays_fixed, t["fixed_months"], t["fixed_rate"]) + leg_xml(
        t, not pays_fixed, t["float_months"], None
    )


def option_xml(dates: list[str], position: str, settlement: str) -> str:
    return el(
        "OptionData",
        each("ExerciseDates", "ExerciseDate", dates),
        LongShort=position,
        OptionType="Call",
        Settlement=settlement.title(),
        Style="European" if len(dates) == 1 else "Bermudan",
        PayOffAtExpiry=False,
    )


def amounts(t: Json) -> Json:
    return {
        "BoughtCurrency": t["buy_currency"],
        "BoughtAmount": t["buy_amount"],
        "SoldCurrency": t["sell_currency"],
        "SoldAmount": t["sell_amount"],
    }


def trade_xml(t: Json) -> str:
    kind, position = t["type"], t.get("position", "long").title()
    if "xml" in t:
        ore_type, body = kind, t["xml"]
    elif kind == "swap":
        ore_type, body = "Swap", el("SwapData", swap_legs(t))
    elif kind == "xccy_swap":
        sides = {side: t | t[side] for side in ("pay", "receive")}
        if resets := t.get("resets"):
            sides[resets]["resets_to"] = t["receive" if resets == "pay" else "pay"]
        legs = (
            leg_xml(leg, side == "pay", leg["months"], leg.get("fixed_rate"), True)
            for side, leg in sides.items()
        )
        ore_type, body = "Swap", el("SwapData", *legs)
    elif kind == "swaption":
        option = option_xml(t["exercise_dates"], position, t["settlement"])
        ore_type, body = "Swaption", el("SwaptionData", option, swap_legs(t))
    elif kind in ("cap", "floor"):
        strike = each(f"{kind.title()}s", kind.title(), [t["strike"]])
        leg = leg_xml(t, False, t["float_months"], None)
        ore_type, body = "CapFloor", el("CapFloorData", leg, strike, LongShort=position)
    elif kind == "fx_forward":
        ore_type, body = "FxForward", el("FxForwardData", ValueDate=t["date"], **amounts(t))
    elif kind == "fx_option":
        option = option_xml([t["date"]], position, "cash")
        ore_type, body = "FxOption", el("FxOptionData", option, **amounts(t))
    else:
        raise ValueError(f"trade {t['id']}: unknown type {kind!r}")
    envelope = el("Envelope", CounterParty="CPTY", NettingSetId=NETTING_SET)
    return el("Trade", envelope, body, attrs={"id": t["id"]}, TradeType=ore_type)


def portfolio_xml(case: Json) -> str:
    return el("Portfolio", *map(trade_xml, case["trades"]))


def netting_xml(case: Json) -> str:
    csa, base = case["netting_set"].get("csa"), case["base_currency"]
    details = ""
    if csa:
        every = f"{csa['call_months']}M"
        details = el(
            "CSADetails",
            el("IndependentAmount", IndependentAmountHeld=0, IndependentAmountType="FIXED"),
            el("MarginingFrequency", CallFrequency=every, PostFrequency=every),
            el("EligibleCollaterals", each("Currencies", "Currency", [base])),
            Bilateral="Bilateral",
            CSACurrency=base,
            Index=f"{base}-PEERON",
            ThresholdPay=csa["threshold"],
            ThresholdReceive=csa["threshold"],
            MinimumTransferAmountPay=csa["mta"],
            MinimumTransferAmountReceive=csa["mta"],
            MarginPeriodOfRisk=f"{csa['mpor_days']}D",
            CollateralCompoundingSpreadReceive=0,
            CollateralCompoundingSpreadPay=0,
        )
    return el(
        "NettingSetDefinitions",
        el("NettingSet", details, NettingSetId=NETTING_SET, ActiveCSAFlag=bool(csa)),
    )


# ---------------------------------------------------------------- market


def market_files(case: Json) -> dict[str, str]:
    """Quotes, curve configuration, conventions and the market layout."""
    base, foreign = case["base_currency"], case.get("fx", {})
    ccys, names = currencies(case), indices(case)
    curves = {ccy: (ccy, case["curves"][ccy]) for ccy in ccys}
    for name, key in FUNDING.items():
        spread = case["funding"][key]
        curves[name] = (
            base,
            [(d, df * math.exp(-spread * days(case, d) / 365)) for d, df in case["curves"][base]],
        )
    quotes: Json = {f"FX/RATE/{ccy}/{base}": fx["spot"] for ccy, fx in foreign.items()}
    yields, defaults = [], []
    for name, (ccy, pillars) in curves.items():
        own = {f"DISCOUNT/RATE/{ccy}/{name}/{d}": df for d, df in pillars if days(case, d) > 0}
        quotes |= own
        segments = el("Segments", el("Direct", each("Quotes", "Quote", own), Type="Discount"))
        yields.append(
            el(
                "YieldCurve",
                segments,
                CurveId=name,
                CurveDescription=name,
                Currency=ccy,
                DiscountCurve="",
                InterpolationVariable="Discount",
                InterpolationMethod="LogLinear",
                YieldCurveDayCounter=DAY_COUNT,
            )
        )
    for name, key in PARTIES.items():
        own = {
            f"HAZARD_RATE/RATE/{name}/SR/{base}/{days(case, d)}D": h for d, h in case[key]["hazard"]
        }
        recovery = f"RECOVERY_RATE/RATE/{name}/SR/{base}"
        quotes |= own | {recovery: case[key]["recovery"]}
        defaults.append(
            el(
                "DefaultCurve",
                each("Quotes", "Quote", own),
                CurveId=name,
                CurveDescription=name,
                Currency=base,
                Type="HazardRate",
                DiscountCurve="",
                DayCounter=DAY_COUNT,
                RecoveryRate=recovery,
                Conventions="CDS",
            )
        )
    conventions = [
        el(
            "CDS",
            Id="CDS",
            SettlementDays=0,
            Calendar=CALENDAR,
            Frequency="Quarterly",
            PaymentConvention="U",
            Rule="Forward",
            DayCounter=DAY_COUNT,
            SettlesAccrual=True,
            PaysAtDefaultTime=True,
        )
    ]
    conventions += [
        el(
            "OvernightIndex" if name.endswith("ON") else "IborIndex",
            Id=name,
            FixingCalendar=CALENDAR,
            DayCounter=DAY_COUNT,
            SettlementDays=0,
            BusinessDayConvention="U",
            EndOfMonth=False,
        )
        for name in names
        if "PEER" in name
    ]
    conventions += [
        el(
            "FX",
            Id=f"{ccy}-{base}-FX",
            SpotDays=0,
            SourceCurrency=ccy,
            TargetCurrency=base,
            PointsFactor=1,
            AdvanceCalendar=CALENDAR,
            SpotRelative=True,
        )
        for ccy in foreign
    ]
    surfaces = []  # ORE's model builder insists on a swaption surface; nothing here reads its value
    for ccy in ccys:
        quotes[f"SWAPTION/RATE_NVOL/{ccy}/1Y/1Y/ATM"] = 0.01
        conventions += [
            el(
                "Swap",
                Id=f"{ccy}-SWAP",
                FixedCalendar=CALENDAR,
                FixedFrequency="Annual",
                FixedConvention="U",
                FixedDayCounter=DAY_COUNT,
                Index=first_index(case, ccy),
            ),
            el("SwapIndex", Id=f"{ccy}-CMS-1Y", Conventions=f"{ccy}-SWAP"),
        ]
        surfaces.append(
            el(
                "SwaptionVolatility",
                CurveId=ccy,
                CurveDescription=ccy,
                Dimension="ATM",
                VolatilityType="Normal",
                Extrapolation="Flat",
                DayCounter=DAY_COUNT,
                Calendar=CALENDAR,
                BusinessDayConvention="U",
                OptionTenors="1Y",
                SwapTenors="1Y",
                ShortSwapIndexBase=f"{ccy}-CMS-1Y",
                SwapIndexBase=f"{ccy}-CMS-1Y",
            )
        )
    quotes |= {
        f"FX_OPTION/RATE_LNVOL/{ccy}/{base}/1Y/ATM": fx["vol"] for ccy, fx in foreign.items()
    }  # likewise
    fx_surfaces = (
        el(
            "FXVolatility",
            CurveId=ccy,
            CurveDescription=ccy,
            Dimension="ATM",
            Expiries="1Y",
            FXSpotID=f"FX/{ccy}/{base}",
            DayCounter=DAY_COUNT,
            Calendar=CALENDAR,
        )
        for ccy in foreign
    )

    def block(tag: str, item: str, key: str, specs: dict[str, str]) -> str:
        return el(
            tag, *(el(item, v, attrs={key: k}) for k, v in specs.items()), attrs={"id": "default"}
        )

    layout = el(
        "TodaysMarket",
        block(
            "DiscountingCurves", "DiscountingCurve", "currency", {c: f"Yield/{c}/{c}" for c in ccys}
        ),
        block("YieldCurves", "YieldCurve", "name", {n: f"Yield/{base}/{n}" for n in FUNDING}),
        block(
            "IndexForwardingCurves", "Index", "name", {i: f"Yield/{i[:3]}/{i[:3]}" for i in names}
        ),
        block(
            "SwapIndexCurves",
            "SwapIndex",
            "name",
            {f"{c}-CMS-1Y": el("Discounting", first_index(case, c)) for c in ccys},
        ),
        block(
            "SwaptionVolatilities",
            "SwaptionVolatility",
            "key",
            {c: f"SwaptionVolatility/{c}/{c}" for c in ccys},
        ),
        block("FxSpots", "FxSpot", "pair", {c + base: f"FX/{c}/{base}" for c in foreign}),
        block(
            "FxVolatilities",
            "FxVolatility",
            "pair",
            {c + base: f"FXVolatility/{c}/{base}/{c}" for c in foreign},
        ),
        block("DefaultCurves", "DefaultCurve", "name", {n: f"Default/{base}/{n}" for n in PARTIES}),
    )
    return {
        "market.txt": "".join(f"{case['asof']} {k} {v!r}\n" for k, v in quotes.items()),
        "fixings.txt": "".join(f"{d} {name} {x!r}\n" for d, name, x in case.get("fixings", [])),
        "curveconfig.xml": el(
            "CurveConfiguration",
            el("YieldCurves", *yields),
            el("DefaultCurves", *defaults),
            el("SwaptionVolatilities", *surfaces),
            el("FXVolatilities", *fx_surfaces),
        ),
        "conventions.xml": el("Conventions", *conventions),
        "todaysmarket.xml": layout,
    }


# ---------------------------------------------------------------- model and engines


def curve_tenors(case: Json, cfg: Json) -> list[int]:
    """Pillars of the simulated curves, in days so that they mean the same time on every date."""
    last = max(days(case, t.get("end") or t["date"]) for t in case["trades"])
    quarters = range(1, math.ceil(last / 91.3125) + 2)
    return cfg["curve_tenor_days"] or [1, 30, 61, 77, *(round(q * 91.3125) for q in quarters)]


def simulation_xml(case: Json, cfg: Json) -> str:
    base, ccys, csa = case["base_currency"], currencies(case), case["netting_set"].get("csa")

    def constant(tag: str, value: float, **kind: Any) -> str:
        return el(
            tag, Calibrate=False, ParamType="Constant", TimeGrid="", InitialValue=value, **kind
        )

    def factor(name: str) -> str:
        return name + base if name.startswith("FX:") else name

    rates = (
        el(
            "LGM",
            constant("Volatility", case["hull_white"][c]["sigma"], VolatilityType="HullWhite"),
            constant("Reversion", case["hull_white"][c]["a"], ReversionType="HullWhite"),
            el("ParameterTransformation", ShiftHorizon=0, Scaling=1),
            attrs={"ccy": c},
            CalibrationType="None",
        )
        for c in ccys
    )
    fx = (
        el(
            "CrossCcyLGM",
            constant("Sigma", spec["vol"]),
            attrs={"foreignCcy": c},
            DomesticCcy=base,
            CalibrationType="None",
        )
        for c, spec in case.get("fx", {}).items()
    )
    correlations = (
        el("Correlation", text(rho), attrs={"factor1": factor(a), "factor2": factor(b)})
        for a, b, rho in case.get("correlations", [])
    )
    model = el(
        "CrossAssetModel",
        each("Currencies", "Currency", ccys),
        el("InterestRateModels", *rates),
        el("ForeignExchangeModels", *fx),
        el("InstantaneousCorrelations", *correlations),
        DomesticCcy=base,
        BootstrapTolerance=1e-4,
        Measure=cfg["measure"],
        Discretization="Euler" if cfg["mode"] == "amccg" else "Exact",
    )
    close_out: Json = (
        {"CloseOutLag": f"{csa['mpor_days']}D", "MporMode": "ActualDate"} if csa else {}
    )
    run = el(
        "Parameters",
        Grid=",".join(f"{days(case, d)}D" for d in case["exposure_dates"]),
        Calendar=CALENDAR,
        DayCounter=DAY_COUNT,
        Sequence=cfg["sequence"],
        Seed=cfg["seed"],
        Samples=cfg["paths"],
        **close_out,
    )
    tenors = ",".join(f"{n}D" for n in curve_tenors(case, cfg))
    swaption_stubs = (
        [  # asked of the simulated market only when a model is built on it
            el(
                "SwapIndices",
                *(
                    el("SwapIndex", Name=f"{c}-CMS-1Y", DiscountingIndex=first_index(case, c))
                    for c in ccys
                ),
            ),
            el(
                "SwaptionVolatilities",
                each("Currencies", "Currency", ccys),
                Simulate=False,
                ReactionToTimeDecay="ConstantVariance",
                Expiries="1Y",
                Terms="1Y",
            ),
        ]
        if cfg["mode"] == "amccg" or any(t["type"] == "swaption" for t in case["trades"])
        else []
    )
    fx_vols = el(
        "FxVolatilities",
        each("CurrencyPairs", "CurrencyPair", [c + base for c in ccys[1:]]),
        Simulate=False,
        ReactionToTimeDecay="ConstantVariance",
        Expiries="1Y,30Y",
    )
    shape = el("Configuration", Tenors=tenors, Interpolation="LogLinear", Extrapolation="FlatFwd")
    market = el(
        "Market",
        each("Currencies", "Currency", ccys),
        el("YieldCurves", shape),
        each("Indices", "Index", indices(case)),
        *swaption_stubs,
        *[fx_vols] * any(t["type"] == "fx_option" for t in case["trades"]),
        each("AggregationScenarioDataCurrencies", "Currency", ccys),
        each("AggregationScenarioDataIndices", "Index", [f"{base}-PEERON"] if csa else []),
        BaseCurrency=base,
    )
    return el("Simulation", run, model, market)


def product(
    name: str,
    model: str,
    engine: str,
    model_args: Json | None = None,
    engine_args: Json | None = None,
) -> str:
    return el(
        "Product",
        params("ModelParameters", model_args or {}),
        params("EngineParameters", engine_args or {}),
        attrs={"type": name},
        Model=model,
        Engine=engine,
    )


def engines_xml(case: Json, cfg: Json) -> str:
    """Direct pricers. Swaptions use ORE's LGM grid with the case's own a and sigma."""
    lgm: Json = {
        "Calibration": "None",
        "CalibrationStrategy": "None",
        "Tolerance": 1e-4,
        "ReversionType": "HullWhite",
        "VolatilityType": "HullWhite",
    }
    for ccy, hw in case["hull_white"].items():
        lgm |= {f"Reversion_{ccy}": hw["a"], f"Volatility_{ccy}": hw["sigma"]}
    grid = {"sy": 6.0, "ny": 30, "sx": 6.0, "nx": 30}
    fast = cfg["mode"] == "optimized"
    swap = ("Optimized", "Optimized") if fast else ("DiscountedCashflows", "DiscountingSwapEngine")
    return el(
        "PricingEngines",
        product("Swap", *swap),
        product("CrossCurrencySwap", "DiscountedCashflows", "DiscountingCrossCurrencySwapEngine"),
        product("FxForward", "DiscountedCashflows", "DiscountingFxForwardEngine"),
        product("CreditDefaultSwap", "DiscountedCashflows", "MidPointCdsEngine"),
        product("FxOption", "GarmanKohlhagen", "AnalyticEuropeanEngine"),
        *(
            product(f"{style}Swaption", "LGM", "Grid", lgm, grid)
            for style in ("European", "Bermudan")
        ),
    )


def amc_engines_xml(cfg: Json) -> str:
    """Regression (American Monte Carlo) pricers for every supported product."""
    engine = "AMCCG" if cfg["mode"] == "amccg" else "AMC"
    args = {
        "Training.Sequence": "Burley2020SobolBrownianBridge",
        "Training.Seed": cfg["seed"] + 1,
        "Training.Samples": cfg["training_paths"] or cfg["paths"],
        "Training.BasisFunction": "Monomial",
        "Training.BasisFunctionOrder": cfg["basis_order"],
        "Pricing.Sequence": "SobolBrownianBridge",
        "Pricing.Seed": cfg["seed"],
        "Pricing.Samples": 0,
        "BrownianBridgeOrdering": "Steps",
        "SobolDirectionIntegers": "JoeKuoD7",
        "MinObsDate": True,
    }
    return el(
        "PricingEngines",
        *(
            product(p, "CrossAssetModel", engine, None, args)
            for p in ("Swap", "CrossCurrencySwap", "FxForward", "FxOption")
        ),
        *(
            product(f"{style}Swaption", "LGM", engine, None, args)
            for style in ("European", "Bermudan")
        ),
    )


def master_xml(case: Json, cfg: Json, folder: Path) -> str:
    base, csa = case["base_currency"], case["netting_set"].get("csa")
    setup = {
        "asofDate": case["asof"],
        "inputPath": folder,
        "outputPath": folder / "output",
        "baseCurrency": base,
        "logFile": "log.txt",
        "logMask": 31,
        "marketDataFile": "market.txt",
        "fixingDataFile": "fixings.txt",
        "implyTodaysFixings": True,
        "curveConfigFile": "curveconfig.xml",
        "conventionsFile": "conventions.xml",
        "marketConfigFile": "todaysmarket.xml",
        "pricingEnginesFile": "engines.xml",
        "portfolioFile": "portfolio.xml",
        "observationModel": "Disable",
        "buildFailedTrades": False,
        "nThreads": 1,
    }
    simulation = {
        "active": True,
        "simulationConfigFile": "simulation.xml",
        "pricingEnginesFile": "engines.xml",
        "baseCurrency": base,
        "includeTodaysCashFlows": False,
        "includeReferenceDateEvents": False,
    }
    if cfg["mode"].startswith("amc"):
        simulation |= {
            "amc": True,
            "amcTradeTypes": "Swap,Swaption,CapFloor,FxForward,FxOption",
            "amcPricingEnginesFile": "amc.xml",
            "amcCgPricingEnginesFile": "amc.xml",
            "amcCg": "CubeGeneration" if cfg["mode"] == "amccg" else "Disabled",
            "xvaCgRegressionOrder": cfg["basis_order"],
        }
    xva = {
        "active": True,
        "csaFile": "netting.xml",
        "baseCurrency": base,
        "quantile": case["pfe_quantile"],
        "exposureProfiles": True,
        "exposureProfilesByTrade": False,
        "allocationMethod": "None",
        "calculationType": "NoLag" if csa else "Symmetric",
        "mporCashFlowMode": "BothPay",
        "cva": True,
        "dva": True,
        "dvaName": "BANK",
        "fva": True,
        "fvaBorrowingCurve": "BORROW",
        "fvaLendingCurve": "LEND",
    }
    return el(
        "ORE",
        params("Setup", setup),
        params("Markets", {"pricing": "default", "simulation": "default"}),
        el(
            "Analytics",
            params("Analytic", simulation, type="simulation"),
            params("Analytic", xva, type="xva"),
        ),
    )


def write_inputs(case: Json, cfg: Json, folder: Path) -> None:
    files = market_files(case) | {
        "portfolio.xml": portfolio_xml(case),
        "netting.xml": netting_xml(case),
        "simulation.xml": simulation_xml(case, cfg),
        "engines.xml": engines_xml(case, cfg),
        "amc.xml": amc_engines_xml(cfg),
        "ore.xml": master_xml(case, cfg, folder),
    }
    for name, content in files.items():
        (folder / name).write_text(content)
