"""The live display of a run, drawn by Rich on stderr."""

import math

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from bmp_cli.run import Progress

_BARS = "▁▂▃▄▅▆▇█"
_TREND_WIDTH = 32


class LiveDisplay:
    def __init__(self, title: str) -> None:
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._title = title
        self._unicode = not console.options.ascii_only
        self._spinner = Spinner("dots" if self._unicode else "line", style="cyan")
        self._objectives: list[float] = []
        self._seconds = 0.0
        # Drawing only in `show` needs no thread, which would contend with the solver for the GIL.
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._live.start()
        # Hidden, it would stay so in the shell after Ctrl-Z, Ctrl-\ or a kill.
        console.show_cursor()

    def show(self, progress: Progress) -> None:
        if progress.seconds < self._seconds:  # a comparison has moved on to its next solver
            self._objectives.clear()
        self._seconds = progress.seconds
        self._objectives.append(progress.objective)
        clock = f"{progress.seconds:.1f} s", "cyan"
        self._spinner.update(
            text=Text.assemble((self._title, "bold"), f"  {progress.phase}  ", clock)
        )
        hint = Text("  Ctrl-C stops and writes the best result so far", style="dim")
        figures = self._figures(progress) if progress.signals == 1 else _batch_bar(progress)
        self._live.update(Group(self._spinner, figures, hint), refresh=True)

    def close(self) -> None:
        self._live.stop()

    def _figures(self, progress: Progress) -> Table:
        by_kind = ", ".join(f"{count:,} {kind}" for kind, count in progress.steps.items())
        trend = sparkline(self._objectives) if self._unicode else ""
        table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        table.add_column(style="dim", no_wrap=True)
        table.add_column(style="bold", justify="right", no_wrap=True)
        table.add_column()
        table.add_row("steps", f"{sum(progress.steps.values()):,}", by_kind)
        table.add_row("atoms", f"{progress.n_atoms:,}")
        table.add_row("objective", _scientific(progress.objective), Text(trend, style="cyan"))
        table.add_row("gap", _scientific(progress.gap))
        return table


def _batch_bar(progress: Progress) -> Table:
    done, total = progress.signals_done, progress.signals
    left = f", about {progress.seconds * (total - done) / done:.0f} s left" if done else ""
    table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
    table.add_row(ProgressBar(total, done, width=_TREND_WIDTH), f"{done:,} of {total:,}{left}")
    return table


def sparkline(values: list[float]) -> str:
    """Draw the whole series on a log scale, thinned to a fixed width."""
    stride = max(1, math.ceil(len(values) / _TREND_WIDTH))
    # Counted from the end, so that the last bar is always the present value.
    logs = [math.log(value) for value in values[::-stride][::-1] if 0 < value < math.inf]
    if len(logs) < 2:
        return ""
    low = min(logs)
    span = max(logs) - low or 1.0
    return "".join(_BARS[round((log - low) / span * (len(_BARS) - 1))] for log in logs)


def _scientific(value: float | None) -> str:
    return f"{value:.3e}" if value is not None and math.isfinite(value) else "-"
