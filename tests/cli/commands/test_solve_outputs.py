"""What `bmp solve` writes and prints."""

import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from bmp_cli.api.path import fits_around
from bmp_cli.files import read_array
from tests.cli.conftest import folder_contents, read_log, save, strict_json


def read_vector(path):
    array = read_array(path).array
    return (array.toarray() if scipy.sparse.issparse(array) else array).ravel()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mtx", ".mat", ".csv", ".NPY"])
def test_every_format_reads_back(solve, known, suffix):
    assert solve(f"--out c{suffix} --signal-out s{suffix}").status == 0
    assert_allclose(read_vector(f"c{suffix}"), known.x, rtol=1e-10)
    assert_allclose(read_vector(f"s{suffix}"), known.x, rtol=1e-10)
    assert solve(f"--truth c{suffix}").status == 0
    assert read_log()["result"]["nmse"] < 1e-20


@pytest.mark.parametrize(
    ("options", "written"),
    [
        ("", {"y.coef.npy", "y.log.json"}),
        ("--y data/all.h5:/day1/y", {"all.day1.y.coef.npy", "all.day1.y.log.json"}),
        ("--out data/fit.coef.npz", {"data/fit.coef.npz", "data/fit.log.json"}),
        ("--out fit.v2.mtx", {"fit.v2.mtx", "fit.v2.log.json"}),
        ("--out /dev/null", set()),
        ("--log record", {"y.coef.npy", "record"}),
    ],
)
def test_output_names(solve, known, options, written):
    Path("data").mkdir()
    with h5py.File("data/all.h5", "w") as file:
        file["day1/y"] = known.y
    before = folder_contents().keys()
    assert solve(options).status == 0
    assert folder_contents().keys() - before == set(map(Path, written))


def test_the_log_describes_the_coefficients_as_written(solve, known):
    known.add_noise()
    solve("--noise 0.012 --truth x.npy")
    log, coef = read_log(), np.load("y.coef.npy")
    result, history = log["result"], log["history"]
    residual_norm = np.linalg.norm(np.load("y.npy") - known.A @ coef)

    assert (log["schema"], log["solver"], log["loss"]) == (1, "bmp", "ls")
    assert log["inputs"]["A"]["shape"] == [60, 120]
    assert (result["stop_reason"], result["target_met"]) == ("noise", True)
    assert result["support"] == np.flatnonzero(coef).tolist()
    assert result["values"] == coef[result["support"]].tolist()
    assert result["residual_norm"] == pytest.approx(residual_norm)
    assert result["objective"] == pytest.approx(residual_norm**2 / 2)
    assert result["nmse"] == pytest.approx(np.sum((coef - known.x) ** 2) / np.sum(known.x**2))
    assert set(history) == {"step", "objective", "gap", "n_atoms", "seconds", "nmse"}
    assert {len(series) for series in history.values()} == {result["iterations"]}


def test_flags_set_bmp_parameters_unless_the_solver_spec_does(solve, known):
    solve("--solver bmp:eta=7 --eta 3 --kappa 1.5 --tau 4")
    parameters = read_log()["parameters"]
    assert [parameters[name] for name in ("eta", "kappa", "tau")] == [7, 1.5, 4]


def test_json_prints_the_result_alone_on_one_line(solve, known):
    (line,) = solve("--json").out.splitlines()
    assert strict_json(line) == read_log()["result"]


def test_quiet_keeps_only_the_warnings(solve, known):
    known.add_noise()
    outcome = solve("--quiet --sparsity 2 --noise 1e-4")
    notes = read_log()["result"]["notes"]
    assert outcome.out == ""
    assert outcome.err.splitlines() == [f"warning: {note}" for note in notes]
    assert "--noise" in outcome.err


def test_the_summary_says_what_was_read_and_written(solve, known):
    np.savez("data[train].npz", matrix=known.A.astype(np.float32))
    out = solve("--A data[train].npz --sparsity 4").out
    assert "data[train].npz:matrix (60 x 120, float32)" in out
    assert "y.npy (60, float64)" in out
    assert "y.coef.npy, y.log.json" in out


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_full_disk_leaves_the_earlier_outputs_whole(solve, known):
    solve()
    save(y=2 * known.y)
    Path("run.png").symlink_to("/dev/full")
    before = folder_contents()
    outcome = solve("--plot run.png")
    assert outcome.status == 1
    assert "run.png: No space left on device" in outcome.err
    assert folder_contents() == before


def test_a_signal_that_cannot_be_made_does_not_cost_the_answer(solve, known, monkeypatch):
    def too_large(*_):
        raise MemoryError("Unable to allocate 9 TiB")

    monkeypatch.setattr("bmp_cli.task.result.Result.signal", property(too_large))
    outcome = solve("--signal-out s.npy")
    assert (outcome.status, Path("s.npy").exists(), "s.npy" in outcome.out) == (1, False, False)
    assert outcome.err.startswith("error: s.npy could not be made: Unable to allocate 9 TiB.")
    assert_allclose(np.load("y.coef.npy"), known.x)


def test_default_names_suit_windows_and_stay_distinct(bmp):
    names = [f"Sold{character}" for character in "?*<>"]
    Path("d?.csv").write_text(f"a,{','.join(names)}\n1,2,2,2,2\n0,0,0,0,0\n")
    for name in names:
        assert bmp(f"solve --y 'd?.csv:{name}' --sparsity 1").status == 0
    written = {path.name for path in folder_contents()} - {"d?.csv"}
    assert len(written) == 2 * len(names)
    assert "d%3F.Sold%3F.coef.npy" in written
    assert not set("".join(written)) & set('<>:"\\|?*')


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_full_disk_that_shows_only_on_closing_names_the_file(solve, known):
    outcome = solve("--log /dev/full")
    assert (outcome.status, outcome.err) == (1, "error: /dev/full: No space left on device.\n")
    assert not Path("y.coef.npy").exists()


@pytest.mark.parametrize(("presses", "limit"), [(1, ""), (2, ""), (1, "--memory-limit 16K")])
def test_ctrl_c_during_the_path_keeps_the_answer(solve, known, monkeypatch, presses, limit):
    def interrupted(*arguments):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        return fits_around(*arguments)

    monkeypatch.setattr("bmp_cli.api.path.fits_around", interrupted)
    monkeypatch.setattr("bmp_cli.cli.status._ECHO_SECONDS", -1)
    monkeypatch.setattr("bmp_cli.cli.display.progress._GRACE_SECONDS", 0)
    try:
        status = solve(f"--sparsity 4 --path p.csv {limit}").status
    except SystemExit as exit:
        status = exit.code
    assert status == 130
    assert np.allclose(np.load("y.coef.npy"), known.x)
    assert read_log()["result"]["support"] == known.support
    assert not Path("p.csv").exists()


def test_options_that_the_solver_ignores_are_noted(bmp, solve, known):
    errors = solve("--solver omp --eta 2 --radius 9 --sparsity 4").err
    assert "--eta had no effect" in errors
    assert "--radius had no effect" in errors
    assert not solve("--eta 2 --sparsity 4").err
    compare = "compare --A A.npy --y y.npy --solvers omp,bcg --eta 2 --radius 9 --max-iter 9"
    assert "no effect" not in bmp(compare).err
