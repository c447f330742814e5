"""`bmp list`: the solvers, losses and dictionaries, from their own declarations."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from bmp_cli.cli import display
from bmp_cli.cli.options import flag
from bmp_cli.cli.options.problem import LOSS_FLAGS
from bmp_cli.cli.status import Status
from bmp_cli.core.losses import LOSSES
from bmp_cli.core.operators.built_in import OPERATORS
from bmp_cli.solvers import SOLVERS


def command() -> Status:
    """List the solvers, losses, dictionaries and measurement operators.

    Example:
      bmp list
    """
    from bmp_cli.api.spectral_lines import USAGE as LINES
    from bmp_cli.core.dictionaries import DICTIONARIES

    dictionaries = [(f"  {kind.usage}", kind.summary) for kind in DICTIONARIES.values()]
    dictionaries.append((f"  {LINES}", "Sinusoids of any frequency, for even or uneven --times"))
    operators = [(f"  --A {each.usage}", each.summary) for each in OPERATORS.values()]
    operators.append(("  --kernel FILE", "Convolution with a kernel of 1 to 3 axes"))
    tables: dict[str, Sequence[Sequence[str]]] = {
        "Solvers (--solver NAME[:key=value]...), and their keys": _described(SOLVERS),
        "What each needs and supports": _support_rows(),
        "Losses (--loss NAME[:key=value]...)": _described(LOSSES),
        "Dictionaries (--dictionary NAME[+NAME]...)": dictionaries,
        "Measurement operators": operators,
    }
    display.say("\n\n".join(f"{title}\n{display.columns(rows)}" for title, rows in tables.items()))
    return Status.DONE


def _described(kinds: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, kind in kinds.items():
        rows.append((f"  {name}", kind.summary))
        if settings := [_setting(kind, each.name, each.default) for each in fields(kind)]:
            rows.append(("", f"  {', '.join(settings)}"))
    return rows


def _setting(kind: Any, key: str, default: object) -> str:
    """As key=default, or with its own flag if it has one."""
    flags = {parameter: flag(keyword) for keyword, parameter in LOSS_FLAGS.items()}
    name, joint = (flags[kind, key], " ") if (kind, key) in flags else (key, "=")
    if default is None:
        return name
    return f"{name}{joint}{default:g}" if isinstance(default, float) else f"{name}{joint}{default}"


def _support_rows() -> list[list[str]]:
    """A column for each feature that any solver declares."""
    features = sorted({feature for solver in SOLVERS.values() for feature in solver.supports})
    rows = [["  solver", "needs", *features]]
    for name, solver in SOLVERS.items():
        marks = ("yes" if feature in solver.supports else "-" for feature in features)
        rows.append([f"  {name}", flag(solver.needs) if solver.needs else "-", *marks])
    return rows
