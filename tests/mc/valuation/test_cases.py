"""The comparison cases, against quadrature and brute-force results."""

import json
import subprocess
import sys

import numpy as np
import pytest

import run_case
from support import ROOT, TESTS, load_case

NAMES = sorted(file.name.split(".")[0] for file in (TESTS / "cases").glob("*.expected.json"))


@pytest.mark.parametrize("name", NAMES)
def test_case(name):
    case, expected = load_case(name)
    is_daily = "default_time" in case
    found = run_case.value_case(case, 2**18 if is_daily else 2**21)
    for figure in {"cva", "dva", "fca", "fba"} & set(expected):
        share = 0.003 if is_daily else 0.01 if name.startswith("c_") else 0.005
        allowed = max(share * expected[figure], 3 * found[f"{figure}_error"])
        assert found[figure] == pytest.approx(expected[figure], abs=allowed)
    for profile in () if is_daily else ("epe", "ene"):
        wanted = np.array(expected[f"{profile}_after_today"])
        assert np.abs(found[profile][1:] - wanted).max() < 0.01 * wanted.max()
    if "npv" in expected:
        # Options are held to 1e-6 of their notional.
        assert found["npv"] == pytest.approx(expected["npv"], abs=10 if name[0] in "df" else 0.011)
    elif "total_npv" in expected:
        assert sum(found["npv"].values()) == pytest.approx(expected["total_npv"], abs=0.011)


def test_the_script_prints_one_json_object():
    script, case = ROOT / "bench" / "run_case.py", TESTS / "cases" / "a_swap20y.json"
    printed = json.loads(subprocess.check_output([sys.executable, script, case, "--paths", "3000"]))
    assert printed["cva"] == pytest.approx(122206, abs=4 * printed["cva_error"])
    assert len(printed["epe"]) == len(printed["ene"]) == len(printed["pfe"]) == 81
    assert printed["cpu_seconds"]["total"] > 0
