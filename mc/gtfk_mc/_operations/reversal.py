"""A program that reverses itself: it records its operations' adjoints, last to first."""

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats
from gtfk_mc._operations.bars import GROUP
from gtfk_mc._operations.operation import Kernel, Operation
from gtfk_mc._operations.program import Call, Program
from gtfk_mc._operations.traced import MissingAdjointError


class ReversibleProgram(Program):
    """It differentiates so many figures, its `columns`, to the arrays declared as parameters.

    An array of paths that an operation writes gets an adjoint of (column, row, path), which is 0
    between blocks. A parameter's adjoint adds up over the paths until it is taken.
    """

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.columns = columns
        # What a reversal will do, or None outside one.
        self._log: list[Callable[[], object]] | None = None
        # By identity: each array or workspace, with its adjoint.
        self._bars: dict[int, tuple[Any, Any]] = {}
        self._active: set[int] = set()
        self._parameters: dict[Hashable, tuple[Floats, bool]] = {}

    def parameter(self, key: Hashable, array: Floats, is_splines: bool = False) -> None:
        """Splines have an adjoint for each coefficient; any other array has one for each row."""
        groups = -(-self.columns // GROUP)
        shape = (groups, array.size, GROUP) if is_splines else (self.columns, len(array), WIDTH)
        self._activate(array, shape)
        self._parameters[key] = array, is_splines

    def constant(self, array: Floats) -> None:
        """Its adjoint is not wanted, which saves the kernels work."""
        self._bars[id(array)] = array, np.zeros((self.columns, 0, WIDTH))

    def take(self) -> dict[Hashable, Floats]:
        """The parameters' adjoints, with the columns last. They start again from 0."""
        taken = {}
        for key, (array, is_splines) in self._parameters.items():
            taken[key] = by_entry(self.bar(array), array, is_splines, self.columns).copy()
            self.bar(array).fill(0.0)
        return taken

    def bar(self, value: Any, kind: Any = None) -> Any:
        """An array's adjoint; or that of a named tuple, as the `kind` of its annotation."""
        if id(value) in self._bars:
            return self._bars[id(value)][1]
        if isinstance(value, np.ndarray):
            if value.size:
                raise MissingAdjointError("an array is neither a parameter nor made from one")
            return np.zeros((self.columns, 0, BLOCK))
        if hasattr(kind, "zero"):
            self._bars[id(value)] = value, kind.zero(value, self.columns)
            return self.bar(value)
        return kind(*(self.bar(getattr(value, field)) for field in kind._fields))

    @contextlib.contextmanager
    def reversing(self) -> Iterator[None]:
        """The operations recorded inside are followed by their adjoints."""
        outer, log = self._log, list[Callable[[], object]]()
        self._log = log
        yield
        self._log = None
        for record_adjoint in reversed(log):
            record_adjoint()
        self._log = outer

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        outer = self._log, self._scratch
        self._log, self._scratch = None, {}
        yield
        self._log, self._scratch = outer

    def record(self, function: Operation | Kernel, *arguments: Any) -> None:
        super().record(function, *arguments)
        if self._log is None:
            return
        if isinstance(function, Operation) and function.reverse:
            if (out := self._calls[-1].out) is not None:
                self._activate(out)
            self._log.append(partial(self.record_adjoint, function, *arguments))
        elif not self._active.isdisjoint(_buffers(arguments)):
            name = getattr(function, "name", None) or function.__name__  # type: ignore[union-attr]
            raise MissingAdjointError(f"{name} has no adjoint, so its result would have no risk")

    def defer(self, adjoint: Callable[[Any], None], out: Floats) -> None:
        if self._log is not None:
            self._activate(out)
            self._log += [partial(self.clear, self.bar(out)), partial(adjoint, self)]

    def record_adjoint(self, function: Operation, *arguments: Any) -> None:
        named = dict(zip(function.parameters, arguments, strict=True))
        taken = (
            named[name] if name in named else self.bar(named[name.removesuffix("_bar")], kind)
            for name, kind in function.reverse_parameters.items()
        )
        self._calls.append(Call(function.reverse, tuple(taken)))
        if function.fills:
            self.clear(self.bar(named["out"]))

    def array(self, purpose: Hashable, *shape: int) -> Floats:
        """An adjoint may read what its operation read, so nothing is overwritten until then."""
        return super().array(purpose, *shape) if self._log is None else np.zeros((*shape, BLOCK))

    def drop_unread(self, first: int = 0, needless: Iterable[Operation] = ()) -> None:
        """From the `first` on, drop the operations whose results no later call reads or needs."""
        read, dropped = set[int](), [each.forward for each in needless]
        for k, call in reversed(list(enumerate(self._calls[first:], first))):
            if call.function in dropped:
                self._calls[k] = Call()
            elif call.out is None or not read.isdisjoint(_buffers(call.out)):
                read.update(_buffers(call.arguments))
            else:
                self._calls[k] = Call()

    def _activate(self, array: Floats, shape: tuple[int, ...] = ()) -> None:
        if id(array) not in self._bars:
            bar = np.zeros(shape or (self.columns, array.size // BLOCK, BLOCK))
            self._bars[id(array)] = array, bar
            self._active.update(_buffers(array))


def by_entry(bar: Floats, array: Floats, is_splines: bool, columns: int) -> Floats:
    """A parameter's adjoint in the shape of its array, with the columns last."""
    if not is_splines:
        return bar.sum(axis=2).T
    return (bar[0] if len(bar) == 1 else np.hstack(list(bar)))[:, :columns].reshape(
        *array.shape, columns
    )


def _buffers(value: Any) -> Iterator[int]:
    """The identities of the arrays that own the memory of all arrays in a value."""
    if isinstance(value, tuple):
        for each in value:
            yield from _buffers(each)
    elif isinstance(value, np.ndarray) and value.size:
        yield from _buffers(value.base) if isinstance(value.base, np.ndarray) else [id(value)]
