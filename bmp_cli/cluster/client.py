"""Opens a Dask client: to a scheduler that is running, or to a new one on this machine."""

import errno
import logging
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bmp_cli.core.threads import available_threads
from bmp_cli.errors import InputError

LOCAL = "local"
LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 4
HIGHEST_PORT = 65535
DASK_LOGGERS = ("distributed", "distributed.client")  # Dask gives each a level of its own


@contextmanager
def open_client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '`scheduler` needs Dask. In the clone of bmp, run: pip install ".[dask]"'
        ) from error
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if address == LOCAL:
            target = stack.enter_context(_local_cluster(distributed))
        else:
            target = _checked(address)
        try:
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                errno.ECONNREFUSED,
                f"no Dask scheduler answered within {CONNECT_SECONDS} seconds. Check the address, "
                "and that 'dask scheduler' is running there",
                address,
            ) from error
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"`scheduler` cannot be {address!r}: {error}") from error
        stack.callback(client.close)
        if address == LOCAL:
            client.run(_ignore_ctrl_c)
        yield client


def _checked(address: str) -> str:
    host, _, port = str(address).rpartition("://")[2].rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) <= HIGHEST_PORT):
        raise InputError(
            f"`scheduler` must be {LOCAL} or an address such as tcp://HOST:8786, not {address!r}."
        )
    return address


@contextmanager
def _local_cluster(distributed: Any) -> Iterator[Any]:
    """A process for each core, reachable from this machine only."""
    environment = dict(os.environ)
    try:
        with distributed.LocalCluster(
            n_workers=available_threads(),
            threads_per_worker=1,
            host=LOOPBACK,
            # Even without a dashboard it serves its status, by default on every interface.
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster
    finally:  # Dask limits its workers' threads through the environment of this process
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _ignore_ctrl_c() -> None:
    """A terminal signals the workers too, but they are needed to finish the answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs tracebacks for failures that it recovers from, or that are raised anyway."""
    levels = {logger: logger.level for logger in map(logging.getLogger, DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
