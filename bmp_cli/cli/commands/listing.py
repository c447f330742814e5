"""`bmp list`: the solvers, losses and dictionaries, from their own declarations."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from bmp_cli.cli import display
from bmp_cli.cli.options import flag
from bmp_cli.cli.options.problem import LOSS_FLAGS
from bmp_cli.cli.status import Status
from bmp_cli.core.losses import LOSSES
from bmp_cli.core.operators.built_in import OPERATORS
from bmp_cli.solvers import SOLVERS

_OPERATORS = [
    *((f"  --A {each.usage}", each.summary) for each in OPERATORS.values()),
    ("  --kernel FILE", "Convolution with a kernel of 1 to 3 axes"),
]


def command() -> Status:
    """List the solvers, losses, dictionaries and measurement operators.

    Example:
      bmp list
    """
    from bmp_cli.api.spectral_lines import USAGE as LINES
    from bmp_cli.core.dictionaries import DICTIONARIES

    dictionaries = [(f"  {kind.usage}", kind.summary) for kind in DICTIONARIES.values()]
    dictionaries.append((f"  {LINES}", "Sinusoids of any frequency, for even or uneven --times"))
    solvers = display.columns(_described(SOLVERS, _solver_parameters))
    losses = display.columns(_described(LOSSES, _loss_options))
    display.say(
        f"Solvers (--solver NAME[:key=value]...), and their keys\n{solvers}\n\n"
        f"What each needs and supports\n{display.columns(_support_rows())}\n\n"
        f"Losses (--loss NAME[:key=value]...)\n{losses}\n\n"
        f"Dictionaries (--dictionary NAME[+NAME]...)\n{display.columns(dictionaries)}\n\n"
        f"Measurement operators\n{display.columns(_OPERATORS)}"
    )
    return Status.DONE


def _described(kinds: Mapping[str, Any], details: Callable[[Any], str]) -> list[tuple[str, str]]:
    rows = []
    for name, kind in kinds.items():
        rows.append((f"  {name}", kind.summary))
        if text := details(kind):
            rows.append(("", f"  {text}"))
    return rows


def _support_rows() -> list[list[str]]:
    """A column for each feature that any solver declares."""
    features = sorted({feature for solver in SOLVERS.values() for feature in solver.supports})
    rows = [["  solver", "needs", *features]]
    for name, solver in SOLVERS.items():
        marks = ("yes" if feature in solver.supports else "-" for feature in features)
        rows.append([f"  {name}", flag(solver.needs) if solver.needs else "-", *marks])
    return rows


def _solver_parameters(solver: Any) -> str:
    return ", ".join(_setting(each.name, "=", each.default) for each in fields(solver))


def _loss_options(loss: Any) -> str:
    flags = {key: flag(keyword) for keyword, (owner, key) in LOSS_FLAGS.items() if owner is loss}
    return ", ".join(
        _setting(flags.get(each.name, each.name), " " if each.name in flags else "=", each.default)
        for each in fields(loss)
    )


def _setting(name: str, joint: str, default: object) -> str:
    if default is None:
        return name
    return f"{name}{joint}{default:g}" if isinstance(default, float) else f"{name}{joint}{default}"
