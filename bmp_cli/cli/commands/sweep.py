"""`bmp sweep`: solvers on random problems, over lists of sizes and noise levels."""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, redirect_stdout
from itertools import product
from typing import Annotated, Any

from bmp_cli.api.comparison import DEFAULT_MAX_TIME, by_label
from bmp_cli.cli import display
from bmp_cli.cli.commands.compare import solver_files
from bmp_cli.cli.commands.generate import KindOptions
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.options import Count, Group, OutputFile, Switch
from bmp_cli.cli.outputs import Outputs, figure_output, text_output
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.core.threads import within_quota
from bmp_cli.core.validation import require_choice, require_count, require_number
from bmp_cli.errors import InputError
from bmp_cli.experiments.sweep import TELLINGS, Sweep, SweepRow
from bmp_cli.experiments.synthetic import Recipe, default_sparsity
from bmp_cli.reports.comparison_table import csv_text
from bmp_cli.reports.recovery import AXES, Cell, cells_of, summary_rows
from bmp_cli.run import Progress

_MOST_RECIPES = 100_000  # more is a slip of the finger, which would fill the memory


def command(
    *,
    m: Annotated[str, "LIST", "Measurements: the rows of A."] = "500",
    n: Annotated[str, "LIST", "Atoms: the columns of A."] = "2000",
    sparsity: Annotated[str | None, "LIST", "Non-zeros in x. Default: min(M, N) / 5."] = None,
    noise: Annotated[str, "LIST", "Standard deviation of the noise in y."] = "0",
    kinds: KindOptions,
    trials: Annotated[int, "T", "Problems for each combination of values."] = 20,
    seed: Annotated[int, "S", "Trial t, counted from 0, has the seed S + t."] = 0,
    threshold: Annotated[
        float,
        "NMSE",
        "The largest error that counts as recovered. NMSE is the squared error of x over its "
        "squared norm.",
    ] = 1e-3,
    solvers: Annotated[
        str, "A,B,...", "Names from 'bmp list', or FILE.py:FUNCTION for your own.", Group.SOLVER
    ] = "bmp",
    tell: Annotated[
        str,
        "WHAT",
        "Give the built-in solvers the true sparsity or noise level to stop by: nothing, sparsity "
        "or noise.",
        Group.SOLVER,
    ] = "nothing",
    max_time: Annotated[
        float, "SECONDS", "The time limit for each solver on each problem.", Group.SOLVER
    ] = DEFAULT_MAX_TIME,
    threads: Annotated[
        Count, "Solve at most N problems at once. Default: one for each core."
    ] = None,
    csv: Annotated[OutputFile, "Write a row for each solver and trial.", Group.OUTPUT] = None,
    plot: Annotated[
        OutputFile, "Draw the share recovered: .png, .svg or .pdf.", Group.OUTPUT
    ] = None,
    quiet: Annotated[
        Switch, "Print no table and no progress; warnings remain.", Group.OUTPUT
    ] = False,
) -> Status:
    """Run solvers on many random problems, and count how many each recovers.

    A LIST is values and ranges with commas between: 5,10:40:10 is 5, 10, 20, 30
    and 40. Solvers get A and y. One that cannot run without a sparsity or a
    radius also gets the true one.

    Examples:
      bmp sweep --m 64 --n 256 --sparsity 4:40:4 --solvers bmp,omp --plot k.png
      bmp sweep --m 20:120:20 --n 200 --sparsity 5:50:5 --plot phase.png
      bmp sweep --m 64 --noise 0,0.1 --solvers bmp,mine.py:solve --csv trials.csv
    """
    lists: dict[str, list[Any]] = {
        axis: [None] if text is None else _values(axis, text, float if axis == "noise" else int)
        for axis, text in {"m": m, "n": n, "sparsity": sparsity, "noise": noise}.items()
    }
    varying = [axis for axis, values in lists.items() if len(values) > 1]
    if plot and len(varying) > 2:
        raise InputError(
            f"`plot` can show two values that vary, but `{'`, `'.join(varying)}` all do. "
            "Give one of them a single value, or leave `plot` out."
        )
    require_count("trials", trials)
    require_count("seed", seed, at_least=0)
    require_count("threads", threads)
    require_number("threshold", threshold, above=0)
    require_number("max_time", max_time, above=0)
    require_choice("tell", tell, TELLINGS)
    sweep = Sweep(_recipes(lists, kinds), solvers, trials, seed, tell, threshold, max_time)
    outputs = Outputs({"csv": csv, "plot": plot}, solver_files(solvers), plot="figure")
    with redirect_stdout(sys.stderr):  # what a user's file prints is no result
        labels = list(by_label(solvers, {}))

    def figure() -> Any:
        from bmp_cli.reports.recovery_plots import sweep_figure

        return sweep_figure(cells, varying, title)

    with Interruption() as interruption:
        rows = _finished_rows(sweep, threads, interruption, quiet)
        cells = sorted(cells_of(rows), key=lambda cell: labels.index(cell.solver))
        title = _title(sweep, varying, cells)
        if rows:
            if interruption.status:
                outputs.spare_earlier()
            table = text_output(csv_text, [SweepRow._fields, *rows])
            outputs.write(csv=table, plot=figure_output(figure))

    if rows and not quiet:
        summary = summary_rows(cells, varying)
        numeric = range(1, len(summary[0]) - 1)  # text is at each end
        display.say(f"{title}\n{display.columns(summary, right=numeric)}")
    done = len(rows) // len(labels)
    for warning in _warnings(rows, done, sweep.size):
        display.warn(warning)
    has_failed = done < sweep.size or all(row.error for row in rows)
    return interruption.status or (Status.FAILED if has_failed else outputs.status())


