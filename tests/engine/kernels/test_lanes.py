"""The vector building blocks, against NumPy and published vectors."""

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from gtfk_kernels import BLOCK
from gtfk_kernels.elementary import exp, exp_of_single, from_whole, log
from gtfk_kernels.lanes import count_from, lane, load, store
from gtfk_kernels.splines import Axis, to_splines
from gtfk_mc._model.bond_reads import read_splines
from gtfk_mc._sampling.pseudo import draw_normals, philox


@numba.njit
def exp_and_log(x):
    out = np.empty((2, x.size))
    for i in range(0, x.size, 8):
        store(out, i, exp(load(x, i)))
        store(out, x.size + i, log(load(x, i)))
    return out


def test_exp_and_log_match_numpy():
    x = np.random.default_rng(0).uniform(-590, 690, 80_000)
    assert np.abs(exp_and_log(x)[0] / np.exp(x) - 1).max() < 1e-15
    y = np.exp(np.append(x, x / 1000))
    assert np.abs(exp_and_log(y)[1] / np.log(y) - 1).max() < 1e-15


@numba.njit
def single_exp(x):
    out = np.empty(x.size)
    for i in range(0, x.size, 8):
        store(out, i, exp_of_single(load(x, i)))
    return out


def test_the_exp_of_a_single_keeps_the_digits_of_its_argument():
    x = (np.geomspace(1e-9, 60, 4000) * np.array([[1], [-1]])).ravel().astype(np.float32)
    errors = np.abs(single_exp(x) / np.exp(x.astype(float)) - 1)
    np.testing.assert_array_less(errors, 3e-7 * np.abs(x) + 1e-15)


def test_exp_keeps_nan_and_underflows_to_zero():
    result = exp_and_log(np.array([np.nan, -700, -np.inf, 0, 1, 1, 1, 1]))[0]
    np.testing.assert_array_equal(result[:4], [np.nan, 0, 0, 1])


@numba.njit
def philox_words(a, b, c, d, key):
    words = philox(count_from(a), count_from(b), count_from(c), count_from(d), key)
    return [lane(from_whole(word), 0) for word in words]


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 4, -1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            0x299F31D0A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, expected):
    assert tuple(philox_words(*counter, key)) == expected


def test_normals_are_normal_and_uncorrelated():
    z = np.empty((2, 8, 2**17), np.float32)
    for stream in range(2):
        draw_normals(5, stream, np.array([0]), z[stream])
    rows = z.reshape(16, -1).astype(float)
    assert stats.kstest(rows.ravel(), "norm").pvalue > 1e-3
    assert np.mean(rows**4) == pytest.approx(3, abs=4 * np.sqrt(96 / rows.size))
    for series in (rows, rows**2, np.vstack((rows[:, 1:], rows[:, :-1]))):
        correlations = np.corrcoef(series) - np.eye(len(series))
        assert np.abs(correlations).max() < 4.5 / np.sqrt(rows.shape[1])


def test_a_normal_depends_on_its_path_number_alone():
    whole, part = np.empty((8, 64), np.float32), np.empty((4, 16), np.float32)
    draw_normals(5, 1, np.array([0]), whole)
    draw_normals(5, 1, np.array([2]), part)
    np.testing.assert_array_equal(part, whole[:4, 32:48])


def test_splines_match_scipy_and_are_level_beyond_the_grid():
    nodes = -2 + 0.1 * np.arange(40)
    x, out = np.linspace(-3, 3, BLOCK)[None], np.empty((1, BLOCK))
    read_splines(Axis(-2.0, 10.0, 40), np.zeros(1, int), to_splines(np.sin(nodes)[None]), x, out)
    expected = CubicSpline(nodes, np.sin(nodes), bc_type="natural")(x.clip(nodes[1], nodes[-3]))
    np.testing.assert_allclose(out, expected, atol=1e-13)
