"""The commands as a Typer application, which gives the help and explains mistakes in usage."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from bmp_cli._version import __version__
from bmp_cli.cli import display
from bmp_cli.cli.options import Command, Group, Option, call_with, flag, options_of
from bmp_cli.cli.status import Status
from bmp_cli.errors import InputError

# Typer does not export the base of its parsing errors, and its home differs between versions.
_UsageError: Any = typer.BadParameter.__base__


def _with_bare_switches(params: list[Any]) -> list[Any]:
    """Typer prints "<bool>" beside a switch that has no metavar, its own --help included."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = " "
    return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


def run_with_typer(commands: Mapping[str, Command], arguments: Sequence[str]) -> int:
    app = typer.Typer(cls=_Group, context_settings={"help_option_names": ["--help", "-h"]})
    app.callback()(_root)
    for name, command in commands.items():
        app.command(name, cls=_Command)(_with_flat_signature(command))
    try:
        status = typer.main.get_command(app).main(arguments, "bmp", standalone_mode=False)
    except _UsageError as error:
        path = error.ctx.command_path if error.ctx else "bmp"
        raise InputError(f"{_explained(error)}\nSee '{path} --help'.") from error
    return int(status)


def _explained(error: Any) -> str:
    """Typer's message, with what a missing option is for, or the flag that was probably meant."""
    message: str = error.format_message()
    if type(error).__name__ == "MissingParameter":
        return f"{message} {error.param.help}"
    if type(error).__name__ == "NoSuchOption" and error.ctx:
        # Typer counts the dashes and the letter case, and so offers --eta for --a.
        flags = (name for param in error.ctx.command.get_params(error.ctx) for name in param.opts)
        by_word = {name.lstrip("-").lower(): name for name in flags}
        close = get_close_matches(error.option_name.lstrip("-").lower(), by_word, n=1)
        guess = f" Did you mean {by_word[close[0]]}?" if close else ""
        return f"No such option: {error.option_name}.{guess}"
    return message


def _show_version(asked: bool) -> None:
    if asked:
        from bmp_cli.core.kernel import INSTRUCTIONS

        display.say(f"bmp {__version__} (kernel: {INSTRUCTIONS})")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Sparse recovery by Blended Matching Pursuit.

    Given a matrix A and measurements y, bmp finds the few coefficients that
    explain y.

    Example:
      bmp generate --m 500 --n 2000 --sparsity 100 --out demo
      bmp solve --A demo/A.npy --y demo/y.npy --truth demo/x.npy

    Each command has its own --help.
    """


def _with_flat_signature(command: Command) -> Command:
    """Typer reads a command's options from its signature, one parameter for each."""

    def flat_command(**values: Any) -> Status:
        return call_with(command, values)

    in_order = sorted(options_of(command), key=lambda each: list(Group).index(each.group))
    parameters = [_typer_parameter(option) for option in in_order]
    flat_command.__doc__ = command.__doc__
    flat_command.__annotations__ = {each.name: each.annotation for each in parameters}
    flat_command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return flat_command


def _typer_parameter(option: Option) -> Parameter:
    keyword, value_type, default, metavar, help, group = option
    if group is Group.ARGUMENTS:
        declared = typer.Argument(metavar=metavar, help=help)
    else:
        declared = typer.Option(flag(keyword), metavar=metavar, help=help, rich_help_panel=group)
    annotation = Annotated[value_type, declared]  # type: ignore[valid-type]
    return Parameter(keyword, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
