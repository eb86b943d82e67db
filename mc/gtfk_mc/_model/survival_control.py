"""A control for the noise that a party's intensity has of its own.

Its normal is z = z∥ + z⊥, where the other factors settle z∥. Let Q(i, j) be a rough chance of
default, by Euler steps on path i's z∥ and path j's z⊥. No other factor reads z⊥, so

    C(i) = Q(i, i) − the mean of Q(i, j), over 16 paths j of the same scrambling

has a mean of 0 given those factors. The survival S + C then has no bias, and about as little noise
as 16 intensities on each path would leave. Scramblings stay independent, and so errors honest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk import BlackKarasinski, Garch, Lattice
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Record, Records, inline, kernel
from gtfk_kernels.elementary import exp_of_single
from gtfk_kernels.lanes import at_most, if_less, load, magnitude, store, to_double, to_single
from gtfk_mc._model.bridge import mean_scales
from gtfk_mc._model.loadings import Loadings
from gtfk_mc._operations.bars import pass_back
from gtfk_mc._operations.operation import filling_operation
from gtfk_mc._sampling.sobol import SCRAMBLINGS

_PAIRS = BLOCK // SCRAMBLINGS


class RoughStep(Record):
    """y′ = (keep · y + pull) exp(u′ − u), with u′ = drift + memory · u + deviation · z.

    The intensity's integral is half_level × (y + y′).
    """

    keep: float
    pull: float
    drift: float
    memory: float
    deviation: float
    half_level: float


class SurvivalControl(NamedTuple):
    """The last of the streams in `loadings` is z⊥."""

    loadings: Loadings
    steps: Records  # (step,) RoughStep
    y0: float

    @classmethod
    def of(cls, lattice: Lattice, loadings: Loadings) -> "SurvivalControl | None":
        """None for a model that has no rough steps."""
        model, process, y0 = lattice.model.model, lattice.process, lattice.model.y0
        if not isinstance(model, BlackKarasinski | Garch):
            return None
        times = lattice.times[: loadings.kinds.size + 1]
        lengths, decays = np.diff(times), np.exp(-model.a * np.diff(times))
        deviations = process.sigma * mean_scales(process, times[:-1], times[1:]) * np.sqrt(lengths)
        terms: tuple[Any, ...]
        if isinstance(model, Garch):
            terms = decays, model.b * (1 - decays), -0.5 * deviations**2, 1.0, deviations
        else:
            drifts = (model.b - math.log(y0)) * (1 - decays)
            terms = 1.0, 0.0, drifts, decays, deviations * np.sqrt(decays)
        columns = (*terms, 0.5 * lengths * lattice.levels[: lengths.size])
        steps = RoughStep.array(**dict(zip(RoughStep.__annotations__, columns, strict=True)))
        return cls(loadings, steps, y0)


@inline
def _growths(control: SurvivalControl, k: int, normals: Any, parts: Any, out: Any) -> None:
    """Step the two `parts` of u, from z∥ and from z⊥, and put exp(u′ − u) of each in `out`."""
    step, (streams, weights, kinds) = control.steps[k], control.loadings
    for part in range(2):
        used = range(streams.size - 1, streams.size) if part else range(streams.size - 1)
        for i in range(0, BLOCK, WIDTH):
            u = load(parts, part * BLOCK + i)
            move = (step.memory - 1.0) * u + (0.0 if part else step.drift)
            for n in used:
                z = load(normals, (streams[n] * normals.shape[1] + k) * BLOCK + i)
                move += step.deviation * weights[kinds[k], n] * z
            store(parts, part * BLOCK + i, u + move)
            store(out, part * BLOCK + i, to_single(exp_of_single(move)))


@kernel
def fill_control(control: SurvivalControl, normals: Any, out: Floats) -> None:
    """out = C, of (node, path). `normals` are (stream, step, path)."""
    parts, growths = np.zeros((2, BLOCK), np.float32), np.empty((2, BLOCK), np.float32)
    states = np.full(_PAIRS * BLOCK, control.y0, np.float32)
    chances = np.zeros(_PAIRS * BLOCK, np.float32)
    out[0] = 0.0
    for k, step in enumerate(control.steps):
        _growths(control, k, normals, parts, growths)
        keep, pull, half_level = (
            np.float32(step.keep),
            np.float32(step.pull),
            np.float32(step.half_level),
        )
        for i in range(0, BLOCK, WIDTH):
            shared = load(growths, i)
            chance = whole = 0.0 * shared
            # A path's own pair comes last.
            for pair in range(_PAIRS):
                at, j = i * _PAIRS + pair * WIDTH, (i + (pair + 1) * SCRAMBLINGS) % BLOCK
                y, chance = load(states, at), load(chances, at)
                moved = at_most((keep * y + pull) * shared * load(growths, BLOCK + j), 1e20)
                decay = at_most(half_level * (y + moved), 1.0)
                chance += (1.0 - chance) * (decay - 0.5 * decay * decay)
                store(states, at, moved + 1e-30)
                store(chances, at, chance)
                whole += chance
            store(out, (k + 1) * BLOCK + i, to_double(chance - whole * (1 / _PAIRS)))


class Entries(NamedTuple):
    """Row r of a survival takes C[nodes[r]] + extra[r] (C[nodes[r]] − C[earlier[r]])."""

    nodes: Ints
    earlier: Ints
    extra: Floats

    @classmethod
    def on_nodes(cls, count: int) -> "Entries":
        return cls(np.arange(count), np.arange(count), np.zeros(count))

    @classmethod
    def of_split(cls, nodes: Ints) -> "Entries":
        """For the three rows a date of `split_defaults`. Both sides of a step take its change."""
        rows = np.arange(3 * nodes.size - 2)
        return cls(nodes[(rows + 2) // 3], nodes[rows // 3], 1.0 * (rows % 3 == 2))


@filling_operation
def add_control(entries: Entries, control: Floats, survival: Floats, out: Floats) -> None:
    """out = survival + its entries of C. All are (row, path)."""
    for row, node in enumerate(entries.nodes):
        earlier, extra = entries.earlier[row] * BLOCK, entries.extra[row]
        for i in range(0, BLOCK, WIDTH):
            now, at = load(control, node * BLOCK + i), row * BLOCK + i
            store(out, at, load(survival, at) + now + extra * (now - load(control, earlier + i)))


@add_control.adjoint
def _(survival: Floats, out: Floats, out_bar: Floats, survival_bar: Floats) -> None:
    """ō is that of the logarithms, as for any survival. C has a mean of 0, and so no risk."""
    for row in range(len(out)):
        for i in range(0, BLOCK, WIDTH):
            whole = load(out, row * BLOCK + i)
            share = if_less(0.0, magnitude(whole), load(survival, row * BLOCK + i) / whole, 0.0)
            pass_back(out_bar, row, i, share, survival_bar, row)
