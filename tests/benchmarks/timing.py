"""Timing that is fair on a noisy machine."""

import ctypes
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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
    """The most memory that one call adds to the process, on Linux. The kernel's counts too."""

    def status(field):
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = status("VmRSS")
    function()
    return status("VmHWM") - before


def command_seconds(arrays, options):
    """The medians of 21 alternating runs of `bmp solve` on A and y, and of importing NumPy."""
    bmp = Path(sys.executable).with_name("bmp")
    commands = [
        [bmp, "solve", "--A", "A.npy", "--y", "y.npy", *options],
        [sys.executable, "-c", "import numpy"],
    ]
    # An installed package has its bytecode cached, as NumPy does.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.save(Path(folder, name), array)

        def seconds(command):
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, capture_output=True, env=environment)
            return time.perf_counter() - start

        return np.median([[seconds(each) for each in commands] for _ in range(21)], axis=0)


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
