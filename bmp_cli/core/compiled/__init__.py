"""What all compiled code is built from. Every other file here loads Numba."""

import functools


@functools.cache
def can_compile() -> bool:
    """Asking loads Numba, which takes half a second."""
    try:
        from numba import config
    except ImportError:  # as with a NumPy that is newer than Numba knows
        return False
    return not vars(config)["DISABLE_JIT"]
