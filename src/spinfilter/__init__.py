"""From a measured decoupling spectrum to nuclear-spin gates and pulse timings.

The names in `__all__`, listed in `__init__.pyi`, are the public interface; submodules are not.
Numbers are in SI with ordinary frequencies: Hz, s, T, rad. Text with a unit, such as "403 G", may
stand for a number, and a path for the register, gate or traces in that file.
"""

import lazy_loader

from spinfilter.model.version import VERSION

__version__ = VERSION

# Loading on first use keeps NumPy and Numba out of `spinfilter --help`.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name):
    value = _load(name)
    if not isinstance(value, type):
        from spinfilter.interface.functions import publish

        value = publish(value)
    globals()[name] = value
    return value
