"""Peak memory in MB for ten-year CDS on so many Black-Karasinski names, on weekly dates.

python bench/many_names.py NAMES
"""

import sys

import gtfk
import gtfk_mc as mc
from run_case import peak_rss_mb


def main(count: int) -> None:
    def model(level: float, a: float, sigma: float) -> gtfk.FittedModel:
        return gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(level), a, sigma)

    names = {f"R{k}": mc.Credit(model(0.01 + 4e-5 * k, 0.1, 0.5), 0.4) for k in range(count)}
    market = mc.Market(
        asof="2025-01-15",
        currency="USD",
        rates={"USD": model(0.04, 0.05, 0.25)},
        counterparties={"Bank": mc.Credit(gtfk.Curve.flat(0.02), 0.4)},
        references=names,
    )
    terms = {"protection": "bought", "notional": 1e6, "spread": 0.01, "end": "10Y"}
    swaps = [mc.Cds(id=name, reference=name, **terms) for name in names]
    mc.xva(market, mc.NettingSet("set", "Bank", swaps), paths=4096, dates="1W")
    print(peak_rss_mb())


if __name__ == "__main__":
    main(int(sys.argv[1]))
