"""The error for bad input.

Messages and notes put a keyword's name in backticks, as in `max_iter`. The command line rewrites
those as its own flags, so one message serves both kinds of user.
"""


class InputError(ValueError):
    """The data or an option cannot be used; the message names the cause and the mend."""


class Unsupported(InputError):
    """The solver cannot take this kind of problem, whatever its numbers."""
