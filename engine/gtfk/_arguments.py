"""Array arguments that broadcast together, and the groups of them that share one computation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_kernels.errors import InputError

METHODS = ("composed", "single", "pde")


def flattened(**arrays: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The common shape, and each array at that shape as a vector."""
    try:
        together = np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{', '.join(arrays)} do not broadcast: shapes {shapes}") from None
    return together[0].shape, [array.flatten() for array in together]


def shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])


def grouped(keys: Floats, among: Ints | None = None) -> Iterator[tuple[float, Ints]]:
    """Each distinct key, in rising order, with its positions."""
    positions = np.arange(keys.size) if among is None else among
    order = positions[np.argsort(keys[positions], kind="stable")]
    distinct, firsts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)
