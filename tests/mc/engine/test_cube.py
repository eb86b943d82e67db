"""The cube on disk, the PFE that needs none, and runs to a wanted error."""

import json

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, HAZARDS, market, swap

RATES, CREDIT = (gtfk.FittedModel.black_karasinski(each, 0.1, 0.5) for each in (CURVE, HAZARDS))
WORLD = market(RATES, CREDIT, correlations={("IR:EUR", "CR:A"): 0.5})
BOOK = [
    mc.NettingSet("margined", "A", [swap("1")], mc.Csa(threshold=2e4, initial_margin_quantile=0.6)),
    mc.NettingSet("short", "A", [swap("2", end="3Y", side="receiver")]),
]


@pytest.mark.parametrize("quantile", [0.6, 0.95, 0.999])
def test_the_cube_gives_the_profiles_and_bounds_the_pfe(tmp_path, quantile):
    options = {"paths": 20_001, "dates": "6M", "pfe_quantile": quantile}
    result = mc.xva(WORLD, BOOK, cube=tmp_path, **options)
    assert result.to_dict() == mc.xva(WORLD, BOOK, **options).to_dict()
    index = json.loads((tmp_path / "cube.json").read_text())
    assert index["dates"] == result.to_dict()["dates"]
    for name, cube in zip(index["netting_sets"], np.load(tmp_path / "cube.npy"), strict=True):
        part, exposure = result.netting_sets[name], cube["exposure"][:, 1:].astype(float)
        np.testing.assert_allclose(cube["value"][:, 0], part.npv, rtol=1e-5)
        epe = (exposure * cube["discount"][:, 1:]).mean(axis=0)
        np.testing.assert_allclose(epe, part.epe[1:], rtol=1e-6)
        exact = np.quantile(exposure, quantile, axis=0, method="inverted_cdf")
        pilot = cube["value"][:512, 1:]
        centre = np.quantile(exposure[:512], quantile, axis=0, method="higher")
        bound = np.ptp(pilot, axis=0) / 3200 + np.abs(exact - centre) / 64 + 1e-6 * exact
        assert (np.abs(part.pfe[1:] - exact) <= bound).all()


def test_a_cube_that_cannot_be_finished_leaves_no_file(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mc.xva(WORLD, BOOK, cube=tmp_path, progress=interrupt)
    with pytest.raises(gtfk.InputError, match=r"the cube would take [\d,.]+ GB"):
        mc.xva(WORLD, BOOK, cube=tmp_path, paths=2**32 - 1, dates="1D")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("sampler", "target"), [("sobol", 5e-4), ("pseudo", 3e-3)])
def test_paths_rise_until_the_error_is_met(sampler, target):
    terms = WORLD, mc.NettingSet("set", "A", [swap()])
    options = {"dates": "6M", "sampler": sampler}
    result = mc.xva(*terms, paths=1024, target_error=target, **options)
    assert target / 4 < result.cva_error / result.cva <= target
    assert result.to_dict() == mc.xva(*terms, paths=result.paths, **options).to_dict()


def test_a_target_out_of_reach_gets_a_warning(command, demo, caplog):
    printed = command("xva", demo, "--target-error", 1e-7, "--max-paths", 3000)
    assert "3,000 paths" in printed
    assert "times target_error: raise max_paths" in caplog.text
