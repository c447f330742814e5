"""The library's two entry points. They print nothing."""

from bmp_cli.api.comparison import Entry, compare
from bmp_cli.api.solving import solve

__all__ = ["Entry", "compare", "solve"]
