"""The `bmp` command.

Start-up is most of a small job's time, so nothing here imports SciPy, h5py, Rich or Typer before it
is needed.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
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
            return _run(*(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        display.error(str(error))
        return Status.BAD_INPUT
    except OSError as error:
        cause = error.strerror or str(error)
        display.error(f"{error.filename or 'Input or output failed'}: {cause}.")
        return Status.FAILED
    except MemoryError as error:
        display.error(f"Out of memory. {error}".strip())
        return Status.FAILED
    except KeyboardInterrupt:
        return Status.INTERRUPTED


def _run(name: str = "--help", *arguments: str) -> int:
    if name not in MODULES:
        return _run_with_typer(all_commands(), [name, *arguments])
    command = command_named(name)
    words = without_repeats(command, arguments)
    with Wording(command).rewriting_errors():
        if (values := quick_parse(command, words)) is None:
            return _run_with_typer({name: command}, [name, *words])
        return call_with(command, values)


def _run_with_typer(commands: dict[str, Command], arguments: list[str]) -> int:
    from bmp_cli.cli.options.typer_app import run_with_typer

    return run_with_typer(commands, arguments)
