"""A few scenarios that are the same for all paths, and the quadratic through their values.

One moves nothing. Each risk is moved to its quantile on either side, at the corners with its
`partner` if the two act together. A rate with options on it is also moved to further shock
levels, which serve only the error indicator. Moves are in units of that quantile.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Flags, Floats, Ints, Record, Records, inline, kernel
from gtfk_kernels.lanes import if_less, load, splat, store
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._operations.bars import add_to

# The quadratic's terms: in a risk, in its square, and in its product with its partner.
ODD, EVEN, CROSS = range(3)


class Risks(NamedTuple):
    """By [row, risk]: whether it moves the value or is `paired`, and its 0, 1 or 3 shock levels.

    The first `factors` risks are factors, and the rest are modes. `correlations` are by row too.
    """

    factors: int
    correlations: Floats
    partners: Ints
    live: Flags
    paired: Flags
    shock_levels: Ints


class Layout(Record):
    """A risk's `count` batches from the `first` on, and two more for each of its shock levels."""

    first: int
    count: int
    first_level: int
    levels: int


class Probes(NamedTuple):
    """A shock level is a move to ± its one of the `levels`.

    The first `fitted` batches of a row make the quadratic, and `counts` take in the shock levels.
    """

    layout: Records  # (row, risk) Layout
    partners: Ints
    correlations: Floats
    factors: int
    deviations: float
    levels: Floats
    fitted: Ints
    counts: Ints
    picks: Ints
    normals: Floats

    @classmethod
    def of(cls, risks: Risks, quantile: float) -> "Probes":
        z, size = NormalDist().inv_cdf(quantile), risks.partners.size
        # Past the outermost level lies a tenth of the tail.
        levels = np.array([NormalDist().inv_cdf(1 - (1 - quantile) / 10) / z, 1 / 3, 2 / 3])
        paired = risks.live & risks.paired & risks.live[:, risks.partners]
        shocks, unit = risks.shock_levels * risks.live, np.eye(size)

        # By pick: its move, and the rows that take it. Each risk's picks follow one another.
        picks = [(np.zeros(size), np.ones(len(shocks), bool))]
        for risk, (move, partner) in enumerate(zip(unit, unit[risks.partners], strict=True)):
            alone = risks.live[:, risk] & ~paired[:, risk]
            picks += [(side * move, alone) for side in (1, -1)]
            picks += [(a * partner + b * move, paired[:, risk]) for a in (1, -1) for b in (1, -1)]
        for risk, move in enumerate(unit):
            for k, level in enumerate(levels):
                picks += [(side * level * move, shocks[:, risk] > k) for side in (1, -1)]
        moves, taken = map(np.array, zip(*(each for each in picks if each[1].any()), strict=True))
        counts = taken.sum(axis=0)

        sizes = np.hstack((2 * risks.live + 2 * paired, 2 * shocks))
        firsts = 1 + np.cumsum(sizes, axis=1) - sizes
        layout = Layout.array(
            first=firsts[:, :size].ravel(),
            count=sizes[:, :size].ravel(),
            first_level=firsts[:, size:].ravel(),
            levels=shocks.ravel(),
        )
        return cls(
            layout.reshape(-1, size),
            risks.partners,
            risks.correlations,
            risks.factors,
            z,
            levels,
            firsts[:, size].copy(),
            counts,
            np.argsort(~taken.T, axis=1, kind="stable")[:, : counts.max()].copy(),
            np.repeat(z * moves[:, :, None], WIDTH, axis=2),
        )

    def scenarios(self, turn: Ints, with_levels: bool) -> Scenarios:
        counts = self.counts if with_levels else self.fitted
        return Scenarios(turn, counts, self.picks, counts[:0], self.normals)


@inline
def fit_quadratic(probes: Probes, row: int, values: Floats, i: int, terms: Floats) -> None:
    """Fill terms[kind, risk, lane] for the row's live risks, at the lanes from i on.

    With v± the values at ±1: odd = (v₊ − v₋)/2, and even = (v₊ + v₋)/2 − v₀. Four corners give the
    cross term too.
    """
    layer = terms.shape[1] * WIDTH
    for risk in range(terms.shape[1]):
        at, count = probes.layout[row, risk].first * BLOCK + i, probes.layout[row, risk].count
        if not count:
            continue
        a, b = load(values, at), load(values, at + BLOCK)
        odd, even, cross = 0.5 * (a - b), 0.5 * (a + b) - load(values, i), splat(0.0)
        if count == 4:
            c, d = load(values, at + 2 * BLOCK), load(values, at + 3 * BLOCK)
            beside = probes.layout[row, probes.partners[risk]].first * BLOCK + i
            level = 0.5 * (load(values, beside) + load(values, beside + BLOCK))
            odd, cross = 0.25 * (a - b + c - d), 0.25 * (a - b - c + d)
            even = 0.25 * (a + b + c + d) - level
        store(terms, ODD * layer + risk * WIDTH, odd)
        store(terms, EVEN * layer + risk * WIDTH, even)
        store(terms, CROSS * layer + risk * WIDTH, cross)


class Margins(NamedTuple):
    """amounts[side, row, path] are what we receive and what we post.

    Each is the value's move at points[2·row + side], by [risk, path]. That is in units of the
    quantile on the quadratic, or a scenario's normals where a path is `sampled`. Points are kept
    only if something reads them. `counts` are 2 on a row with a sampled path, and else 0.
    """

    amounts: Floats
    points: Floats
    sampled: Floats
    counts: Ints


@kernel
def weigh_scenarios(
    probes: Probes, turn: Ints, found: Margins, weights: Floats, chosen: Floats
) -> None:
    """Each side's derivatives to the values of the probes, and of the two sampled scenarios.

    Both are indexed [side, batch, path]. The point is the quadratic's best, so its own move has no
    effect. The margin is the sum of the weights times the moves.
    """
    row, (_, rows, _), risks = turn[0], found.amounts.shape, probes.partners.size
    spread = 1.0 / probes.deviations**2
    for side in range(2):
        of_side, sign = weights[side], 1.0 - 2.0 * side
        for i in range(0, BLOCK, WIDTH):
            held = if_less(0.0, load(found.amounts, (side * rows + row) * BLOCK + i), sign, 0.0)
            sampled = held * load(found.sampled, row * BLOCK + i)
            store(chosen, 3 * side * BLOCK + i, sampled)
            store(chosen, (side + 1) * BLOCK + i, splat(0.0))
            held, point = held - sampled, (2 * row + side) * risks * BLOCK + i
            store(of_side, i, held)
            for risk in range(risks):
                first, count = probes.layout[row, risk].first, probes.layout[row, risk].count
                if not count:
                    continue
                y, at = load(found.points, point + risk * BLOCK), first * BLOCK + i
                odd, even = held * y / count, held * ((1.0 - spread) * y * y + spread) / count
                cross = splat(0.0)
                if count == 4:
                    partner = probes.partners[risk]
                    cross = (1.0 - spread) * y * load(found.points, point + partner * BLOCK)
                    cross = 0.25 * held * (cross + spread * probes.correlations[row, risk, partner])
                    store(of_side, at + 2 * BLOCK, even + odd - cross)
                    store(of_side, at + 3 * BLOCK, even - odd + cross)
                    beside = probes.layout[row, partner].first * BLOCK + i
                    add_to(of_side, beside, -2.0 * even)
                    add_to(of_side, beside + BLOCK, -2.0 * even)
                else:
                    add_to(of_side, i, -2.0 * even)
                store(of_side, at, even + odd + cross)
                store(of_side, at + BLOCK, even - odd - cross)
