"""Availability, output and buffer sizes of production lines, from fluid queues.

The names in __init__.pyi are the whole public interface. Each is imported on first use, so that start-up stays short.
"""

import lazy_loader as _lazy_loader

__version__ = "0.3.0"
__getattr__, _names, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*_names(), "__version__"]
