"""`solve` on a data frame: the way in, and the names and labels on the way out."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from bmp_cli.core.features import features_named
from bmp_cli.core.losses import as_loss
from bmp_cli.notes import Kind
from bmp_cli.solvers import as_solver
from bmp_cli.task.result import Result

if TYPE_CHECKING:
    from bmp_cli.tables.preparation import Preparation


def prepared(keywords: Mapping[str, Any], takes_groups: bool = True) -> "Preparation":
    from bmp_cli.tables.preparation import Preparation

    solver, loss = as_solver(keywords.get("solver", "bmp")), as_loss(keywords.get("loss") or "ls")
    takes_groups &= not (keywords.get("plain") or solver.refusal(features_named("groups"), loss))
    return Preparation(keywords, takes_groups)


def with_names(result: Result, preparation: "Preparation") -> Result:
    """Changes a result that no one has seen yet."""
    findings = table_findings(preparation, result.coef)
    notes = tuple(Kind.TABLE.note(finding=finding) for finding in findings)
    notes += tuple(map(preparation.renumbered, result._notes))
    changes: dict[str, Any] = {"_encoding": preparation.encoding}
    if result._dictionary is None:
        changes["names"] = preparation.names
    if preparation.labels and result.classes:
        changes["classes"] = tuple(preparation.labels[int(rank)] for rank in result.classes)
    return result._amend(notes, **changes)


def table_findings(preparation: "Preparation", coef: Any) -> Iterator[str]:
    """The warnings, and the changes to the data that the command has in its summary."""
    yield from preparation.warnings(coef)
    for name, reason in preparation.encoding.left_out.items() if preparation.encoding else ():
        yield f"Left out the column {name!r} ({reason}). Name it in `use` to fit it."
    for keyword, count in preparation.dropped_rows.items():
        yield from [f"Left out {count} of the rows of `{keyword}`."] * bool(count)
    for keyword, count in preparation.filled_cells.items():
        yield from [f"Filled {count} of the cells of `{keyword}` with means."] * bool(count)
