"""Bayesian multi-state survival models.

Names are imported on first use, from the list in `__init__.pyi`.
"""

import lazy_loader

from bayesmsm import _cache_folders

_cache_folders.replace_unwritable_folders()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
