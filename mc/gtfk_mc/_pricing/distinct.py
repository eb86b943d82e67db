"""Grouping the rows of a table of whole numbers."""

import numpy as np

from gtfk_kernels import Ints


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct set of values, in rising order, and each row's set."""
    keys, room = np.zeros(columns[0].size, np.int64), 1
    if not keys.size:
        return keys, keys
    for column in columns:
        least = column.min()
        size = int(column.max() - least) + 1
        if room * size >= 2**62:
            keys, room = np.unique(keys, return_inverse=True)[1], keys.size
        keys, room = keys * size + (column - least), room * size
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    return leaders, group
