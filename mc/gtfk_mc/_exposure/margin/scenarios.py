"""Ways through a margin period, from the states of paths at its start.

A way is a normal number for each risk. The risks are the factors' moves over the whole period, and
then the modes of each rate's bridge across it.
"""

from typing import NamedTuple

from gtfk_kernels import WIDTH, Floats, Ints, Lanes, inline
from gtfk_kernels.lanes import item, load, splat


class Scenarios(NamedTuple):
    """Those of the row turn[0], in counts[row] batches that each fill a block's lanes.

    Batch b takes normals[picks[row, b]], indexed [risk, lane]. Its lanes go on from their own
    paths, or all from paths[b] if there are `paths`. One row of picks serves all rows, and normals
    that are one set of lanes wide are the same in every lane.
    """

    turn: Ints
    counts: Ints
    picks: Ints
    paths: Ints
    normals: Floats


@inline
def batch_of(ways: Scenarios, batch: int) -> tuple[int, int]:
    """Its pick, and its path or −1."""
    pick = ways.picks[min(ways.turn[0], len(ways.picks) - 1), batch]
    return pick, ways.paths[batch] if ways.paths.size else -1


@inline
def normal(ways: Scenarios, pick: int, risk: int, i: int) -> Lanes:
    _, risks, width = ways.normals.shape
    return load(ways.normals, (pick * risks + risk) * width + (i & (width - 1)))


@inline
def is_still(ways: Scenarios, pick: int, first: int, stop: int) -> bool:
    """Whether the risks in that range are known to be 0 in every lane."""
    still = ways.normals.shape[2] == WIDTH
    for risk in range(first, stop):
        still &= ways.normals[pick, risk, 0] == 0.0
    return still


@inline
def of_path(array: Floats, at: int, i: int, path: int) -> Lanes:
    """From the row of paths that starts `at` there."""
    return load(array, at + i) if path < 0 else splat(item(array, at + path))
