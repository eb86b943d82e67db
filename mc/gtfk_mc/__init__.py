"""XVA of a book of derivatives, by Monte Carlo on GTFK tables."""

import sys as _sys

import lazy_loader as _lazy_loader

from gtfk_mc._moved import OldNames as _OldNames

_sys.meta_path.append(_OldNames())
# The public names are those of __init__.pyi.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
