"""An exchange rate that jumps by the share J when a name defaults.

It stays a martingale by drifting at −J h until then. So with the name's survival S on the path, it
is the rate without jumps times S^J, and from the default τ on, times (1 + J) S(τ)^J.
"""

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import if_less, load, splat, store
from gtfk_mc._operations.bars import add_to, bar_offset, pass_back
from gtfk_mc._operations.operation import filling_operation


@inline
def _lives(survival: Floats, barriers: Floats, node: int, i: int) -> Lanes:
    return if_less(load(barriers, i), load(survival, node * BLOCK + i), 1.0, 0.0)


@filling_operation
def scale_by_jump(
    jump: float, scale: float, survival: Floats, barriers: Floats, carry: Floats, out: Floats
) -> None:
    """out = scale · carry · S^J, while S is above the path's barrier. All are (node, path).

    After that, (1 + J) times the geometric mean of S^J over the step of the default.
    """
    for i in range(0, BLOCK, WIDTH):
        failed = before = splat(0.0)
        for node in range(len(out)):
            at = node * BLOCK + i
            now, lived = (
                jump * log(load(survival, at)),
                _lives(survival, barriers, max(node - 1, 0), i),
            )
            failed = if_less(0.5, lived, 0.5 * (before + now), failed)
            lives, before = _lives(survival, barriers, node, i), now
            factor = exp(if_less(0.5, lives, now, failed)) * (1.0 + jump * (1.0 - lives))
            store(out, at, scale * load(carry, at) * factor)


@scale_by_jump.adjoint
def _(
    jump: float,
    survival: Floats,
    barriers: Floats,
    out_bar: Floats,
    survival_bar: Floats,
    carry_bar: Floats,
) -> None:
    """All are derivatives to logarithms: the carry gets ō, and each S that counts J · ō."""
    for i in range(0, BLOCK, WIDTH):
        for node in range(len(survival)):
            pass_back(out_bar, node, i, splat(1.0), carry_bar, node)
            pass_back(
                out_bar, node, i, jump * _lives(survival, barriers, node, i), survival_bar, node
            )
        for column in range(len(out_bar) if survival_bar.size else 0):
            later = splat(0.0)
            for node in range(len(survival) - 1, 0, -1):
                dead = 1.0 - _lives(survival, barriers, node, i)
                later += dead * load(out_bar, bar_offset(out_bar, column, node, i))
                share = later * _lives(survival, barriers, node - 1, i)
                add_to(survival_bar, bar_offset(survival_bar, column, node, i), 0.5 * jump * share)
                add_to(
                    survival_bar, bar_offset(survival_bar, column, node - 1, i), 0.5 * jump * share
                )
                later -= share


@filling_operation
def take_parts(calls: Floats, closing: Floats, out: Floats) -> None:
    """out = the first half of `calls`, and the second half of `closing`. All are (row, path)."""
    for at in range(0, out.size // 2, WIDTH):
        store(out, at, load(calls, at))
        store(out, out.size // 2 + at, load(closing, out.size // 2 + at))


@take_parts.adjoint
def _(out_bar: Floats, calls_bar: Floats, closing_bar: Floats) -> None:
    """Each half of ō goes where it came from."""
    half = out_bar.shape[1] // 2
    for row in range(half):
        for i in range(0, BLOCK, WIDTH):
            pass_back(out_bar, row, i, splat(1.0), calls_bar, row)
            pass_back(out_bar, half + row, i, splat(1.0), closing_bar, half + row)
