"""Exposures of an FX option and of a resetting swap, beside ORE's, in the market of e_fx_xccy.

    python bench/ore_exposures.py

It runs ORE, and stores its figures in tests/reference/ore_exposures.json for the tests.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import books
import ore_peer
from run_case import value_case

STORED = books.CASES.parent / "reference" / "ore_exposures.json"
MARKET = books.case("e_fx_xccy")
FORWARD, SWAP = MARKET["trades"]
OPTION = FORWARD | {"id": "OPTION", "type": "fx_option", "date": "2030-01-10"}
HEDGE = FORWARD | {"buy_currency": "EUR", "sell_currency": "USD", "date": "2029-07-10"}
HEDGE |= {"buy_amount": 4.2e6, "sell_amount": 5e6}
RESETTING = SWAP | {"start": "2025-04-15", "end": "2029-04-15", "resets": "pay", "reset_lag": 0}
DATES = {"exposure_dates": MARKET["exposure_dates"][:20]}
STILL = {"hull_white": {name: {"a": 0.03, "sigma": 1e-6} for name in MARKET["curves"]}}
DIRECT = {"mode": "classic", "paths": 32_768}
# ORE's direct pricer of FX options leaves out the rates' volatility. Its regression has that, but
# adds up to 3% to the exposure as the expiry nears, where a polynomial misses the payoff's kink.
RUNS = {
    "hedged_fx_option": ({"trades": [OPTION, HEDGE]} | DATES | STILL, DIRECT),
    "fx_option": ({"trades": [OPTION]} | DATES, {"mode": "amc", "paths": 2**17, "basis_order": 4}),
    "resetting_swap": ({"trades": [RESETTING]} | DATES, DIRECT),
}


def main() -> None:
    stored = {}
    for name, (changes, settings) in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            theirs = ore_peer.run(MARKET | changes, ore_peer.DEFAULTS | settings, Path(folder))
        kept = {key: np.round(theirs[key], 2).tolist() for key in ("cva", "dva", "epe", "ene")}
        stored[name] = {"case": changes, "ore_version": theirs["ore_version"], **settings, **kept}
        ours = value_case(MARKET | changes, 2**20)
        for key, figure in kept.items():
            # Today's option comes from ORE's direct pricer.
            gaps = np.abs(np.subtract(ours[key], figure))
            gap = gaps[1:].max() if gaps.ndim else gaps
            print(f"{name} {key}: ORE's peak {np.max(figure):,.0f}, largest gap {gap:,.0f}")
    STORED.write_text(json.dumps(stored) + "\n")


if __name__ == "__main__":
    main()
