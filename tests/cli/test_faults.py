"""Processes that are stopped, killed, short of disk, or run side by side."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from bmp_cli import load, solve
from tests.cli.conftest import folder_contents, read_log, save
from tests.cli.test_process import PATIENCE_SECONDS, SOLVE, on_a_terminal, read_screen

resource = pytest.importorskip("resource")


@pytest.fixture
def batch():
    rng = np.random.default_rng(0)
    A, Y = rng.standard_normal((32, 64)), rng.standard_normal((32, 20_000))
    save(A=A, y=Y)
    return A, Y


def stop_at(arguments, shown, number):
    with on_a_terminal([*SOLVE, *arguments]) as (process, screen):
        read_screen(screen, until=shown)
        process.send_signal(number)
        read_screen(screen)
        assert b"interrupted" in process.communicate(timeout=PATIENCE_SECONDS)[0]
    return process.returncode


@pytest.mark.slow
def test_an_interrupted_batch_keeps_the_signals_that_it_solved(batch):
    A, Y = batch
    assert stop_at(["--sparsity", "4", "--solver", "gmp"], b"s left", signal.SIGTERM) == 143
    result, coef = read_log()["result"], sparse.load_npz("y.coef.npz").toarray()
    solved = result["stop_counts"]["sparsity"]
    assert 0 < solved < Y.shape[1]
    assert result["stop_reason"] == "interrupted"
    assert result["residual_norm"] == pytest.approx(np.linalg.norm(Y - A @ coef))
    assert coef[:, 0] == pytest.approx(solve(A, Y[:, 0], sparsity=4, solver="gmp").coef)


@pytest.mark.slow
def test_commands_share_a_folder(batch):
    command = [sys.executable, *SOLVE, "--sparsity", "4", "--quiet"]
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait(5 * PATIENCE_SECONDS) for process in processes] == [0, 0]
    subprocess.run([*command, "--out", "alone.npz"], check=True)
    assert load("y.coef.npz").nnz == 80_000
    assert not (load("y.coef.npz") != load("alone.npz")).nnz


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mtx", ".mat", ".csv"])
def test_a_disk_that_fills_harms_no_earlier_output(bmp, known, suffix):
    assert bmp(f"solve --A A.npy --y y.npy --sparsity 1 --out c{suffix}").status == 0
    before = folder_contents()
    process = subprocess.run(
        [sys.executable, *SOLVE, "--out", f"c{suffix}"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64)),
        capture_output=True,
        text=True,
    )
    assert (process.returncode, process.stderr.count("\n")) == (1, 1)
    assert f"c{suffix}" in process.stderr
    assert folder_contents() == before


@pytest.mark.slow
def test_a_kill_in_the_middle_of_writing_harms_no_earlier_output(bmp, known):
    assert bmp("solve --A A.npy --y y.npy --sparsity 1").status == 0
    before = folder_contents()
    os.mkfifo("pipe.npy")  # nobody reads it, so the command hangs with other outputs staged
    with subprocess.Popen([sys.executable, *SOLVE, "--signal-out", "pipe.npy"]) as process:
        while process.poll() is None and not list(Path().glob(".bmp-*")):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mtx", ".mat", ".csv"])
def test_init_continues_from_any_output(bmp, known, suffix):
    line = "solve --A A.npy --y y.npy --tol 1e-10"
    assert bmp(f"{line} --max-iter 2 --out part{suffix}").status == 3
    assert bmp(f"{line} --init part{suffix}").status == 0
    assert read_log()["history"]["n_atoms"][0] >= read_log("part.log.json")["result"]["n_atoms"] > 1
    assert np.load("y.coef.npy") == pytest.approx(known.x)
