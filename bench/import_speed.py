"""The time to import 100,000 swaps from ORE's XML, in 1,000 netting sets.

python bench/import_speed.py
"""

import datetime
import logging
import resource
import sys
import tempfile
import time
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

import gtfk_mc as mc
from ore_trades import case, el, fixed, floating, rules

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ore_files import write


def trade(number: int, random: np.random.Generator) -> str:
    """Every other one has legs that roll differently, and so takes two rows."""
    start = datetime.date(2024, 6, 1) + datetime.timedelta(int(random.integers(600)))
    dates = str(start), str(start + datetime.timedelta(int(random.integers(400, 10_000))))
    yearly = rules(*dates, Tenor="1Y", Convention="F" if number % 2 else "MF")
    legs = fixed(schedule=yearly, Payer=True), floating(schedule=rules(*dates))
    envelope = el("Envelope", CounterParty="CPTY", NettingSetId=f"set {number % 1000}")
    return el("Trade", envelope, el("SwapData", *legs), attrs={"id": number}, TradeType="Swap")


def main() -> None:
    logging.disable(logging.WARNING)
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        master = write(case({"first": ("Swap", el("SwapData", floating()))}), Path(name))
        with (file := Path(name, "portfolio.xml")).open("w") as text:
            text.writelines(
                ["<Portfolio>", *(trade(k, random) for k in range(100_000)), "</Portfolio>"]
            )
        started = time.perf_counter()
        for _, element in ET.iterparse(file):
            element.clear()
        parsed = time.perf_counter()
        found = mc.import_ore(master, Path(name, "out"))
        seconds, size = time.perf_counter() - parsed, file.stat().st_size
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(found.trades):,} trades, {size / 1e6:.0f} MB: {seconds:.1f} s and {peak:.1f} GB")
    print(f"that is {seconds / (parsed - started):.1f} times a bare pass over the XML")


if __name__ == "__main__":
    main()
