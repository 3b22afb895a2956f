"""A streaming link-level simulator for RSMA-OTFS over LEO satellite passes.

The public API is what `__init__.pyi` lists. Each name is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
