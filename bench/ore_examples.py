"""ORE's examples, imported and valued beside ORE's own run of each.

    python bench/ore_examples.py FOLDER [NAME ...]

FOLDER holds each example's Input. ORE also gets our own credit, weekly curves, the calibration
analytic and more paths.
"""

import argparse
import csv
import logging
import shutil
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import NamedTuple

import gtfk_mc as mc
import ore_peer
from ore_inputs import DEFAULTS, Json, amc_engines_xml, params


class Example(NamedTuple):
    """`changes` are to the simulation's parameters, and `styles` the options that are kept."""

    folder: str
    master: str
    paths: int
    by_regression: bool
    changes: tuple[tuple[str, str], ...] = ()
    styles: tuple[str | None, ...] = (None, "European")


# ORE's regression is quicker, but its noise adds exposure to hedged and collateralised sets.
EXAMPLES = {
    "swap_20y": Example("swap_20y", "ore_swap.xml", 4096, True),
    "swaptions": Example("swaptions", "ore_swaption.xml", 512, False, (("Grid", "46,6M"),)),
    "bermudans": Example("swaptions", "ore_swaption.xml", 4096, True, styles=("Bermudan",)),
    "fx": Example("fx", "ore_fx.xml", 1024, False, (("Grid", "42,3M"),)),
    "cross_currency": Example("cross_currency", "ore_ccs.xml", 4096, True, (("Grid", "81,3M"),)),
    "netting": Example("netting_collateral", "ore_closeout.xml", 4096, True),
    "collateral": Example(
        "netting_collateral", "ore_closeout_mpor.xml", 1024, False, (("MporMode", "ActualDate"),)
    ),
    "capital": Example("capital", "ore_sacva.xml", 4096, True),
}


def parameters(block: ET.Element | None) -> Json:
    return {} if block is None else {each.get("name"): each.text or "" for each in block}


def prepare(master: Path, example: Example) -> None:
    root, folder = ET.parse(master).getroot(), master.parent
    setup = parameters(root.find("Setup")) | {"inputPath": folder, "outputPath": folder / "out"}
    old = {each.get("type"): parameters(each) for each in root.iterfind("Analytics/Analytic")}
    file = old["simulation"]["simulationConfigFile"]
    simulation = ET.parse(folder / file)
    for tag, text in (*example.changes, ("Samples", example.paths)):
        simulation.find(f"Parameters/{tag}").text = str(text)
    if simulation.find("Parameters/DayCounter") is None:
        ET.SubElement(simulation.find("Parameters"), "DayCounter").text = "A365F"
    simulation.write(folder / file)
    portfolio = ET.parse(folder / setup["portfolioFile"])
    for trade in portfolio.findall("Trade"):
        if trade.findtext(".//Style") not in example.styles:
            portfolio.getroot().remove(trade)
    portfolio.write(folder / setup["portfolioFile"])
    engines = amc_engines_xml(
        DEFAULTS | {"mode": "amc", "paths": 4 * example.paths, "basis_order": 4}
    )
    (folder / "amc.xml").write_text(engines)
    kinds = "Swap,Swaption"
    amc = {"amc": example.by_regression, "amcTradeTypes": kinds, "amcPricingEnginesFile": "amc.xml"}
    xva = {k: x for k, x in old["xva"].items() if not k.endswith(("OutputFile", "cubeFile"))}
    analytics = {
        "npv": old["npv"],
        "curves": {"configuration": "default", "grid": "1210,1W", "outputFileName": "curves.csv"},
        "calibration": {"configFile": file, "outputFile": "calibration.csv"},
        "simulation": {k: x for k, x in old["simulation"].items() if "ube" not in k} | amc,
        "xva": xva | {"dva": True, "dvaName": "BANK", "allocationMethod": "None"},
    }
    blocks = (params("Analytic", x | {"active": True}, type=k) for k, x in analytics.items())
    markets = params("Markets", parameters(root.find("Markets")))
    master.write_text(
        f"<ORE>{params('Setup', setup)}{markets}<Analytics>{''.join(blocks)}</Analytics></ORE>"
    )


def compare(source: Path, name: str) -> None:
    example = EXAMPLES[name]
    file, paths = example.master, example.paths
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(
            shutil.copytree(
                source / example.folder / "Input",
                Path(scratch, "Input"),
                copy_function=shutil.copyfile,
            )
        )
        folder.chmod(0o755)
        prepare(folder / file, example)
        log = ore_peer.launch(folder / file, folder / "out", strict=False)[2]
        if not (folder / "out" / "xva.csv").is_file():
            raise RuntimeError("\n".join(x for x in log.splitlines() if x.startswith("ALERT")))
        rows = csv.DictReader((folder / "out" / "xva.csv").read_text().splitlines())
        ores = {row["NettingSetId"]: row for row in rows if not row["#TradeId"]}
        found = mc.import_ore(folder / file, folder / "imported")
    linear = [x for x in found.trades if x.gap is not None and x.type in ("Swap", "FxForward")]
    if gaps := [abs(x.gap) / x.notional for x in linear]:
        print(f"{name}: linear trades are within {max(gaps):.1e} of notional")
    # On as many independent paths, our errors stand in for ORE's, which it does not give.
    ours, noisy = found.run.xva(), found.run.xva(paths=paths, sampler="pseudo")
    for each, part in ours.netting_sets.items():
        for key in ("cva", "dva"):
            theirs = float(ores[each][key.upper()])
            figure, error = getattr(part, key), getattr(noisy.netting_sets[each], f"{key}_error")
            print(f"{name} {each} {key}: ORE {theirs:,.0f} ± {error:,.0f}, ours {figure:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(EXAMPLES))
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in given.names:
        compare(given.folder, name)


if __name__ == "__main__":
    main()
