"""The `bmp` command.

Start-up is most of a small job's time, so nothing here imports SciPy, h5py, Rich or Typer before it
is needed.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from bmp_cli.cli import display
from bmp_cli.cli.options import Command, call_with, quick_parse, without_repeats
from bmp_cli.cli.status import Status
from bmp_cli.errors import InputError
from bmp_cli.files.stdin import dash_as_stdin

MODULES = {  # of `cli.commands`, by command
    "solve": "solve",
    "predict": "predict",
    "learn": "learn",
    "compare": "compare",
    "plot": "plot",
    "generate": "generate",
    "sweep": "sweep",
    "reproduce": "reproduce",
    "inspect": "inspection",
    "list": "listing",
}


def command_named(name: str) -> Command:
    command: Command = import_module(f"bmp_cli.cli.commands.{MODULES[name]}").command
    return command


def all_commands() -> dict[str, Command]:
    return {name: command_named(name) for name in MODULES}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (by default the process's own) and return its exit status."""
    try:
        # Restoring the streams undoes `display.avoid`.
        with dash_as_stdin(), redirect_stdout(sys.stdout), redirect_stderr(sys.stderr):
            return _run(list(sys.argv[1:] if argv is None else argv) or ["--help"])
    except InputError as error:
        display.error(str(error))
        return Status.BAD_INPUT
    except OSError as error:
        display.error(_explain(error))
        return Status.FAILED
    except MemoryError as error:
        display.error(f"Out of memory. {error}".strip())
        return Status.FAILED
    except KeyboardInterrupt:
        return Status.INTERRUPTED


def _run(arguments: list[str]) -> int:
    command = command_named(arguments[0]) if arguments[0] in MODULES else None
    if command:
        arguments[1:] = without_repeats(command, arguments[1:])
    if command and (values := quick_parse(command, arguments[1:])) is not None:
        return call_with(command, values)

    from bmp_cli.cli.options.typer_app import run_with_typer

    return run_with_typer(all_commands(), arguments)


def _explain(error: OSError) -> str:
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}." if error.filename else f"Input or output failed: {cause}."
