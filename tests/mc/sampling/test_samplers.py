"""Sobol numbers, the Brownian bridge, and the honesty of standard errors."""

import numpy as np
import pytest
from scipy import special, stats

import run_case
from gtfk_kernels import BLOCK
from gtfk_mc._operations.program import Program
from gtfk_mc._sampling import sobol
from gtfk_mc._sampling.normals import FactorNormals, Sampler
from support import load_case


def test_direction_numbers_are_scipys():
    points = stats.qmc.Sobol(sobol.DIMENSIONS, scramble=False, bits=32).random(2**13)
    # In Gray code order, point 2ᵏ⁺¹ − 1 is the k-th direction number alone.
    expected = points[2 ** np.arange(1, 14) - 1].T
    bits = (sobol.directions()[:, :13, None] >> np.arange(32, dtype=np.uint32)) & 1
    np.testing.assert_array_equal(bits @ 0.5 ** np.arange(1, 33), expected)


def test_words_become_their_normal_quantiles():
    tail = np.geomspace(1, 2**31, 2044).astype(np.uint32)
    words = np.concatenate((tail, ~tail, np.array([0, 2**32 - 1] * 4, np.uint32)))
    values = words.copy().view(np.float32)
    sobol._to_normals(values)
    np.testing.assert_allclose(values, special.ndtri((words + 0.5) / 2**32), atol=1e-5)


def test_each_scrambling_keeps_one_point_in_each_box():
    keys, cells = sobol.scrambling_keys(3, 0, 2), []
    for dimension in range(2):
        out = np.empty(1024 * sobol.SCRAMBLINGS, np.float32)
        sobol.sobol_normals(sobol.directions()[dimension], keys[dimension], (0, -1), out)
        cells.append((32 * special.ndtr(out.astype(float))).astype(int))
    boxes = (32 * cells[0] + cells[1]).reshape(1024, -1)
    assert (np.sort(boxes, axis=0) == np.arange(1024)[:, None]).all()


@pytest.mark.parametrize("kind", ["sobol", "pseudo"])
def test_steps_take_independent_normals(kind):
    times = np.array([0, 1 / 365, 0.3, 0.5, 0.51, 2.2, 4, 9.5, 30, 70, 70.003])
    program, blocks = Program(), []
    normals = FactorNormals(program, Sampler(kind, 5), 4, times, 1).draw(range(4))
    for block in range(400):
        program.play(range(block, block + 1))
        blocks.append(normals[:4, :10].reshape(40, BLOCK).astype(float))
    z = np.hstack(blocks)
    error = z.shape[1] ** -0.5
    assert np.abs(z.mean(axis=1)).max() < 4 * error
    assert np.abs(np.cov(z) - np.eye(40)).max() < 5 * error
    assert np.abs((z**4).mean(axis=1) - 3).max() < 4 * 96**0.5 * error


def test_standard_errors_match_the_scatter_between_seeds():
    case, seeds, errors = load_case("w1_gaussian_rates_bk_credit")[0], 60, {}
    for sampler in ("sobol", "pseudo"):
        runs = [run_case.value_case(case, 16_384, seed=k, sampler=sampler) for k in range(seeds)]
        for figure in ("cva", "dva", "epe"):
            found, claimed = (
                np.array([np.ravel(run[name])[-20:][0] for run in runs])
                for name in (figure, f"{figure}_error")
            )
            errors[sampler, figure] = np.sqrt(np.mean(claimed**2))
            ratio = found.std(ddof=1) / errors[sampler, figure]
            assert ratio == pytest.approx(1, abs=3.5 / (2 * seeds) ** 0.5)
    assert errors["pseudo", "cva"] > 5 * errors["sobol", "cva"]
