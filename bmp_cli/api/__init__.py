"""The library's entry points. They print nothing."""

from importlib import import_module
from typing import TYPE_CHECKING

from bmp_cli.api.solving import solve

if TYPE_CHECKING:
    from bmp_cli.api.comparison import Entry, compare
    from bmp_cli.api.learning import Learned, learn

__all__ = ["Entry", "Learned", "compare", "learn", "solve"]


def __getattr__(name: str) -> object:
    """A solve does not wait for the import of the others."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "comparison" if name in ("Entry", "compare") else "learning"
    return getattr(import_module(f"{__name__}.{module}"), name)
