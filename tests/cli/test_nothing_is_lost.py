"""Earlier outputs, the user's own files, and options that are given twice."""

import os
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

from bmp_cli.cli import main
from tests.cli.conftest import folder_contents, read_log, save
from tests.cli.test_raw_tables import raw_table


def is_kept(earlier):
    return set(earlier.values()) <= set(folder_contents().values())


@pytest.mark.parametrize("other", ["--y d/y.npy", "--y y.csv", "--A d/A.npy"])
def test_the_answer_for_another_input_is_moved_aside(solve, known, other):
    Path("d").mkdir()
    save(**{"d/y": -known.y, "d/A": -known.A})
    np.savetxt("y.csv", -known.y)
    solve()
    earlier, outcome = folder_contents(), solve(other)
    assert "y.coef.npy to y.coef.old1.npy and y.log.json to y.log.old1.json" in outcome.err
    assert is_kept(earlier)
    assert np.load("y.coef.npy") == pytest.approx(-known.x)


@pytest.mark.parametrize("options", ["", "--out c.csv", "--log run.json"])
def test_the_same_input_replaces_its_own_answer(solve, known, options):
    solve(f"--sparsity 1 {options}")
    names = set(folder_contents())
    assert "Moved" not in solve(f"--y ./y.npy --sparsity 4 {options}").err
    assert set(folder_contents()) == names


def test_a_file_that_the_user_put_there_is_moved_aside(solve, known):
    solve()
    Path("y.coef.npy").write_text("mine")
    os.utime("y.log.json", (0, 0))
    solve()
    assert Path("y.coef.old1.npy").read_text() == "mine"


@pytest.mark.parametrize("line", ["plot y.log.json", "generate --m 9 --n 9 --out ."])
def test_other_commands_move_aside_only_what_is_not_their_own(bmp, solve, known, line):
    solve()
    Path("y.png").write_text("mine")
    earlier = folder_contents()
    assert "Moved" in bmp(line).err
    assert is_kept(earlier)
    assert "Moved" not in bmp(line).err


def test_an_interrupted_run_goes_beside_a_finished_one(solve, known, monkeypatch):
    solve()
    earlier = folder_contents()
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    monkeypatch.setattr(
        "bmp_cli.cli.display.progress.ProgressReporter.__call__",
        lambda *_: signal.raise_signal(signal.SIGINT) or True,
    )
    assert solve("--solver gmp --tol 1e-9").status == 130
    assert earlier.items() <= folder_contents().items()
    assert read_log("y.log.partial1.json")["result"]["stop_reason"] == "interrupted"


@pytest.fixture
def run(capsys):
    raw_table().to_csv("t.csv", index=False)
    return lambda line: (main(shlex.split(f"{line} --A t.csv")), capsys.readouterr())


def test_lists_add_up(run):
    run("solve --y t.csv:y --drop A=site --drop idle --keep age --keep=dose --out c.npy")
    log = read_log("c.log.json")
    assert (log["inputs"]["A"]["columns"], log["parameters"]["keep"]) == (["dose", "age"], [0, 1])
    run("compare --y t.csv:y --solvers bmp --solvers omp --header A=yes --header y --log all.json")
    assert [each["label"] for each in read_log("all.json")["runs"]] == ["bmp", "omp"]


@pytest.mark.parametrize(
    "repeat",
    [
        "--y t.csv:age",
        "--sparsity 1 --sparsity=2",
        "--solver bmp:eta=2:eta=10",
        "--header yes --header no",
        "--header A=yes --header A=no",
    ],
)
def test_other_repeats_are_refused(run, repeat):
    status, (_, error) = run(f"solve --y t.csv:y {repeat}")
    assert status == 2
    assert "twice" in error or "two values" in error
