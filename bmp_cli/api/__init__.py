"""The library's entry points. They print nothing."""

from bmp_cli.api.comparison import Entry, compare
from bmp_cli.api.learning import Learned, learn
from bmp_cli.api.solving import solve

__all__ = ["Entry", "Learned", "compare", "learn", "solve"]
