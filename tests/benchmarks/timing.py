"""Timing that is fair on a noisy machine."""

import statistics
import time
import tracemalloc

# Each library brings its own thread pool, which spins for a while after a call and would slow
# whoever runs next.
SETTLE_SECONDS = 0.15


def timed(function, budget=0.3):
    """The median seconds of as many calls as fit in the budget, and the last call's result."""
    time.sleep(SETTLE_SECONDS)
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_bytes(function):
    """The most memory that one call allocates at a time."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
