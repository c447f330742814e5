"""Registers the commands, and turns their errors into a message and an exit status."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from bmp_cli._version import __version__
from bmp_cli.cli import generate, listing, solve, terminal
from bmp_cli.cli.option_groups import with_option_groups
from bmp_cli.cli.status import Status
from bmp_cli.errors import InputError

# Typer does not export the base of its parsing errors, and its home differs between versions.
_UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["--help", "-h"]})
app.command("solve")(with_option_groups(solve.command))
app.command("generate")(generate.command)
app.command("list")(listing.command)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"bmp {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Sparse recovery by Blended Matching Pursuit.

    Example:
      bmp generate --m 500 --n 2000 --sparsity 100 --out demo
      bmp solve --A demo/A.npy --y demo/y.npy --truth demo/x.npy
    """


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (by default the process's own) and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        status = typer.main.get_command(app).main(arguments, "bmp", standalone_mode=False)
    except _UsageError as error:
        command = error.ctx.command_path if error.ctx else "bmp"
        terminal.error(f"{error.format_message()}\nSee '{command} --help'.")
        return Status.BAD_INPUT
    except InputError as error:
        terminal.error(str(error))
        return Status.BAD_INPUT
    except OSError as error:
        terminal.error(_explain(error))
        return Status.FAILED
    except MemoryError as error:
        terminal.error(f"Out of memory. {error}".strip())
        return Status.FAILED
    return int(status or Status.DONE)


def _explain(error: OSError) -> str:
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}." if error.filename else f"{cause}."
