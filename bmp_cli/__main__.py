"""The process behind `bmp` and `python -m bmp_cli`."""

import os
import sys

from bmp_cli.cli import main
from bmp_cli.cli.status import Status


def run() -> None:
    status = main()
    if status in (Status.INTERRUPTED, Status.TERMINATED):
        os._exit(status)  # all is written and flushed; do not wait for a thread that is compiling
    sys.exit(status)


if __name__ == "__main__":
    run()
