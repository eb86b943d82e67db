"""Kernel calls that are recorded once, and then repeated for many blocks without Python.

What a block of paths needs varies with the book, so Python decides it. But threads that return to
Python between short kernels queue for its lock. A program is played by one kernel, which has none.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints, kernel
from gtfk_mc._operations.calls import Instruction, execute, prepared
from gtfk_mc._operations.operation import Kernel, Operation


class Call(NamedTuple):
    """`out` is an operation's. Without a function, it ends a loop of `turns`, or does nothing."""

    function: Kernel | None = None
    arguments: tuple[Any, ...] = ()
    out: Floats | None = None
    turns: int = 0
    length: int = 0


class Program:
    """Recorded kernels return nothing. They read the block in hand from `block[0]`.

    Inside a loop, they read the number of its turns so far from `turn[0]`.
    """

    def __init__(self) -> None:
        self.block, self.turn = np.zeros((2, 1), np.int64)
        self._calls: list[Call] = []
        self._scratch: dict[Hashable, Floats] = {}
        self._instructions = np.empty(0)
        # Instructions hold bare addresses, so this keeps what they point to.
        self._packed: list[Ints] = []

    def __len__(self) -> int:
        return len(self._calls)

    def record(self, function: Operation | Kernel, *arguments: Any) -> None:
        if isinstance(function, Operation):
            out = dict(zip(function.parameters, arguments, strict=True)).get("out")
            self._calls.append(Call(function.forward, arguments, out))
        else:
            self._calls.append(Call(function, arguments))

    def array(self, purpose: Hashable, *shape: int) -> Floats:
        """Rows of paths, which are used again whenever the same purpose comes up."""
        rows = math.prod(shape)
        if purpose not in self._scratch or len(self._scratch[purpose]) < rows:
            self._scratch[purpose] = np.empty((2 * rows, BLOCK))
        return self._scratch[purpose][:rows].reshape(*shape, BLOCK)

    def clear(self, array: Floats) -> Floats:
        self._calls.append(Call(_clear, (array.reshape(-1),)))
        return array

    @contextlib.contextmanager
    def loop(self, turns: int) -> Iterator[None]:
        """The calls recorded inside are played so many times. Loops do not nest."""
        first = len(self._calls)
        yield
        self._calls.append(Call(turns=turns, length=len(self._calls) - first))

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Calls recorded inside are not reversed. That concerns a `ReversibleProgram` alone."""
        yield

    def defer(self, adjoint: Callable[[Any], None], out: Floats) -> None:
        """Calls aside have filled `out`. A reversal would let `adjoint` record their adjoint."""

    def play(self, blocks: range, calls: slice = slice(None)) -> None:
        if len(self._instructions) != len(self._calls):
            self._assemble()
        if not execute(self._instructions[calls], self.block, self.turn, blocks.start, blocks.stop):
            # Path kernels raise nothing themselves, so an allocation failed.
            raise MemoryError

    def _assemble(self) -> None:
        nothing = 0, 0, np.empty(0, np.int64)
        found = [prepared(x.function, x.arguments) if x.function else nothing for x in self._calls]
        callers, functions, packed = zip(*found, strict=True)
        self._packed = list(packed)
        self._instructions = Instruction.array(
            caller=callers,
            function=functions,
            arguments=[each.ctypes.data for each in packed],
            turns=[call.turns for call in self._calls],
            length=[call.length for call in self._calls],
        ).view(np.ndarray)


@kernel
def _clear(values: Floats) -> None:
    """values[:] = 0, for a flat array."""
    for i in range(values.size):
        values[i] = 0.0
