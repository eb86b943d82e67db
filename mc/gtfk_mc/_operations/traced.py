"""Arrays that know how they were made, so that the building of tables can be run backward.

Tables are built once, by ordinary code on these. While risk is wanted, each operation also leaves
its adjoint on a tape. NumPy's own functions refuse them, so that no risk is lost by oversight.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_kernels.splines import AnyAxis, to_splines, transposed_splines
from gtfk_kernels.sums import add_rows, dots


class MissingAdjointError(NotImplementedError):
    """A step of a valuation cannot be reversed. It is a fault of the code, and not of an input."""


class Tape(list[Callable[[], None]]):
    """Adjoints in the order of their operations. Set the number of `columns` before unwinding."""

    columns: int

    def unwind(self) -> None:
        while self:
            self.pop()()


class Traced:
    """An array whose adjoint `bar` has a further axis of columns. Without a tape it is constant."""

    __slots__ = "bar", "tape", "value"
    __array_ufunc__ = None

    def __init__(self, value: Floats, tape: Tape | None = None) -> None:
        self.value, self.tape = value, tape
        self.bar: Floats | None = None

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise MissingAdjointError("NumPy would drop this array's risk: use a traced operation")

    def add_bar(self, bar: Floats) -> None:
        """Broadcast axes are summed. `bar` is handed over, and may be changed afterwards."""
        if self.tape is None:
            return
        if bar.shape[:-1] != (shape := self.value.shape):
            extra = bar.ndim - 1 - len(shape)
            axes = [k for k, size in enumerate([0] * extra + list(shape)) if size != bar.shape[k]]
            bar = bar.sum(axis=(*{*range(extra), *axes},)).reshape(*shape, -1)
        if self.bar is None:
            self.bar = np.ascontiguousarray(bar)
        else:
            self.bar += bar

    def whole_bar(self) -> Floats:
        assert self.tape is not None
        if self.bar is None:
            self.bar = np.zeros((*self.value.shape, self.tape.columns))
        return self.bar

    def add_at(self, rows: Any, part: "Traced") -> None:
        """self[rows] += part, for distinct rows. Nothing may have read the array yet."""
        self.value[rows] += part.value
        if part.tape is not None:
            self.tape = part.tape
            self.tape.append(
                lambda: part.add_bar(np.require(self.whole_bar()[rows], requirements="O"))
            )

    def __getitem__(self, index: Any) -> "Traced":
        def adjoint(bar: Floats) -> None:
            if isinstance(index, np.ndarray):
                rows = np.arange(len(self.value))[index]
                if np.array_equal(rows, np.arange(len(self.value))):
                    self.add_bar(bar)
                else:
                    add_rows(rows, bar, self.whole_bar())
            else:
                self.whole_bar()[index] += bar

        return derived(self.value[index], adjoint, self)

    def reshape(self, *shape: int) -> "Traced":
        def adjoint(bar: Floats) -> None:
            self.add_bar(bar.reshape(*self.value.shape, bar.shape[-1]))

        return derived(self.value.reshape(shape), adjoint, self)

    def __add__(self, other: Any) -> "Traced":
        other = traced(other)
        return _elementwise(self.value + other.value, (self, 1.0), (other, 1.0))

    def __sub__(self, other: Any) -> "Traced":
        other = traced(other)
        return _elementwise(self.value - other.value, (self, 1.0), (other, -1.0))

    def __mul__(self, other: Any) -> "Traced":
        other = traced(other)
        return _elementwise(self.value * other.value, (self, other.value), (other, self.value))

    def __rsub__(self, other: Any) -> "Traced":
        return traced(other) - self

    def __neg__(self) -> "Traced":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


def traced(value: Any) -> Traced:
    return value if isinstance(value, Traced) else Traced(value)


def derived(value: Floats, adjoint: Callable[[Floats], object], *inputs: Any) -> Traced:
    """An operation's result. `adjoint` takes its bar, and adds to those of the inputs."""
    tapes = [each.tape for each in inputs if each.tape is not None]
    if not tapes:
        return Traced(value)
    result = Traced(value, tapes[0])

    def reverse() -> None:
        bar, result.bar = result.bar, None
        if bar is not None and bar.size:
            adjoint(bar)

    tapes[0].append(reverse)
    return result


