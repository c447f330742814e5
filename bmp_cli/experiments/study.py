"""One figure of the paper, as data, and how to run it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bmp_cli.api.comparison import Entry, compare
from bmp_cli.errors import InputError
from bmp_cli.experiments.instances import Instance
from bmp_cli.experiments.measures import Measure
from bmp_cli.reports.log import Log, build_comparison_log
from bmp_cli.run import Callback


class Trial(NamedTuple):
    """One line of a figure, and one row of its table."""

    label: str
    solver: str
    paper: str = ""  # what the paper, or its authors' saved output, has for this run
    plain: bool = True


@dataclass(frozen=True)
class Study:
    name: str  # the stem of its files
    title: str
    claim: str  # the paper's
    instance: Instance
    trials: Sequence[Trial]
    measures: Sequence[Measure]
    keywords: Mapping[str, Any]  # of `solve`, the same for every trial
    scale: float = 1.0  # the paper's objective over ours


@dataclass(frozen=True)
class Findings:
    study: Study
    log: Log  # as `bmp compare` writes it, with a run per trial

    def errors(self) -> dict[str, str]:
        return {run["label"]: run["error"] for run in self.log["runs"] if run["result"] is None}

    def runs_on_paper_scale(self) -> dict[str, Log]:
        """The logs of the trials that did not fail, by label."""
        runs = (run for run in self.log["runs"] if run["result"] is not None)
        return {run["label"]: _scaled(run, self.study.scale) for run in runs}

    def table(self) -> list[list[Any]]:
        """A header, then a row per run; None where a measure has no value."""
        measures, runs = self.study.measures, self.runs_on_paper_scale()
        rows = [
            [trial.label, *(each.of(runs[trial.label]) for each in measures), trial.paper or None]
            for trial in self.study.trials
            if trial.label in runs
        ]
        return [["solver", *(each.heading for each in measures), "paper"], *rows]


def run_study(study: Study, callback: Callback | None = None) -> Findings:
    """Run the trials in turn, until `callback` interrupts one."""
    entries, A, y = [], study.instance.A, study.instance.y
    keywords: dict[str, Any] = {**study.instance.extras, **study.keywords, "callback": callback}
    for trial in study.trials:
        try:  # a comparison of one, since trials differ in `plain`; it still warms the solver up
            (entry,) = compare(A, y, solvers=[trial.solver], plain=trial.plain, **keywords)
        except InputError as error:
            entry = Entry(trial.label, trial.solver.partition(":")[0], error=str(error))
        entries.append(replace(entry, label=trial.label))
        if entry.result is not None and entry.result.stop_reason == "interrupted":
            break
    log = build_comparison_log(entries, {}, [f"Data: {study.instance.description}."])
    return Findings(study, log)


def _scaled(log: Log, scale: float) -> Log:
    def times(value: float | None) -> float | None:
        return None if value is None else scale * value

    history = {key: list(map(times, log["history"][key])) for key in ("objective", "gap")}
    result = {"objective": times(log["result"]["objective"])}
    return {**log, "history": log["history"] | history, "result": log["result"] | result}
