"""Semi-smooth Newton methods for nonsmooth operator equations in function spaces.

The public names are those in `__init__.pyi`. Each is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.2.0"
