import csv

import matplotlib.image
import pytest

from gtfk_mc._commands import cli
from support import reference_rows


def test_the_paper_command(tmp_path, capsys):
    cli.paper(tmp_path / "paper")
    assert "0.4628" in capsys.readouterr().out
    found = []
    for number in (1, 2, 3):
        found += csv.DictReader(
            (tmp_path / "paper" / f"table{number}.csv").read_text().splitlines()
        )
    for row, expected in zip(found, reference_rows("paper_tables.csv"), strict=True):
        assert round(float(row["single"]), 4) == float(row["paper_gtfk"]) == expected["paper_gtfk"]
        assert float(row["paper_pde"]) == expected["paper_pde"]
        assert [float(row["composed"]), float(row["pde"])] == pytest.approx(
            [expected["exact"]] * 2, abs=3e-10
        )
    pictures = [matplotlib.image.imread(file) for file in (tmp_path / "paper").glob("*.png")]
    assert len(pictures) == 4
    assert all((picture[..., 0] != picture[..., 2]).mean() > 0.005 for picture in pictures)