def _elementwise(value: Floats, *derivatives: tuple[Traced, Any]) -> Traced:
    """From each input, with the value's derivative to it."""

    def adjoint(bar: Floats) -> None:
        # Adjoints are large, so none is copied that need not be: the last input takes this one.
        inputs = sorted(
            (x for x in derivatives if x[0].tape is not None), key=lambda x: np.size(x[0].value)
        )
        for k, (each, derivative) in enumerate(inputs, 1):
            if value.ndim == 2 and each.value.shape == (len(value), 1) != value.shape:
                by_row = np.array(np.broadcast_to(derivative, value.shape), float, order="C")
                each.add_bar(dots(by_row, np.arange(len(value)), bar)[:, None])
            elif k < len(inputs) or np.ndim(derivative) or derivative != 1:
                out = bar if k == len(inputs) else None
                each.add_bar(np.multiply(bar, np.asarray(derivative)[..., None], out=out))
            else:
                each.add_bar(bar)

    return derived(value, adjoint, *[each for each, _ in derivatives])


def mapped(argument: Traced, value: Floats, slope: Floats) -> Traced:
    """A function of each entry, from its value and its slope there."""
    return _elementwise(value, (argument, slope))


def exp(logs: Traced) -> Traced:
    value = np.exp(logs.value)
    return mapped(logs, value, value)


def gradient(values: Traced) -> Traced:
    """Central differences along the second axis, and one-sided ones at its ends."""

    def adjoint(bar: Floats) -> None:
        bar[:, 1:-1] *= 0.5
        steps = bar[:, :-1] + bar[:, 1:]
        values.add_bar(-np.diff(steps, axis=1, prepend=0.0, append=0.0))

    return derived(np.gradient(values.value, axis=1), adjoint, values)


def reciprocal(values: Traced) -> Traced:
    value = 1 / values.value
    return mapped(values, value, -value * value)


def moving_as(value: Floats, change: Traced) -> Traced:
    """A value that is known already, and that moves with the market as `change` does."""
    return derived(value, change.add_bar, change)


def concatenate(parts: Sequence[Traced]) -> Traced:
    def adjoint(bar: Floats) -> None:
        cuts = np.cumsum([len(part.value) for part in parts[:-1]], dtype=int)
        for part, piece in zip(parts, np.split(bar, cuts), strict=True):
            part.add_bar(piece)

    return derived(np.concatenate([part.value for part in parts]), adjoint, *parts)


def summed(targets: Ints, values: Traced, count: int) -> Traced:
    """out[targets[k]] += values[k], for so many rows. A target of −1 is skipped."""

    def adjoint(bar: Floats) -> None:
        rows = bar[targets]
        rows[targets < 0] = 0.0
        values.add_bar(rows)

    out = add_rows(targets, values.value, np.zeros((count, *values.value.shape[1:])))
    return derived(out, adjoint, values)


def sums_before(values: Traced) -> Traced:
    """out[k] = Σ values[:k], up to the whole sum."""

    def adjoint(bar: Floats) -> None:
        values.add_bar(np.cumsum(bar[:0:-1], axis=0)[::-1])

    return derived(np.append(0.0, np.cumsum(values.value)), adjoint, values)


def splines(values: Traced, axis: AnyAxis | None = None) -> Traced:
    """The coefficients of the cubic splines through `values`, whose last index is the node."""

    def adjoint(bar: Floats) -> None:
        transposed_splines(bar, axis)
        values.add_bar(bar)

    return derived(to_splines(values.value, axis), adjoint, values)
