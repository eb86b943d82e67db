"""ORE's examples, imported and valued beside ORE's own run of each.

    python bench/ore_examples.py FOLDER [NAME ...] [--paths N]

FOLDER holds each example's Input. ORE also gets our own credit, weekly curves, the calibration
analytic and more paths. It values options by regression, as its direct pricers are not its model's.
"""

import argparse
import logging
import shutil
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

import gtfk_mc as mc
import ore_peer
from ore_inputs import DEFAULTS, Json, amc_engines_xml, params

# The folder, the master file, and changes to the simulation's parameters.
EXAMPLES = {
    "swap_20y": ("swap_20y", "ore_swap.xml", {}),
    "swaptions": ("swaptions", "ore_swaption.xml", {}),
    "fx": ("fx", "ore_fx.xml", {}),
    "cross_currency": ("cross_currency", "ore_ccs.xml", {"Grid": "81,3M"}),
    "netting": ("netting_collateral", "ore_closeout.xml", {}),
    "collateral": ("netting_collateral", "ore_closeout_mpor.xml", {"MporMode": "ActualDate"}),
    "capital": ("capital", "ore_sacva.xml", {}),
}


def parameters(block: ET.Element | None) -> Json:
    return {} if block is None else {each.get("name"): each.text or "" for each in block}


def prepare(master: Path, changes: Json, paths: int) -> None:
    root, folder = ET.parse(master).getroot(), master.parent
    setup = parameters(root.find("Setup")) | {"inputPath": folder, "outputPath": folder / "out"}
    old = {each.get("type"): parameters(each) for each in root.iterfind("Analytics/Analytic")}
    file = old["simulation"]["simulationConfigFile"]
    simulation = ET.parse(folder / file)
    for tag, text in (changes | {"Samples": paths}).items():
        simulation.find(f"Parameters/{tag}").text = str(text)
    simulation.write(folder / file)
    portfolio = ET.parse(folder / setup["portfolioFile"])
    for trade in portfolio.findall("Trade"):
        if trade.findtext(".//Style") == "American":
            portfolio.getroot().remove(trade)
    portfolio.write(folder / setup["portfolioFile"])
    engines = amc_engines_xml(DEFAULTS | {"mode": "amc", "paths": 4 * paths, "basis_order": 4})
    (folder / "amc.xml").write_text(engines)
    kinds = "Swap,Swaption,CallableSwap,FxForward,FxOption"
    amc = {"amc": True, "amcTradeTypes": kinds, "amcPricingEnginesFile": "amc.xml"}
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


def compare(source: Path, name: str, paths: int) -> None:
    example, file, changes = EXAMPLES[name]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(
            shutil.copytree(
                source / example / "Input", Path(scratch, "Input"), copy_function=shutil.copyfile
            )
        )
        folder.chmod(0o755)
        prepare(folder / file, changes, paths)
        post = (
            ore_peer.launch(folder / file, folder / "out", strict=False)[0]
            .getAnalytic("XVA")
            .postProcess()
        )
        found = mc.import_ore(folder / file, folder / "imported")
    linear = [x for x in found.trades if x.gap is not None and x.type in ("Swap", "FxForward")]
    print(f"{name}: linear trades within {max(abs(x.gap) / x.notional for x in linear):.1e}")
    # On as many independent paths, our errors stand in for ORE's, which it does not give.
    ours, noisy = found.run.xva(), found.run.xva(paths=paths, sampler="pseudo")
    for each, part in ours.netting_sets.items():
        for key, theirs in (("cva", post.nettingSetCVA(each)), ("dva", post.nettingSetDVA(each))):
            figure, error = getattr(part, key), getattr(noisy.netting_sets[each], f"{key}_error")
            gap = np.divide(figure - theirs, error or np.inf)
            print(
                f"  {each} {key}: ORE {theirs:,.0f} ± {error:,.0f}, ours {figure:,.0f}: {gap:+.1f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--paths", type=int, default=4096)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in given.names:
        compare(given.folder, name, given.paths)


if __name__ == "__main__":
    main()
