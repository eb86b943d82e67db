"""Compute the reference results again, without the engine, and set them beside the stored ones.

    python tests/cases/reproduce.py [NAME…] [--paths N] [--seed S] [--json]

README.md in this folder describes the methods.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from methods.quadrature import by_quadrature, cva_per_bp
from methods.short_steps import by_short_steps
from methods.state_grid import by_state_grid
from methods.terms import Case

FOLDER = Path(__file__).parent
NAMES = sorted(file.name.split(".")[0] for file in FOLDER.glob("*.expected.json"))


def stored(name):
    return json.loads((FOLDER / f"{name}.expected.json").read_text())


def reproduce(name, paths, seed=0):
    """By the kind of method that the expected file names, and with its keys."""
    case, expected = Case(json.loads((FOLDER / f"{name}.json").read_text())), stored(name)
    if expected["source"] == "quadrature":
        return by_quadrature(case) | (cva_per_bp(case) if "cva_per_bp_hazard" in expected else {})
    if expected["source"] == "state grid":
        return by_state_grid(case)
    return by_short_steps(case, paths, seed)


def as_array(figure):
    return np.array(list(figure.values()) if isinstance(figure, dict) else figure)


def compare(name, found):
    expected = stored(name)
    print(f"{name} ({expected['source']})")
    for key in (key for key in expected if key in found and not key.endswith("_error")):
        old, new = as_array(expected[key]), as_array(found[key])
        gap, size = np.abs(new - old).max(), np.abs(old).max()
        figures = "largest gap" if old.ndim else f"stored {old:,.2f}, now {new:,.2f}, gap"
        print(f"  {key:<22}{figures} {gap:,.3f}" + (f", {gap / size:.1e}" if size > 1 else ""))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, every case")
    parser.add_argument("--paths", type=int, default=2**16, help="for the sampled cases")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true", help="print the new figures instead")
    given = parser.parse_args()
    if unknown := sorted(set(given.names) - set(NAMES)):
        parser.error(f"there is no case {unknown[0]}; choose from {', '.join(NAMES)}")
    if given.paths < 2 or given.seed < 0:
        parser.error("--paths must be at least 2, and --seed at least 0")
    for name in given.names or NAMES:
        found = reproduce(name, given.paths, given.seed)
        if given.json:
            print(json.dumps({"name": name} | found, default=np.ndarray.tolist))
        else:
            compare(name, found)


if __name__ == "__main__":
    main()
