"""Keeps a library's warnings about a file from the user, however many threads read at once."""

import warnings

from bmp_cli.core.shared import Shared

# There must be only one: the filters belong to the whole process.
ignoring_warnings = Shared(lambda: warnings.catch_warnings(action="ignore"))