def _values(axis: str, text: str, number: Callable[[str], Any]) -> list[Any]:
    values = []
    for part in text.split(","):
        try:
            first, *rest = map(number, part.split(":"))
            if not rest:
                values.append(first)
                continue
            last, step = rest if len(rest) > 1 else (*rest, 1)
            count = math.floor((last - first) / step + 1e-9) + 1  # 0.3 / 0.1 is just under 3
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _MOST_RECIPES:
            raise InputError(
                f"`{axis}` takes {'whole ' * (number is int)}numbers with commas between, or "
                f"FIRST:LAST:STEP for up to {_MOST_RECIPES:,} of them, not {part!r}."
            )
        values += [number(f"{first + index * step:.14g}") for index in range(count)]
    return sorted(set(values))


def _recipes(lists: Mapping[str, list[Any]], kinds: KindOptions) -> list[Recipe]:
    if (count := math.prod(map(len, lists.values()))) > _MOST_RECIPES:
        raise InputError(f"The lists make {count:,} combinations; the most is {_MOST_RECIPES:,}.")
    require_count("sparsity", lists["sparsity"][0])  # no error can be measured against x = 0
    return [
        Recipe(m, n, sparsity or default_sparsity(m, n), noise, *kinds)
        for m, n, sparsity, noise in product(*lists.values())
    ]


def _finished_rows(
    sweep: Sweep, threads: int | None, interruption: Interruption, quiet: bool
) -> list[SweepRow]:
    """Run it with a progress bar, to its end or to whatever stops it."""
    rows: list[SweepRow] = []
    done, start, rewrite = 0, time.monotonic(), Wording(command).rewrite
    trials = sweep.run(within_quota(threads))
    try:
        with watching("sweep", interruption, quiet=quiet) as report, closing(trials):
            for finished in trials:
                rows += (row._replace(error=row.error and rewrite(row.error)) for row in finished)
                done += bool(finished)
                seconds = time.monotonic() - start
                state = Progress("problems", {}, 0, math.nan, math.nan, seconds, done, sweep.size)
                if not finished and report(state):
                    break
    except BrokenExecutor:
        if not interruption.status:  # SIGTERM may reach the whole group
            display.error("A worker process died: a solver crashed, or the memory ran out.")
    except InputError as error:  # a size that does not fit in memory must not cost the others
        if not rows:
            raise
        display.error(rewrite(str(error)))
    return sorted(rows, key=lambda row: (row.m, row.n, row.sparsity, row.noise, row.trial))


def _title(sweep: Sweep, varying: Sequence[str], cells: Sequence[Cell]) -> str:
    first = sweep.recipes[0]
    fixed = (
        f"{axis} {getattr(first, axis):.12g}"
        if all(getattr(each, axis) == getattr(first, axis) for each in sweep.recipes)
        else "sparsity min(m, n) / 5"
        for axis in AXES
        if axis not in varying
    )
    counts = sorted({cell.trials for cell in cells}) or [0]
    trials = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    settings = ", ".join([*fixed, f"matrix {first.matrix}", f"values {first.values}"])
    return f"{settings}, trials {trials}. Recovered means NMSE <= {sweep.threshold:g}."


def _warnings(rows: Sequence[SweepRow], done: int, total: int) -> Iterator[str]:
    first_errors = {row.solver: row.error for row in reversed(rows) if row.error}
    for label, count in Counter(row.solver for row in rows if row.error).items():
        yield (
            f"{label}: Failed on {count} of {done} problems, which count as not recovered. "
            f"The first: {first_errors[label]}"
        )
    for label, count in Counter(x.solver for x in rows if x.stop_reason == "max_time").items():
        yield f"{label}: --max-time ended {count} of {done} runs, so their errors may not repeat."
    if done < total:
        yield f"Only {done} of {total} problems were finished."
