"""From a measured decoupling spectrum to nuclear-spin gates and pulse timings.

The names in `__all__`, listed in `__init__.pyi`, are the public interface; submodules are not.
Everything is in SI with ordinary frequencies: Hz, s, T, rad.
"""

import lazy_loader

# Loading on first use keeps NumPy and Numba out of `spinfilter --help`.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
