"""Sums of relative bonds R(t, T) on the grid, read from the surface."""

from gtfk._lattice.surface import Surface, evaluate, locate
from gtfk_kernels import WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.lanes import at_least, load, store

# A coupon is capped at this multiple of its notional, past which its bond is lost in noise.
_MAX_GROWTH = 200.0


@inline
def _is_known(surface: Surface, reach: float, t: float, maturity: float) -> bool:
    return 0 <= t <= maturity + 1e-9 and maturity <= min(t + reach, surface.edges[-1]) + 1e-6


@kernel
def add_bonds(
    surface: Surface,
    reach: float,
    t: Floats,
    maturities: Floats,
    amounts: Floats,
    rows: Ints,
    sums: Floats,
) -> bool:
    """sums[rows[k]] += amounts[k] · R(t[k], maturities[k]). `sums` is (row, state).

    False if a term is out of bounds.
    """
    size = sums.shape[1]
    for k in range(t.size):
        if not (0 <= rows[k] < len(sums) and _is_known(surface, reach, t[k], maturities[k])):
            return False
        block, u, v = locate(surface, t[k], maturities[k])
        for i in range(0, size, WIDTH):
            at, bond = rows[k] * size + i, evaluate(surface.blocks, block, u, v, i)
            store(sums, at, load(sums, at) + amounts[k] * bond)
    return True


@kernel
def add_coupons(
    surface: Surface,
    reach: float,
    t: Floats,
    starts: Floats,
    ends: Floats,
    amounts: Floats,
    rows: Ints,
    sums: Floats,
) -> bool:
    """sums[rows[k]] += amounts[k] · (R(t[k], starts[k])/R(t[k], ends[k]) − 1), as `add_bonds`."""
    size = sums.shape[1]
    for k in range(t.size):
        known = _is_known(surface, reach, t[k], starts[k]) and 0 <= rows[k] < len(sums)
        if not (known and _is_known(surface, reach, t[k], ends[k])):
            return False
        near, u, near_time = locate(surface, t[k], starts[k])
        far, _, far_time = locate(surface, t[k], ends[k])
        for i in range(0, size, WIDTH):
            opening = at_least(evaluate(surface.blocks, near, u, near_time, i), 1e-30)
            closing = evaluate(surface.blocks, far, u, far_time, i)
            growth = opening / at_least(closing, opening * (1 / _MAX_GROWTH))
            at = rows[k] * size + i
            store(sums, at, load(sums, at) + amounts[k] * (growth - 1.0))
    return True
