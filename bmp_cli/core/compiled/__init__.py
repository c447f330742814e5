"""What all compiled code is built from. Every other file here loads Numba."""

import functools

from bmp_cli.core.arrays import Array


@functools.cache
def can_compile() -> bool:
    """Asking loads Numba, which takes half a second."""
    try:
        from numba import config
    except ImportError:  # as with a NumPy that is newer than Numba knows
        return False
    return not vars(config)["DISABLE_JIT"]


def read_only(array: Array) -> Array:
    """As the user's array may be, and Numba is to see one type."""
    view = array.view()
    view.flags.writeable = False
    return view
