"""CPU time of a collateralised book with initial margin, over that without.

python bench/margin_cost.py
"""

import datetime
import statistics
import time

import books
import gtfk_mc as mc

TERMS = {"notional": 1e6, "start": books.dates(30)[1], "end": "5Y", "fixed_rate": 0.03}


def swaps(currencies: int) -> list[mc.Trade]:
    return [mc.Swap(**terms) for terms in books.swap_terms(100, currencies)]


def straddles(currencies: int) -> list[mc.Trade]:
    return [
        mc.Swaption(id=side + name, side=side, currency=name, **TERMS)
        for side in ("payer", "receiver")
        for name in books.CURRENCIES[:currencies]
    ]


def caps(currencies: int) -> list[mc.Trade]:
    """Four or five of their options expire in each fortnight."""
    return [
        mc.Cap(
            id=f"C{k}",
            notional=1e6,
            strike=0.03,
            start=TERMS["start"] + datetime.timedelta(11 * k),
            end="3Y",
            currency=books.CURRENCIES[k % currencies],
            position="long" if k % 5 < 3 else "short",
        )
        for k in range(30)
    ]


def seconds(market: mc.Market, trades: list[mc.Trade], quantile: float | None) -> float:
    book = mc.NettingSet("N", "C0", trades, mc.Csa(initial_margin_quantile=quantile))
    start = time.process_time()
    mc.xva(market, book, paths=16_384, dates="2W", threads=1)
    return time.process_time() - start


def main() -> None:
    for currencies in (1, 3):
        market = books.market(currencies=currencies)
        for build in (swaps, caps, straddles):
            trades = build(currencies)
            seconds(market, trades, 0.99)
            pairs = [[seconds(market, trades, q) for q in (None, 0.99)] for _ in range(3)]
            ratio = statistics.median(margined / plain for plain, margined in pairs)
            print(f"{build.__name__} in {currencies}: {ratio:.1f} times {pairs[-1][0]:.2f} s")


if __name__ == "__main__":
    main()
