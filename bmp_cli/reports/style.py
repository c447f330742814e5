"""Makes a figure independent of how Matplotlib is set up. Importing this does not load it."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def own_settings() -> Iterator[None]:
    """Load Matplotlib, and set aside its backend and any matplotlibrc within the block."""
    with ExitStack() as stack:
        # With no handler, its remarks on the settings and on its cache would go to stderr.
        logger, handler = logging.getLogger("matplotlib"), logging.NullHandler()
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        # Files need no backend, but the import fails on one that is not installed, as Jupyter's.
        if backend := os.environ.pop("MPLBACKEND", None):
            stack.callback(os.environ.update, MPLBACKEND=backend)
        try:
            import matplotlib
        except UnicodeDecodeError as error:
            raise ValueError("Matplotlib cannot load, as a matplotlibrc is not UTF-8") from error

        stack.enter_context(matplotlib.rc_context())
        matplotlib.rcdefaults()
        yield
