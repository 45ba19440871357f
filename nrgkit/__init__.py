"""Multipoint correlators and vertices of quantum impurity models by the numerical renormalization group.

The names in __init__.pyi stay compatible, with the members in docs/reference/api.md; all else is internal. Each name
is imported on first use, so that `nrgkit --help` and input errors are quick.
"""

import lazy_loader

from nrgkit.version import __version__ as __version__

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
