"""The kinds of trade. A file in this folder adds its own."""

import importlib
import pkgutil
import re

from gtfk_mc._products.trade import Trade


def kinds() -> dict[str, type[Trade]]:
    """Each public class of these files, by its name in a trade file: FxForward is fx_forward."""
    found = {}
    for each in pkgutil.iter_modules(__path__, f"{__name__}."):
        for name, kind in vars(importlib.import_module(each.name)).items():
            is_here = isinstance(kind, type) and kind.__module__ == each.name
            if is_here and issubclass(kind, Trade) and not name.startswith("_"):
                found[re.sub(r"\B(?=[A-Z])", "_", name).lower()] = kind
    return found
