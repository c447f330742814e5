"""`bmp list`: the solvers and losses, from their own declarations."""

from dataclasses import fields
from typing import Any

from bmp_cli.cli import terminal
from bmp_cli.cli.options import flag
from bmp_cli.cli.status import Status
from bmp_cli.core.losses import LOSSES
from bmp_cli.solvers import SOLVERS


def command() -> Status:
    """List the solvers and losses, and what each needs and supports.

    Example:
      bmp list
    """
    solver_rows = [row for solver in SOLVERS.values() for row in _solver_rows(solver)]
    loss_rows = [(f"  {loss.name}", loss.summary) for loss in LOSSES.values()]
    terminal.say(
        f"Solvers (--solver NAME[:key=value]...)\n{terminal.columns(solver_rows)}\n\n"
        f"Losses (--loss NAME)\n{terminal.columns(loss_rows)}"
    )
    return Status.DONE


def _solver_rows(solver: Any) -> list[tuple[str, str]]:
    details = {
        "parameters": ", ".join(_setting(field.name, field.default) for field in fields(solver)),
        "needs": flag(solver.needs) if solver.needs else "",
        "supports": ", ".join(sorted(solver.supports)),
    }
    detail_rows = [("", f"{label}: {text}") for label, text in details.items() if text]
    return [(f"  {solver.name}", solver.summary), *detail_rows]


def _setting(name: str, default: object) -> str:
    return f"{name}={default:g}" if isinstance(default, float) else f"{name}={default}"
