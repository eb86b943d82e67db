"""The modules that the first release had. Users' pickles name them."""

import sys

_HOMES = {
    "_models": "chart curve diffusion fitted piecewise process",
    "_lattice": "surface",
    "_steps": "effective",
    "_pricing": "bond density european",
    "_tables": "lookup table",
    "_estimation": "estimate likelihood",
}


def keep_old_names() -> None:
    for package, modules in _HOMES.items():
        for module in modules.split():
            sys.modules[f"gtfk._{module}"] = sys.modules[f"gtfk.{package}.{module}"]
    sys.modules["gtfk._table_file"] = sys.modules["gtfk._tables.file"]
    # A function that a user has cached with Numba names this one.
    sys.modules["gtfk._table_numba"] = sys.modules["gtfk._tables.in_numba"]
    models = sys.modules["gtfk._models.closed_form"]
    for name in ("BlackKarasinski", "Garch", "Quadratic", "Vasicek"):
        setattr(sys.modules["gtfk._models"], name, getattr(models, name))
