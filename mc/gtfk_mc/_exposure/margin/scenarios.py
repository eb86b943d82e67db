"""Inner scenarios: ways through a margin period, from the states of paths at its start.

A scenario is a normal number for each risk. The risks are the factors' moves over the whole period,
and then the modes of each rate's bridge across it.
"""

from typing import NamedTuple

from gtfk_kernels import WIDTH, Floats, Ints, Lanes, inline
from gtfk_kernels.lanes import item, load


class Scenarios(NamedTuple):
    """Those of the row turn[0], in counts[row] batches that each fill a block's lanes.

    Batch b takes normals[picks[row, b]]. Its lanes go on from their own paths, or all from paths[b]
    if there are `paths`.
    """

    turn: Ints  # (1,)
    counts: Ints  # (row,)
    picks: Ints  # (row, batch), or one row that serves all
    paths: Ints  # (batch,) or empty
    normals: Floats  # (pick, risk, lane), or one set of lanes wide if all lanes are the same


@inline
def first_normal(scenarios: Scenarios, batch: int) -> int:
    """Where a batch's normals start, in risks."""
    pick = scenarios.picks[min(scenarios.turn[0], len(scenarios.picks) - 1), batch]
    return pick * scenarios.normals.shape[1]


@inline
def normal(scenarios: Scenarios, risk: int, i: int) -> Lanes:
    """`risk` counts on from a `first_normal`."""
    width = scenarios.normals.shape[2]
    return load(scenarios.normals, risk * width + (i & (width - 1)))


@inline
def is_still(scenarios: Scenarios, first: int, count: int) -> bool:
    """Whether so many risks are known to be 0 in every lane."""
    still = scenarios.normals.shape[2] == WIDTH
    for risk in range(first, first + count if still else first):
        still &= item(scenarios.normals, risk * WIDTH) == 0.0
    return still
