"""The process behind `bmp` and `python -m bmp_cli`."""

import gc
import os
import signal
import sys


def run() -> None:
    # Before and after the command there is nothing to clean up, and a KeyboardInterrupt would be
    # a traceback, or be turned into an ImportError by an extension that is loading.
    usual = signal.getsignal(signal.SIGINT)
    at_once = usual if usual is signal.SIG_IGN else lambda number, _: os._exit(128 + number)
    signal.signal(signal.SIGINT, at_once)

    # Modules live to the end. Looking for garbage among them, as they load and again at the exit,
    # takes longer than a small solve.
    gc.disable()

    import warnings

    from bmp_cli.cli import MODULES, command_named, display, main
    from bmp_cli.cli.status import Status

    if len(sys.argv) > 1 and sys.argv[1] in MODULES:
        command_named(sys.argv[1])  # loaded here, where Ctrl-C ends the process at once
    gc.freeze()
    gc.enable()
    warnings.showwarning = lambda message, *_, **__: display.warn(str(message))
    signal.signal(signal.SIGINT, usual)
    status = main()
    signal.signal(signal.SIGINT, at_once)
    if status in (Status.INTERRUPTED, Status.TERMINATED):
        os._exit(status)  # all is written and flushed; do not wait for any thread
    sys.exit(status)


if __name__ == "__main__":
    run()
