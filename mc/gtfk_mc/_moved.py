"""The sub-packages that the first release had. Users' pickles name their modules."""

import importlib
import importlib.util
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {"_book": "_products", "_trades": "_products.trades", "_files": "_io"}


class OldNames:
    """An import hook, under which an old module lends the names of its present one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        is_old = name.startswith("gtfk_mc.") and name.split(".")[1] in _HOMES
        return importlib.util.spec_from_loader(name, loader, is_package=True) if is_old else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        top, package, *rest = module.__name__.split(".")
        home = importlib.import_module(".".join([top, _HOMES[package], *rest]))
        vars(module)["__getattr__"] = lambda name: getattr(home, name)
