"""The stored reference results, against the independent programs beside them."""

import subprocess
import sys

import numpy as np
import pytest
from reproduce import FOLDER, NAMES, as_array, reproduce, stored

# Shares of a figure, or of a profile's peak. They allow for the stored results' own errors.
ALLOWED = {"quadrature": 1e-4, "state grid": 5e-4}


@pytest.mark.parametrize("name", NAMES)
def test_reference(name):
    expected, found = stored(name), reproduce(name, 4096 if "daily" in name else 16_384)
    for key in {x for x in expected if not x.endswith("_error")} - {"source", "ore"}:
        wanted = as_array(expected[key])
        # Stored figures are rounded to a cent.
        allowed = 0.006 + ALLOWED.get(expected["source"], 0.0) * np.abs(wanted).max()
        if f"{key}_error" in found:
            allowed += 4.5 * found[f"{key}_error"] + 1e-4 * np.abs(wanted).max()
        assert (np.abs(as_array(found[key]) - wanted) <= allowed).all(), key


def test_the_script_runs_without_the_engine():
    script = [sys.executable, "-X", "importtime", FOLDER / "reproduce.py", "a_swap20y"]
    done = subprocess.run(script, capture_output=True, text=True, check=True)
    assert "stored 122,206.00, now 122,206.0" in done.stdout
    assert " gtfk" not in done.stderr
