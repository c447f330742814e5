"""Loads the kernel. Its first use ever compiles it, which takes seconds."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any

from bmp_cli.run import REPORT_INTERVAL, Run


def is_kernel_loaded() -> bool:
    return "bmp_cli.batch.compiled.kernel" in sys.modules


def load_kernel(first_call: Callable[[], object], run: Run) -> None:
    """In a thread, so as to hold up neither the display nor Ctrl-C."""

    def load() -> None:
        with suppress(Exception), _turn_to_compile():  # the batch will meet any fault again
            first_call()

    loader, phase = Thread(target=load), run.phase
    loader.start()
    run.begin("loading the kernel (10 s or so the first time)")
    while loader.is_alive() and not run.should_stop():
        loader.join(REPORT_INTERVAL)
    run.begin(phase)


@contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Of processes that start together on a cold cache, one compiles while the others wait."""
    from bmp_cli.batch.compiled import kernel

    dispatcher: Any = kernel.solve_block
    folder, edited = dispatcher.stats.cache_path, os.path.getmtime(kernel.__file__)

    def is_cached() -> bool:
        name = f"kernel.*.py{sys.version_info.major}{sys.version_info.minor}*.nbc"
        return any(file.stat().st_mtime >= edited for file in Path(folder).glob(name))

    with ExitStack() as lock:
        with suppress(ImportError, OSError):  # with no locks, each compiles for itself
            if folder and not is_cached():
                import fcntl

                descriptor = os.open(folder, os.O_RDONLY)
                lock.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                if is_cached():
                    lock.close()
        yield
