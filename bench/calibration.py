"""CPU time of a Black-Karasinski calibration, against QuantLib's tree in the same run.

Both fit a and σ to the same ten co-terminal swaptions, which a 1,600-step tree made from known
parameters.
"""

import time

import QuantLib as ql

import gtfk
import gtfk_mc as mc

TODAY, RATE, A, SIGMA = ql.Date(15, 1, 2025), 0.03, 0.08, 0.3
STEPS, LEAST_RATIO = 400, 20


def helpers(curve: ql.YieldTermStructureHandle, vols: list[float]) -> list[ql.SwaptionHelper]:
    basis, rule = ql.Actual365Fixed(), (ql.NullCalendar(), ql.Unadjusted, False)
    index = ql.IborIndex("6M", ql.Period("6M"), 0, ql.EURCurrency(), *rule, basis, curve)
    terms = index, ql.Period("1Y"), basis, basis, curve
    return [
        ql.SwaptionHelper(
            ql.Period(k, ql.Years), ql.Period(11 - k, ql.Years), ql.makeQuoteHandle(vol), *terms
        )
        for k, vol in enumerate(vols, 1)
    ]


def quoted_vols(curve: ql.YieldTermStructureHandle) -> list[float]:
    engine, vols = ql.TreeSwaptionEngine(ql.BlackKarasinski(curve, A, SIGMA), 1600), []
    for helper in helpers(curve, [0.2] * 10):
        helper.setPricingEngine(engine)
        vols.append(helper.impliedVolatility(helper.modelValue(), 1e-10, 100, 0.01, 2.0))
    return vols


def theirs(curve: ql.YieldTermStructureHandle, vols: list[float]) -> tuple[float, float]:
    model, basket = ql.BlackKarasinski(curve, 0.05, vols[0]), helpers(curve, vols)
    for helper in basket:
        helper.setPricingEngine(ql.TreeSwaptionEngine(model, STEPS))
    model.calibrate(basket, ql.LevenbergMarquardt(), ql.EndCriteria(200, 20, 1e-6, 1e-6, 1e-6))
    a, sigma = model.params()
    return a, sigma


def ours(vols: list[float]) -> tuple[float, float]:
    market = mc.Market(asof=TODAY.to_date(), currency="EUR", rates={"EUR": gtfk.Curve.flat(RATE)})
    quotes = [
        mc.VolQuote(expiry=f"{k}Y", tenor=f"{11 - k}Y", lognormal_vol=vol, float_months=6)
        for k, vol in enumerate(vols, 1)
    ]
    found = mc.calibrate(market, quotes, "black_karasinski")
    return found.a, float(found.sigma)


def main() -> None:
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, ql.Actual365Fixed()))
    vols, seconds = quoted_vols(curve), []
    ours(vols)
    print(f"{'':<20}{'a':>10}{'sigma':>10}{'CPU seconds':>14}\n{'true':<20}{A:>10}{SIGMA:>10}")
    for name, fit in (("gtfk", lambda: ours(vols)), ("QuantLib", lambda: theirs(curve, vols))):
        start = time.process_time()
        a, sigma = fit()
        seconds.append(time.process_time() - start)
        print(f"{name:<20}{a:>10.5f}{sigma:>10.5f}{seconds[-1]:>14.3f}")
    print(f"ratio {seconds[1] / seconds[0]:.0f}, and the target is {LEAST_RATIO}")
    raise SystemExit(seconds[1] < LEAST_RATIO * seconds[0])


if __name__ == "__main__":
    main()
