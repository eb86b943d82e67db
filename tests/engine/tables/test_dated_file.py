"""The flat file of a dated table, from Python and from C."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gtfk
from gtfk import BondTable, DatedTable, FittedModel
from gtfk._tables.dated_file import _checksum
from support import CURVE

TIMES, TENORS = np.array([0, 0.25, 0.3, 1.5, 1.7]), np.array([0, 0.1, 1, 3])
TABLES = {
    "garch": lambda: BondTable.from_fitted(FittedModel.garch(CURVE, 0.1, 1), 5, outside="nan"),
    "clamped": lambda: BondTable.from_fitted(
        FittedModel.hull_white(CURVE, 0.03, 0.01), 5, outside="clamp"
    ),
    "bounded": lambda: BondTable(
        gtfk.Diffusion(lambda y: 0.5 * (0.04 - y), lambda y: 2 * y * (0.2 - y), domain=(0, 0.2)),
        0.04,
        5,
        outside="nan",
    ),
}


@pytest.fixture(scope="module", params=["cc -std=c99", "c++ -x c++"])
def reader(request, tmp_path_factory):
    compiler = request.param.split()
    if not shutil.which(compiler[0]):
        pytest.skip(f"there is no {compiler[0]}")
    program, source = (
        tmp_path_factory.mktemp("c") / "read",
        Path(__file__).with_name("read_table.c"),
    )
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-I", gtfk.get_include()]
    subprocess.run([*compiler, *flags, source, "-o", program, "-lm"], check=True)
    return lambda file, text="": subprocess.run(
        [program, file], input=text, capture_output=True, text=True
    )


@pytest.mark.parametrize("name", TABLES)
def test_c_reads_what_python_does(reader, name, tmp_path):
    made = TABLES[name]().on_dates(TIMES, TIMES[:, None] + TENORS)
    made.save(tmp_path / "table")
    dated, random = DatedTable.load(tmp_path / "table"), np.random.default_rng(0)
    spaced = np.geomspace if made.states[0] > 0 else np.linspace
    y = np.append(spaced(*made.states, 500), [-9, 1e300, np.nan])
    i, z = random.integers(0, TIMES.size, y.size), random.normal(size=y.size)
    lines = "".join(f"{a} {b!r} {c!r}\n" for a, b, c in zip(i, y.tolist(), z.tolist(), strict=True))
    printed = reader(tmp_path / "table", lines + "5 0.04 0\n").stdout
    *found, late = np.array([line.split() for line in printed.splitlines()], float)

    steps, known = np.full((2, y.size), np.nan), np.append(dated.has_steps, False)[i]
    steps[:, known] = dated.step(i[known], y[known], z[known])
    wanted = np.column_stack([made.bonds(i, y), dated.bonds(i, y), dated.rate(i, y), *steps])
    np.testing.assert_allclose(found, wanted, 1e-12, 1e-12)
    assert np.isnan(late).all()
    assert np.isnan(wanted[-3:, 0]).tolist() == [name != "clamped"] * 2 + [True]
    assert dated.has_steps.tolist() == [x and name != "bounded" for x in (True, True, False, True)]


def test_both_readers_refuse_a_damaged_file(reader, tmp_path):
    path = tmp_path / "table"
    TABLES["garch"]().on_dates([0, 0.25], [1, 2]).save(path)
    whole = path.read_bytes()

    def changed(at, code, value):
        """With a checksum that agrees, so that the other checks are reached."""
        fields = whole[:at] + struct.pack(code, value) + whole[at + 8 : -8]
        return fields + _checksum(fields)

    counts = [changed(at, "<Q", x) for at in range(16, 56, 8) for x in (2**61 + 2, 2**64 - 1, 99)]
    numbers = [changed(at, "<d", np.nan) for at in (*range(56, 160, 8), 400, len(whole) - 16)]
    numbers.append(whole[:2000] + bytes(800) + whole[2800:])
    for content in (b"a,b\n", whole[:100], whole[:-8], whole + bytes(8), *counts, *numbers):
        path.write_bytes(content)
        assert (reader(path).returncode, "damaged" in reader(path).stderr) == (1, True)
        with pytest.raises(gtfk.InputError, match="damaged"):
            DatedTable.load(path)
    path.write_bytes(changed(8, "<Q", 2))
    assert "newer format" in reader(path).stderr
    with pytest.raises(gtfk.InputError, match=r"format 2.*upgrade"):
        DatedTable.load(path)
    assert all("cannot be read" in reader(x).stderr for x in (tmp_path / "missing", tmp_path))
