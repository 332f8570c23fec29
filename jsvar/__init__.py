"""Structural vector autoregressions on JAX: exact, fast and differentiable."""

from importlib.metadata import version as _version
from time import time as _time

import lazy_loader as _lazy_loader

# A program pays only for the parts it uses. `__init__.pyi` lists the names.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("numpyro")  # so that `import *` neither loads nor shadows NumPyro
__version__ = _version("jsvar")
_IMPORTED_AT = _time()  # a file changed after this may not be the code that is running
