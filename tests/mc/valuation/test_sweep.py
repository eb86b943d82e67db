"""The first cases of bench/sweep.py, which take in every kind of comparison."""

import pytest

import sweep


@pytest.mark.parametrize("number", range(20))
def test_a_random_case_is_right_and_not_refused(number):
    case = sweep.run(number)
    assert sweep.failures(case) == []
    assert case.comparisons
