"""The errors for bad input.

Messages and notes put a keyword's name in backticks, as in `max_iter`. The command line and the
estimators spell those in their own way, so one message serves every kind of user.
"""

import re
from collections.abc import Callable

MAX_LISTED = 8  # names in a message: more may show the one that was meant, on a longer line


class InputError(ValueError):
    """The data or an option cannot be used.

    The message names the cause and the remedy. It is a `ValueError`.
    """


class ShapeError(InputError):
    """The array given as `keyword` does not fit the others."""

    def __init__(self, message: str, keyword: str = "", fits_transposed: bool = False) -> None:
        super().__init__(message)
        self.keyword, self.fits_transposed = keyword, fits_transposed


def respell(message: str, spelling: Callable[[str], str]) -> str:
    """Put `spelling(keyword)` in the place of each keyword in backticks, outside file names."""
    return re.sub(r"(?<![\w/])`(\w+)`(?!\.?\w|/)", lambda match: spelling(match[1]), message)
