"""Checks on the correlations between factors, and their matrices."""

import itertools
from collections.abc import Mapping

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, number
from gtfk_mc._basics.names import unknown

Correlations = Mapping[tuple[str, str], float]


def matrix_of(correlations: Correlations, names: list[str]) -> Floats:
    matrix = np.eye(len(names))
    for (i, first), (j, second) in itertools.permutations(enumerate(names), 2):
        if (first, second) in correlations:
            matrix[i, j] = matrix[j, i] = correlations[first, second]
    return matrix


def check_pairs(correlations: Correlations, is_random: Mapping[str, bool]) -> None:
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"a correlation is between two different factors, not {pair!r}")
        name = f"the correlation of {pair[0]} and {pair[1]}"
        if number(name, value, -1.0, 1.0) != correlations.get(pair[::-1], value):
            raise InputError(f"{name} is given twice, with different values: keep one")
        for factor in pair:
            if factor not in is_random:
                raise unknown("factor in a correlation,", factor, is_random)
            if value and not is_random[factor]:
                raise InputError(
                    f"{name} would have no effect, as {factor} is deterministic: "
                    "give that factor a model, or drop the correlation"
                )


def linked_groups(correlations: Correlations, common: list[str]) -> list[list[str]]:
    """The factors outside `common`, grouped by the correlations among them. One group is empty."""
    groups: dict[str, list[str]] = {}
    for pair in correlations:
        linked = [groups.setdefault(name, [name]) for name in pair if name not in common]
        if len(linked) == 2 and linked[0] is not linked[1]:
            smaller, larger = sorted(linked, key=len)
            larger += smaller
            groups |= dict.fromkeys(smaller, larger)
    return [[], *(group for name, group in groups.items() if name == group[0])]


def check_definite(correlations: Correlations, names: list[str], place: str = "") -> None:
    eigenvalues, vectors = np.linalg.eigh(matrix_of(correlations, names))
    if eigenvalues[0] < -1e-10:
        sizes = np.abs(vectors[:, 0])
        culprits = [names[k] for k in np.argsort(-sizes)[:6] if sizes[k] > 1e-8]
        raise InputError(
            f"the correlation matrix{place} is not positive semi-definite (its least eigenvalue "
            f"is {eigenvalues[0]:.3g}): review the pairs among {', '.join(sorted(culprits))}; "
            "those left out count as 0"
        )
