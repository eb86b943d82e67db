"""The few shapes of a rate's path inside a margin period that its fixings and exercises feel."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._exposure.margin.motion import Motion
from gtfk_mc._model.state_lines import StateLine
from gtfk_mc._pricing.table_builder import TableBuilder

# A further day gets a mode if it has this share of the first one's variance left.
_WORTH_A_MODE = 0.01
# Over more days than this, the rate's level moves enough to scale what any of its modes does.
_SHORT_PERIOD = 21


class Modes(NamedTuple):
    """blends[mode, row] are normals, independent of each other and of the period's end, or 0.

    Events whose size depends on the path get a mode for each of their days, the largest first. All
    others and the overnight interest get one between them, which leaves none of their sum's
    variance out. A mode is `paired` on a row where its effect turns on the rate's end.
    """

    motion: Motion
    blends: Floats
    paired: Flags

    @classmethod
    def of(
        cls,
        builder: TableBuilder,
        line: StateLine,
        motion: Motion,
        growths: Floats,
        notionals: Floats,
        calls: Ints,
    ) -> "Modes":
        """`growths` are those of the rate's law, and `calls` are days from today.

        `notionals` are the accounts' daily ones, by [row, day].
        """
        period, at, growths = motion.noise.shape[1], line.origin, growths[:, line.nodes]
        net, lone, kinks = _daily_sizes(builder, line, calls[:, None] + np.arange(period + 1))
        if growths.size:
            net = (
                net + notionals * (growths[:, at + 1] - growths[:, at - 1])[:, None] / motion.memory
            )
        blends, rows = [motion.end], np.arange(calls.size)
        left = lone**2 * (motion.variances - motion.shape(motion.end) ** 2)
        least = _WORTH_A_MODE * left.max(axis=1)
        for _ in range(period - 1):
            day, weights = left.argmax(axis=1), np.zeros(net.shape)
            weights[rows, day] = (left[rows, day] > least) & (least > 0)
            if not weights.any():
                break
            blends.append(_new_part(motion.blend(weights), blends))
            left -= (lone * motion.shape(blends[-1])) ** 2
        modes = np.array([*blends[1:], _new_part(motion.blend(net), blends)])

        used = np.count_nonzero(modes, axis=2) > 0
        paired = np.full(used.shape, period > _SHORT_PERIOD)
        paired[:-1] |= kinks[:, 1:-1].any(axis=1)
        return cls(motion, modes[used.any(axis=1)], (used & paired)[used.any(axis=1)])


def _daily_sizes(builder: TableBuilder, line: StateLine, days: Ints) -> list[Any]:
    """The net slope of the sure events, the gross slope of the others, and the count of kinks."""
    (events, times, shares), at, table = builder.samples, line.origin, builder.table
    payoffs = table.payoffs[:, line.nodes]
    slopes = (payoffs[:, at + 1] - payoffs[:, at - 1]) * table.events.sign
    sampled = table.events[events]
    optional = sampled.floor > -np.inf
    sizes, sure = shares * slopes[events], ~optional & (sampled.condition_slot == 0)
    return [
        np.bincount(np.rint(365 * times).astype(np.int64), weights, days.max() + 1)[days]
        for weights in (sizes * sure, np.abs(sizes) * ~sure, optional)
    ]


def _new_part(blend: Floats, earlier: list[Floats]) -> Floats:
    """What the `earlier` ones leave of it, as a normal. It is 0 on rows with nothing left."""
    whole = (blend**2).sum(axis=1, keepdims=True)
    for each in earlier:
        blend = blend - each * (blend * each).sum(axis=1, keepdims=True)
    variance = (blend**2).sum(axis=1, keepdims=True)
    kept = variance > np.maximum(1e-6 * whole, 1e-200)
    return blend * kept / np.sqrt(np.where(kept, variance, 1.0))
