"""Worker processes, from loky. Unlike multiprocessing's, they never run the user's script again."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bmp_cli.core.threads import THREAD_VARIABLES

ORPHAN_SECONDS = 0.5  # between a worker's looks for its parent


@contextmanager
def worker_pool(count: int, start: Callable[..., object] = int, *arguments: Any) -> Iterator[Any]:
    """An executor whose workers call `start`, compute on one thread, and end with the block."""
    from loky import ProcessPoolExecutor

    # loky would take 300 MB of growth for a leak, and restart the worker with a warning.
    variables = dict.fromkeys(THREAD_VARIABLES, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
    setup = os.getpid(), start, arguments
    pool = ProcessPoolExecutor(count, initializer=_start, initargs=setup, env=variables)
    try:
        with children_deaf_to_ctrl_c():
            pool.submit(int)  # which starts them all
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal signals the workers too, even as they start, but the answer still needs them."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):  # Windows has none
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # starting it later would lift the mask
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        yield


def _start(parent: int, start: Callable[..., object], arguments: tuple[Any, ...]) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(ORPHAN_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    start(*arguments)
