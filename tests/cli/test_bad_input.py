"""Bad input gets exit status 2 and a line or two that name the cause, and nothing is written."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import folder_contents, save


def assert_refused(run, line, mentions):
    before = folder_contents()
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert len(outcome.err.splitlines()) <= 2
    assert "`" not in outcome.err
    assert [text for text in mentions if text not in outcome.err] == [], outcome.err
    assert folder_contents() == before


@pytest.fixture
def _bad_files(known):
    A_inf, y_nan = known.A.copy(), known.y.copy()
    A_inf[13, 77], y_nan[17] = np.inf, np.nan
    save(A_inf=A_inf, y_nan=y_nan, At=known.A.T, y_complex=known.y * 1j, Y=np.ones((59, 3)))
    np.savez("both.npz", matrix=known.A, vector=known.y)
    Path("cut.npy").write_bytes(Path("A.npy").read_bytes()[:1000])
    Path("folder.npy").mkdir()
    Path("link.npy").symlink_to("y.npy")


@pytest.mark.usefixtures("_bad_files")
@pytest.mark.parametrize(
    ("options", "mentions"),
    [
        ("--A missing.npy", ["--A", "missing.npy"]),
        ("--A cut.npy", ["--A", "cut.npy"]),
        ("--A both.npz", ["matrix", "vector"]),
        ("--y both.npz:other", ["--y", "other", "vector"]),
        ("--y ''", ["--y"]),
        ("--A At.npy", ["--A (At.npy)", "--y (y.npy)", "120", "60", "ranspose"]),
        ("--A A_inf.npy", ["--A (A_inf.npy)", "13", "77"]),
        ("--y y_nan.npy", ["--y (y_nan.npy)", "17"]),
        ("--y y_complex.npy --loss pnorm", ["complex", "real"]),
        ("--y Y.npy", ["--y (Y.npy)"]),
        ("--truth y.npy", ["--truth (y.npy)", "120"]),
        ("--dictionary A.npy", ["--dictionary (A.npy)"]),
        ("--eta 0", ["--eta"]),
        ("--eta nan", ["--eta"]),
        ("--eta many", ["--eta"]),
        ("--kappa 0.5", ["--kappa"]),
        ("--tau 1", ["--tau"]),
        ("--sparsity -1", ["--sparsity"]),
        ("--noise inf", ["--noise"]),
        ("--tol -1", ["--tol"]),
        ("--prune -1", ["--prune"]),
        ("--max-iter -1", ["--max-iter"]),
        ("--max-time -1", ["--max-time"]),
        ("--plain", ["--plain", "--max-iter"]),
        ("--solver magic", ["magic", "omp"]),
        ("--solver bmp:speed=9", ["speed", "eta"]),
        ("--loss magic", ["magic", "ls"]),
        ("--loss huber --huber-delta 0", ["--huber-delta"]),
        ("--huber-delta 1", ["--huber-delta", "--loss huber"]),
        ("--loss ball --norm-p 3", ["--norm-p", "--loss pnorm"]),
        ("--loss pnorm --norm-power 1", ["--norm-power"]),
        ("--loss ball:size=1", ["size", "radius"]),
        ("--loss ball:radius=wide", ["radius", "wide"]),
        ("--loss logistic --sparsity 2", ["--y (y.npy)", "two labels"]),
        ("--weights x.npy", ["--weights (x.npy)"]),
        ("--select guess", ["--select", "cv"]),
        ("--select cv --sparsity 3", ["--select", "--sparsity"]),
        ("--ridge -1", ["--ridge"]),
        ("--radius -1", ["--radius"]),
        ("--A-val A.npy", ["--A-val", "--y-val"]),
        ("--A-test At.npy --y-test y.npy", ["--A-test (At.npy)"]),
        ("--plot run.gif", ["--plot", ".svg"]),
        ("--sparsty 3", ["--sparsty", "bmp solve --help"]),
        ("--out nowhere/c.npy", ["--out", "nowhere"]),
        ("--out c.xyz", ["--out", ".npy"]),
        ("--out folder.npy", ["--out", "folder.npy"]),
        ("--out .", ["--out"]),
        ("--out A.npy", ["--out", "A.npy"]),
        ("--out link.npy", ["--out", "link.npy"]),
        ("--log y.npy", ["--log", "y.npy"]),
        ("--y both.npz:vector --signal-out both.npz", ["--signal-out", "both.npz"]),
        ("--signal-out folder.npy/../y.coef.npy", ["--out", "--signal-out"]),
        ("--out c.npy --log c.npy", ["--out", "--log"]),
        # Outputs are checked first, so that no long read or solve is wasted.
        ("--A cut.npy --log nowhere/log.json", ["--log"]),
    ],
)
def test_solve(solve, options, mentions):
    assert_refused(solve, options, mentions)


@pytest.mark.usefixtures("known")
@pytest.mark.parametrize(
    ("line", "mentions"),
    [
        ("solve --A A.npy", ["--y", "data.csv:price"]),
        ("solve --a A.npy", ["Did you mean --A?"]),
        ("solve --A A.npy --y price", ["A.npy:price"]),
        ("compare --A A.npy --y x.npy", ["--A (A.npy)", "--y (x.npy)"]),
        ("compare --y y.npy --solvers bmp,magic", ["--solvers", "magic"]),
        ("compare --y y.npy --solvers omp,omp", ["--solvers", "twice"]),
        ("compare --y y.npy --solvers ''", ["--solvers"]),
        ("compare --y y.npy --plain", ["--plain"]),
        ("compare --y y.npy --eta 0", ["--eta"]),
        ("compare --y y.npy --csv y.npy", ["--csv", "y.npy"]),
        ("compare --y y.npy --csv all --log all", ["--csv", "--log"]),
        ("compare --y y.npy --plot runs", ["--plot", ".png"]),
        ("plot", ["LOG"]),
        ("plot missing.json", ["missing.json"]),
        ("plot A.npy", ["A.npy", "not a log"]),
        ("slove", ["slove", "bmp --help"]),
        ("generate", ["--out"]),
        ("generate --out new --m 0", ["--m"]),
        ("generate --out new --n 5 --sparsity 6", ["--sparsity", "--n"]),
        ("generate --out new --noise nan", ["--noise"]),
        ("generate --out new --seed -1", ["--seed"]),
        ("generate --out new --m 10000000000 --n 10000000000", ["memory", "--m"]),
        ("generate --out A.npy --m 5", ["--out", "A.npy"]),
    ],
)
def test_other_command_lines(bmp, line, mentions):
    assert_refused(bmp, line, mentions)
