"""`bmp sweep`: solvers on random problems, over lists of sizes and noise levels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bmp_cli.api.comparison import DEFAULT_MAX_TIME
from bmp_cli.cli.commands.compare import solver_files
from bmp_cli.cli.commands.generate import KindOptions
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.options import Group
from bmp_cli.cli.outputs import check_outputs, given_paths
from bmp_cli.cli.status import Status
from bmp_cli.core.validation import require_choice, require_count, require_number
from bmp_cli.errors import InputError

if TYPE_CHECKING:
    from bmp_cli.experiments.synthetic import Recipe

_MOST_RECIPES = 100_000  # more is a slip of the finger, which would fill the memory


@dataclass(frozen=True)
class GridOptions:
    m: Annotated[str, "LIST", "Measurements: the rows of A."] = "500"
    n: Annotated[str, "LIST", "Atoms: the columns of A."] = "2000"
    sparsity: Annotated[str | None, "LIST", "Non-zeros in x. Default: min(M, N) / 5."] = None
    noise: Annotated[str, "LIST", "Standard deviation of the noise in y."] = "0"

    def lists(self) -> dict[str, list[Any]]:
        return {
            axis: [None] if text is None else _values(axis, text, float if axis == "noise" else int)
            for axis, text in vars(self).items()
        }


@dataclass(frozen=True)
class SweepReportOptions:
    csv: Annotated[Path | None, "FILE", "Write a row for each solver and trial."] = None
    plot: Annotated[Path | None, "FILE", "Draw the share recovered: .png, .svg or .pdf."] = None
    quiet: Annotated[bool, "", "Print no table and no progress; warnings remain."] = False


def command(
    *,
    grid: GridOptions,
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
        int | None, "N", "Solve at most N problems at once. Default: one for each core."
    ] = None,
    report: Annotated[SweepReportOptions, Group.OUTPUT],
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
    # Every command loads this module, and most have no use for these.
    from bmp_cli.cli.sweeping import run_sweep
    from bmp_cli.experiments.sweep import TELLINGS, Sweep

    wording, paths = Wording(command), given_paths(report)
    with wording.rewriting_errors():
        lists = grid.lists()
        varying = [axis for axis, values in lists.items() if len(values) > 1]
        if report.plot and len(varying) > 2:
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
    check_outputs(paths, solver_files(solvers))
    return run_sweep(sweep, lists, paths, wording, threads=threads, quiet=report.quiet)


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


def _recipes(lists: Mapping[str, list[Any]], kinds: KindOptions) -> list["Recipe"]:
    from bmp_cli.experiments.synthetic import Recipe, default_sparsity

    if (count := math.prod(map(len, lists.values()))) > _MOST_RECIPES:
        raise InputError(f"The lists make {count:,} combinations; the most is {_MOST_RECIPES:,}.")
    require_count("sparsity", lists["sparsity"][0])  # no error can be measured against x = 0
    return [
        Recipe(m, n, sparsity or default_sparsity(m, n), noise, **vars(kinds))
        for m, n, sparsity, noise in product(*lists.values())
    ]
