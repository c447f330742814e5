"""What only a real process shows: signals, pipes, terminals and imports."""

import json
import os
import select
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import read_log, save

pty = pytest.importorskip("pty", reason="needs POSIX terminals and signals")

SOLVE = ["-m", "bmp_cli", "solve", "--A", "A.npy", "--y", "y.npy"]
PATIENCE_SECONDS = 60


@contextmanager
def on_a_terminal(arguments):
    """Start Python with a terminal as its stderr; yield it and the screen's end of that."""
    screen, stderr = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "NO_COLOR": "1"}
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=stderr, env=environment
    ) as process:
        os.close(stderr)
        try:
            yield process, screen
        finally:
            process.kill()
            os.close(screen)


def read_screen(screen, until=None):
    shown = b""
    with suppress(OSError):  # how Linux reports that the process has closed its terminal
        while not (until and until in shown):
            assert select.select([screen], [], [], PATIENCE_SECONDS)[0], shown
            if not (chunk := os.read(screen, 4096)):
                break
            shown += chunk
    return shown.decode(errors="replace")


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_live_display_and_writes_the_result_so_far(number, status):
    # Matching pursuit zigzags between nearly parallel atoms for far longer than the test lasts.
    rng = np.random.default_rng(0)
    A, y = 1 + 1e-3 * rng.standard_normal((200, 200)), rng.standard_normal(200)
    save(A=A, y=y)
    endless = ["--solver", "gmp", "--tol", "1e-12", "--max-iter", "1000000000"]
    with on_a_terminal([*SOLVE, *endless]) as (process, screen):
        display = read_screen(screen, until=b"Ctrl-C")
        process.send_signal(number)
        process.send_signal(number)  # as `timeout` does
        ending = read_screen(screen)
        summary = process.communicate(timeout=PATIENCE_SECONDS)[0].decode()

    assert all(label in display for label in ("gmp", "steps", "atoms", "objective", "gap"))
    assert display.rfind("\x1b[?25h") > display.rfind("\x1b[?25l")  # a cursor, as Ctrl-Z needs
    assert "\x1b[?25l" not in ending
    assert process.returncode == status
    assert "interrupted" in summary
    result = read_log()["result"]
    assert result["stop_reason"] == "interrupted"
    assert result["residual_norm"] == pytest.approx(np.linalg.norm(y - A @ np.load("y.coef.npy")))
    assert result["residual_norm"] < np.linalg.norm(y)


@pytest.mark.slow
def test_ctrl_c_keeps_the_rows_of_a_comparison():
    rng = np.random.default_rng(0)
    save(A=1 + 1e-3 * rng.standard_normal((60, 60)), y=rng.standard_normal(60))
    line = "-m bmp_cli compare --A A.npy --y y.npy --solvers omp,gmp,bmp --tol 1e-9 --log all.json"
    line += " --max-iter 100000000"  # else gmp gives up before the signal comes
    with on_a_terminal(line.split()) as (process, screen):
        read_screen(screen, until=b"gmp")
        process.send_signal(signal.SIGINT)
        read_screen(screen)
        table = process.communicate(timeout=PATIENCE_SECONDS)[0].decode()
    assert process.returncode == 130
    assert [row.split()[0] for row in table.splitlines()] == ["solver", "omp", "gmp"]
    reasons = [run["result"]["stop_reason"] for run in read_log("all.json")["runs"]]
    assert reasons == ["tol", "interrupted"]


def test_a_closed_pipe_is_quiet(known):
    reader, writer = os.pipe()
    os.close(reader)
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    process = subprocess.run(
        [sys.executable, *SOLVE], stdout=writer, stderr=subprocess.PIPE, env=buffered
    )
    os.close(writer)
    assert (process.returncode, process.stderr) == (0, b"")
    assert read_log()["result"]["support"] == known.support


@pytest.mark.slow
def test_a_file_name_that_stdout_cannot_encode_is_escaped(known):
    process = subprocess.run(
        [sys.executable, *SOLVE, "--out", "\N{GREEK SMALL LETTER BETA}.npy"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert process.returncode == 0
    assert rb"\u03b2.npy" in process.stdout


@pytest.mark.parametrize("stop", [[], ["--noise", "0.012"], ["--sparsity", "4"]])
def test_solving_npy_files_imports_nothing_slow(known, stop):
    known.add_noise()
    process = subprocess.run(
        [sys.executable, "-X", "importtime", *SOLVE, *stop],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "h5py", "rich", "typer", "matplotlib", "threadpoolctl"}
    assert not imported & {"numpy.random", "numpy.ma"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "stream", "is_array"),
    [
        ("solve --out /dev/stdout", "stdout", True),
        ("solve --signal-out - --json", "stdout", True),
        ("solve --out /dev/stderr --tol 1e-30", "stderr", True),
        ("solve --log taken", "stdout", False),
        ("compare --solvers omp --log /dev/fd/1", "stdout", False),
    ],
)
def test_a_stream_that_takes_a_file_takes_no_text(known, options, stream, is_array):
    command = [sys.executable, "-m", "bmp_cli", *options.split(), "--A", "A.npy", "--y", "y.npy"]
    known.add_noise()
    with open("taken", "wb") as taken:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: taken}
        process = subprocess.run([*command, "--sparsity", "4"], **streams)
    assert process.returncode in (0, 3)
    assert process.stdout or process.stderr
    with open("taken", "rb") as taken:
        if is_array:
            assert np.flatnonzero(np.load(taken)).tolist() == known.support
        else:
            assert json.load(taken)["schema"] == 1
        assert not taken.read()


@pytest.mark.slow
def test_a_figure_ignores_how_matplotlib_is_set_up(bmp, solve, known):
    solve()
    bmp("plot y.log.json --out usual.png")
    Path("matplotlibrc").write_text("text.usetex: True\nfont.family: none\nunknown: 1\n")
    process = subprocess.run(
        [sys.executable, "-m", "bmp_cli", "plot", "y.log.json"],
        capture_output=True,
        env=os.environ | {"MPLBACKEND": "not-installed"},
    )
    assert (process.returncode, process.stderr) == (0, b"")
    assert Path("y.png").read_bytes() == Path("usual.png").read_bytes()


def test_ctrl_c_during_the_imports_is_quiet():
    code = """if True:
        import signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def on_event(event, arguments):
            if event == "import" and arguments[0] == "numpy":
                signal.raise_signal(signal.SIGINT)
        sys.addaudithook(on_event)
        from bmp_cli.__main__ import run
        run()"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (process.returncode, process.stderr) == (130, b"")
