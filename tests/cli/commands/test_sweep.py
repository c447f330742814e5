"""`bmp sweep`, and a user's file as a solver."""

import csv
from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import strict_json

MINE = """
import os, signal, time
import numpy as np

def guess(A, y):
    print("chatter")
    return np.random.standard_normal(A.shape[1])

def exact(A, y):
    return np.linalg.lstsq(A, y)[0]

def broken(A, y):
    raise ValueError("no luck")

def ctrl_c(A, y):
    if len(y) == 12:
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(60)
    return exact(A, y)

def crash(A, y):
    return os._exit(1) if len(y) == 12 else exact(A, y)
"""


@pytest.fixture(autouse=True)
def _mine(_in_empty_folder):
    Path("mine.py").write_text(MINE)


def trials():
    with open("t.csv") as file:
        return [row | {"seconds": bool(row["seconds"])} for row in csv.DictReader(file)]


def test_compare_takes_a_file(bmp, known):
    outcome = bmp("compare --A A.npy --y y.npy --solvers mine.py:guess,mine.py:broken --json")
    guess, broken = strict_json(outcome.out)["runs"]
    assert guess["result"]["n_atoms"] == 120
    assert broken["error"] == "ValueError: no luck (mine.py, line 13)"


@pytest.mark.slow
def test_trials_are_those_of_generate_at_any_number_of_workers(bmp, drawn):
    kinds = "--m 12 --n 30 --noise 0.01 --matrix binary --values signs"
    line = f"sweep {kinds} --sparsity 1,9 --trials 3 --seed 5 --csv t.csv --plot t.png"
    line += " --solvers sp,mine.py:guess,mine.py:broken"
    outcome, rows = bmp(f"{line} --threads 1"), trials()
    assert (outcome.status, len(rows)) == (0, 18)
    assert "mine.py:broken: Failed on 6 of 6" in outcome.err
    assert bmp(f"{line} --threads 2").status == 0
    assert trials() == rows
    assert [row["told"] for row in rows[:2]] == ["sparsity", "nothing"]

    row = rows[-3]
    bmp(f"generate {kinds} --sparsity 9 --seed {row['seed']} --out .")
    alone = bmp("solve --A A.npy --y y.npy --truth x.npy --solver sp:sparsity=9 --json")
    assert float(row["nmse"]) == pytest.approx(strict_json(alone.out)["nmse"])
    assert drawn[0].axes[0].lines[0].get_xydata().tolist() == [[1, 1], [9, 0]]


@pytest.mark.slow
def test_tell_reaches_the_solvers_that_stop_by_it(bmp):
    solvers = "--solvers omp,pgd,lasso:alpha=0.1,mine.py:exact"
    bmp(f"sweep --m 20 --n 9 --noise 0.1 --trials 1 --tell noise {solvers} --csv t.csv")
    assert [row["told"] for row in trials()] == ["noise", "noise and radius", "nothing", "nothing"]
    assert trials()[0]["stop_reason"] == "noise"


@pytest.mark.slow
def test_phase_diagram(bmp, drawn):
    bmp("sweep --m 4:12:4 --n 6,10 --trials 2 --solvers mine.py:exact --plot t.png --threads 1")
    assert np.array_equal(drawn[0].axes[0].images[0].get_array(), [[0, 1, 1], [0, 0, 1]])


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "status"), [("ctrl_c", 130), ("crash", 1)])
def test_an_early_end_keeps_the_finished_trials(bmp, solver, status):
    outcome = bmp(f"sweep --m 10:13 --n 5 --solvers mine.py:{solver} --csv t.csv --threads 1")
    assert outcome.status == status
    assert [row["m"] for row in trials()] == ["10", "11"]
    assert "Only 2 of 80" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--m 1.5", "--m takes whole numbers"),
        ("--m 9:3", "'9:3'"),
        ("--noise 0:1:0", "--noise takes"),
        ("--sparsity 0,1", "--sparsity must be at least 1"),
        ("--n 5,50 --sparsity 6", "--n (5)"),
        ("--m 5,6 --n 7,8 --noise 0,1 --plot t.png", "two values"),
        ("--matrix dct --m 9 --n 5", "rows to choose from"),
        ("--matrix correlated:rho=1", "between -1 and 1"),
        ("--values flat", "gaussian, signs, decaying"),
        ("--tell all", "nothing, sparsity, noise"),
        ("--solvers mine.py", "mine.py:solve"),
        ("--solvers mine.py:gues", "It has guess, exact"),
        ("--solvers yours.py:f", "cannot be read"),
        ("--solvers mine.py:guess --csv mine.py", "--csv"),
    ],
)
def test_bad_input(bmp, options, cause):
    outcome = bmp(f"sweep {options}")
    assert outcome.status == 2
    assert cause in outcome.err
