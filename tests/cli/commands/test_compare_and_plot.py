"""`bmp compare` and `bmp plot`."""

import csv
import json
from pathlib import Path

import pytest

from bmp_cli.solvers import SOLVERS
from tests.api.test_compare import Broken, NeedsK
from tests.cli.conftest import folder_contents, read_log, strict_json


@pytest.fixture
def compare(bmp, known, monkeypatch):
    for solver in (Broken, NeedsK):
        monkeypatch.setitem(SOLVERS, solver.name, solver)
    return lambda options: bmp(f"compare --A A.npy --y y.npy --tol 1e-6 {options}")


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_the_table_has_a_row_per_solver_and_nothing_is_written(compare):
    before = folder_contents()
    outcome = compare("--solvers bmp:eta=2,broken,needs-k --truth x.npy")
    heading, bmp, broken, needs_k = (row.split() for row in outcome.out.splitlines())
    assert (outcome.status, folder_contents()) == (0, before)
    assert " ".join(heading) == "solver seconds iterations scans atoms objective NMSE stop given"
    assert (bmp[0], bmp[4], bmp[7]) == ("bmp:eta=2", "4", "tol")
    assert broken == ["broken", *"------", "failed"]
    assert needs_k[-2:] == ["k=4", "(truth)"]
    assert outcome.err == "warning: broken: Failed. LinAlgError: singular\n"


def test_json_log_csv_and_plot_agree(compare, drawn):
    files = "--log all.json --csv all.csv --plot all.png"
    outcome = compare(f"--solvers bmp,bmp:eta=2,broken,needs-k --eta 9 --json {files}")
    runs = read_log("all.json")["runs"]
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert strict_json(outcome.out) == read_log("all.json")
    assert [run["parameters"]["eta"] for run in runs[:2]] == [9, 2]
    assert [row["solver"] for row in rows] == [run["label"] for run in runs]
    assert float(rows[0]["objective"]) == runs[0]["result"]["objective"]
    assert (rows[2]["seconds"], rows[2]["error"]) == ("", "LinAlgError: singular")
    assert (rows[3]["bound_value"], rows[3]["bound_source"]) == ("4", "bmp")
    assert legend_of(drawn[0]) == ["bmp", "bmp:eta=2", "needs-k"]


@pytest.mark.parametrize(
    ("options", "status"),
    [("gmp,omp --max-iter 5", 0), ("gmp,broken --max-iter 5", 3), ("broken", 1)],
)
def test_the_status_is_that_of_the_best_run(compare, options, status):
    outcome = compare(f"--quiet --solvers {options}")
    assert (outcome.status, outcome.out) == (status, "")
    assert "`" not in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "written", "mark"),
    [("", "y.png", b"PNG"), ("--out f.svg", "f.svg", b"<svg"), ("--out f.PDF", "f.PDF", b"%PDF")],
)
def test_plot_needs_only_the_log(bmp, solve, known, options, written, mark):
    solve()
    for path in Path().glob("*.npy"):
        path.unlink()
    assert bmp(f"plot y.log.json {options}").status == 0
    assert mark in Path(written).read_bytes()[:400]


def test_plot_draws_what_solve_drew(bmp, solve, known, drawn):
    solve("--truth x.npy --plot run.png")
    bmp("plot y.log.json")
    at_once, later = (
        [line.get_xydata().tolist() for axes in figure.axes for line in axes.lines]
        for figure in drawn
    )
    assert at_once == later
    assert [[index, known.x[index]] for index in known.support] in later


def test_plot_tells_runs_of_one_solver_apart(bmp, solve, compare, drawn):
    solve()
    compare("--solvers bmp,broken,omp --log all.json")
    bmp("plot y.log.json all.json")
    assert legend_of(drawn[0]) == ["bmp (y.log.json)", "bmp (all.json)", "omp"]


@pytest.mark.parametrize(
    ("spoil", "mention"),
    [
        (lambda log: json.dumps(log)[:200], "cut short"),
        (lambda log: log["result"], "not a log"),
        (lambda log: [log], "not a log"),
        (lambda log: log | {"schema": 2}, "schema 2"),
        (lambda log: log | {"history": {}}, "lacks the field"),
        (lambda log: log | {"history": log["history"] | {"gap": [1]}}, "differ in length"),
        (lambda log: log | {"result": log["result"] | {"seconds": "few"}}, "not a number"),
        (lambda log: {"schema": 1, "runs": [{"result": None}]}, "no solver"),
    ],
)
def test_plot_refuses_what_is_no_whole_log(bmp, solve, known, spoil, mention):
    solve()
    spoilt = spoil(read_log())
    Path("bad.json").write_text(spoilt if isinstance(spoilt, str) else json.dumps(spoilt))
    outcome = bmp("plot bad.json")
    assert outcome.status == 2
    assert outcome.err.startswith("error: bad.json: ")
    assert mention in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("solve --A A.npy --y y.npy --plot p.png --out c.npy", {"c.npy", "c.log.json"}),
        ("compare --A A.npy --y y.npy --solvers omp --plot p.png --csv t.csv", {"t.csv"}),
        ("reproduce accmp --out .", {"accmp.json", "accmp.csv"}),
        ("plot y.log.json", set()),
    ],
)
def test_a_figure_that_fails_costs_only_itself(bmp, solve, known, monkeypatch, line, written):
    def fail(figure, file, *_):
        file.write(b"half")
        raise RuntimeError("no ink\nand a long report")

    solve()
    before = folder_contents().keys()
    monkeypatch.setattr("bmp_cli.reports.plots.save_figure", fail)
    outcome = bmp(line)
    (error,) = outcome.err.splitlines()
    assert (outcome.status, ".png" in outcome.out) == (1, False)
    assert ".png could not be made: no ink." in error
    assert folder_contents().keys() - before == set(map(Path, written))


@pytest.mark.slow
def test_a_title_takes_any_font_that_has_it_or_one_warning(bmp, solve, known):
    solve()
    # Matplotlib ships the first in a font other than its default; the others are no characters.
    outcome = bmp("plot y.log.json --title \N{WATCH}\ufdd0\ufdd1\ufdd0")
    (warning,) = outcome.err.splitlines()
    assert outcome.status == 0
    assert warning.startswith(r"warning: y.png: no installed font has '\ufdd0\ufdd1',")
