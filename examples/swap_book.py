"""CVA, DVA and FVA of two swaps, with Black-Karasinski rates and wrong-way GARCH credit."""

import gtfk
import gtfk_mc as mc

asof = "2025-01-15"
discount = mc.discount_curve(asof, ["1Y", "5Y", "20Y"], zero_rates=[0.022, 0.025, 0.028])
survival = mc.cds_curve(asof, ["1Y", "5Y", "10Y"], [0.008, 0.012, 0.015], 0.4, discount)

market = mc.Market(
    asof=asof,
    currency="EUR",
    rates={"EUR": gtfk.FittedModel.black_karasinski(discount, a=0.05, sigma=0.3)},
    counterparties={"ACME": mc.Credit(gtfk.FittedModel.garch(survival, a=0.1, sigma=0.6), 0.4)},
    own=mc.Credit(gtfk.Curve.flat(0.01), recovery=0.4),
    correlations={("IR:EUR", "CR:ACME"): 0.3},
    funding=mc.Funding(borrow_spread=0.006, lend_spread=0.004),
)
swaps = [
    mc.Swap(id="A", side="payer", notional=10e6, start=asof, end="20Y", fixed_rate=0.028),
    mc.Swap(id="B", side="receiver", notional=5e6, start=asof, end="10Y", fixed_rate=0.027),
]

result = mc.xva(market, mc.NettingSet("ACME swaps", "ACME", swaps), paths=65_536)
print(
    f"CVA {result.cva:,.0f} ± {result.cva_error:,.0f}, DVA {result.dva:,.0f}, FVA {result.fva:,.0f}"
)
