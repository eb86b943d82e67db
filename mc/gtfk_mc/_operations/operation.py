"""An operation: a kernel on arrays of paths, with its adjoint beside it."""

import inspect
from collections.abc import Callable
from typing import Any

from gtfk_kernels import kernel

Kernel = Callable[..., None]


class Operation:
    """The kernel adds to its argument `out`, or with `fills` overwrites it.

    Its adjoint takes any of the same arguments by name, and `x_bar` for the adjoint of argument x.
    It adds to the adjoints of the inputs. The adjoint of a named tuple is the named tuple that
    annotates it, with a field for each array that has one.
    """

    def __init__(self, function: Kernel, fills: bool = False) -> None:
        self.name, self.fills, self.forward = function.__name__, fills, kernel(function)
        self.parameters = list(inspect.signature(function).parameters)
        self.reverse: Kernel | None = None
        self.reverse_parameters: dict[str, Any] = {}

    def adjoint(self, function: Kernel) -> Kernel:
        # The name is that of its file in the kernel cache.
        function.__name__ = function.__qualname__ = f"{self.name}_adjoint"
        parameters = inspect.signature(function).parameters
        self.reverse_parameters = {name: each.annotation for name, each in parameters.items()}
        self.reverse = kernel(function)
        return self.reverse


def operation(function: Kernel) -> Operation:
    return Operation(function)


def filling_operation(function: Kernel) -> Operation:
    return Operation(function, fills=True)
