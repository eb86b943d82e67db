"""Imports run one way, from the commands down to the mathematics."""

import re

from support import ROOT

LAYERS = [
    *("_basics", "_dates", "_market", "_sampling", "_tables", "_margin", "_book", "_trades"),
    *("_simulation", "_adjoint", "_results", "_valuation", "_risk", "_calibration"),
    *("_files", "_commands"),
]


def test_no_layer_imports_a_later_one():
    modules = list((ROOT / "mc" / "gtfk_mc").glob("*/**/*.py"))
    assert len(modules) > 100
    for module in modules:
        own = LAYERS.index(module.relative_to(ROOT / "mc" / "gtfk_mc").parts[0])
        used = re.findall(r"(?:from|import) gtfk_mc\.(\w+)", module.read_text())
        assert [layer for layer in used if LAYERS.index(layer) > own] == [], module
