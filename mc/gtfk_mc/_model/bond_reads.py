"""Zero-coupon bonds and survival probabilities on paths, outside any book."""

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import store
from gtfk_kernels.splines import AnyAxis, place_in, read, to_splines
from gtfk_mc._model.state_lines import AnyLattice


def bond_splines(lattice: AnyLattice, maturities: Floats, nodes: Ints) -> Floats:
    """Of P(t, T) on the nodes, as (maturity, node, state). A bond is 1 from its own date on."""
    times, logs = lattice.times[nodes], lattice.model.curve.log_value
    forwards = np.exp(logs(np.maximum(maturities[:, None], times)) - logs(times))
    bonds = lattice.bonds_on_nodes(maturities, nodes).swapaxes(0, 1) * forwards[:, :, None]
    return to_splines(bonds, lattice.grid.axis)


@kernel
def read_splines(axis: AnyAxis, nodes: Ints, splines: Floats, states: Floats, out: Floats) -> None:
    """out[row, path] = splines[row] at states[nodes[row], path]."""
    for row in range(nodes.size):
        for i in range(0, BLOCK, WIDTH):
            where = place_in(axis, states, nodes[row] * BLOCK + i)
            store(out, row * BLOCK + i, read(splines, row * axis.size, where))
