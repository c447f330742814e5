"""Real worker processes, on loopback only."""

import itertools
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster

from bmp_cli import Huber, InputError, connect, solve
from bmp_cli.cli import main
from tests.problems import gaussian_problem

pytestmark = pytest.mark.slow  # any test may be the one that starts the workers

A, Y, X = gaussian_problem(100, 700, 12, 0.01, 0)
NOISE = 0.011


@contextmanager
def running(n_workers):
    options = {"threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", os.environ.copy())  # Dask sets thread limits in it
        with LocalCluster(
            n_workers=n_workers, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as dask_cluster:
            yield dask_cluster


@pytest.fixture(scope="module")
def workers():
    with running(2) as dask_cluster:
        yield dask_cluster


@pytest.fixture
def cluster(workers):
    with connect(workers.scheduler_address) as connected:
        yield connected


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("y.npy", Y)


def assert_same_answer(ours, expected):
    np.testing.assert_array_equal(ours.support, expected.support)
    np.testing.assert_allclose(ours.coef, expected.coef, atol=1e-10)


@pytest.mark.parametrize(("order", "memory_limit"), [("C", None), ("F", "64K"), ("C", "64K")])
def test_a_spread_matrix_gives_the_same_answer(cluster, order, memory_limit):
    np.save("A.npy", np.asarray(A, order=order))
    spread = cluster.load("A.npy", memory_limit=memory_limit)
    assert_same_answer(solve(spread, Y, noise=NOISE), solve(A, Y, noise=NOISE))


@pytest.mark.parametrize("memory_limit", [None, "1M"])
def test_a_dictionary_and_weights(cluster, memory_limit):
    D = np.random.default_rng(0).standard_normal((700, 300))
    y, options = A @ D[:, :3].sum(axis=1), {"dictionary": D, "weights": np.arange(100) % 3}
    spread = cluster.load("A.npy", memory_limit=memory_limit)
    assert_same_answer(solve(spread, y, sparsity=3, **options), solve(A, y, sparsity=3, **options))


def test_blocks_stay_on_their_workers(workers, cluster):
    def transfers(dask_worker):
        return dask_worker.state.transfer_incoming_count_total

    np.save("A.npy", np.tile(A, 60))  # large enough not to be worth moving to an idle worker
    spread = cluster.load("A.npy")
    spread.adjoint(Y)
    with Client(workers, set_as_default=False) as client:
        before = client.run(transfers)
        for _ in range(8):
            spread.adjoint(Y)
        assert client.run(transfers) == before


def test_a_nan_is_named_by_its_position_in_the_whole_matrix(cluster):
    spoiled = A.copy()
    spoiled[5, 690] = np.nan
    np.save("A.npy", spoiled)
    with pytest.raises(InputError, match="NaN at row 5, column 690"):
        solve(cluster.load("A.npy"), Y, noise=NOISE)


def test_map_keeps_order_and_takes_blocks_only_as_needed(cluster):
    blocks = itertools.count()
    results = cluster.map(lambda block: (block, os.getpid()), blocks)
    numbers, processes = zip(*itertools.islice(results, 20), strict=True)
    results.close()
    assert numbers == tuple(range(20))
    assert os.getpid() not in processes
    assert next(blocks) <= 26


def test_map_raises_what_the_job_raised(cluster):
    with pytest.raises(ZeroDivisionError):
        list(cluster.map(lambda block: 1 / block, [1, 0, 2]))


@pytest.mark.parametrize("is_spread", [False, True])
def test_many_signals_give_the_same_answers(cluster, is_spread):
    signals = A[:, :40] - 2 * A[:, 100:140]
    ours = solve(cluster.load("A.npy") if is_spread else A, signals, sparsity=2, executor=cluster)
    np.testing.assert_allclose(ours.coef.toarray(), solve(A, signals, sparsity=2).coef.toarray())


def test_the_command_sends_many_signals_to_the_workers(workers):
    np.save("y.npy", A[:, :40])
    options = f"--A A.npy --y y.npy --sparsity 1 --scheduler {workers.scheduler_address}"
    before = workers.scheduler.n_tasks
    assert main(["solve", *options.split(), "--out", "c.npy"]) == 0
    np.testing.assert_allclose(np.load("c.npy"), np.eye(700, 40))
    assert workers.scheduler.n_tasks > before


def test_the_workers_read_a_transposed_matrix(workers):
    np.save("rows.npy", A.T)
    np.save("y.npy", A[:, 3])
    options = f"--A rows.npy --y y.npy --transpose A --scheduler {workers.scheduler_address}"
    assert main(["solve", *options.split(), "--out", "c.npy"]) == 0
    np.testing.assert_allclose(np.load("c.npy"), np.eye(700)[3])


def kill_a_worker(dask_cluster):
    with Client(dask_cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=30)
        address = max(held := client.has_what(), key=lambda worker: len(held[worker]))
        assert held[address]
        os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)


def test_a_worker_killed_between_scans_changes_nothing(workers, cluster):
    spread, starts = cluster.load("A.npy"), itertools.count(1)
    spread.watcher = lambda kind, done: done == 1 and next(starts) == 3 and kill_a_worker(workers)
    assert_same_answer(solve(spread, Y, noise=NOISE), solve(A, Y, noise=NOISE))
    assert next(starts) > 4


def test_a_worker_killed_among_blocks_changes_nothing(workers, cluster):
    results = cluster.map(lambda block: -block, range(30))
    first = next(results)
    kill_a_worker(workers)
    assert [first, *results] == [-block for block in range(30)]


def test_an_adaptive_cluster_with_no_worker_yet_is_given_a_task():
    with running(0) as dask_cluster:
        dask_cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        with connect(dask_cluster) as cluster:
            assert list(cluster.map(abs, [-2])) == [2]


def test_losing_all_workers_and_then_the_scheduler_are_errors(monkeypatch):
    monkeypatch.setattr("bmp_cli.batch.dask_client.NO_WORKER_SECONDS", 0.5)
    with running(1) as dask_cluster, connect(dask_cluster.scheduler_address) as cluster:
        spread = cluster.load("A.npy")
        spread.adjoint(Y)
        dask_cluster.scale(0)
        dask_cluster.sync(dask_cluster._correct_state)
        with pytest.raises(ConnectionError, match="no workers"):
            spread.adjoint(Y)
        dask_cluster.close()
        with pytest.raises(ConnectionError, match="scheduler"):
            spread.adjoint(Y)


def test_a_scheduler_that_is_not_there(monkeypatch, capsys):
    monkeypatch.setattr("bmp_cli.batch.dask_client.CONNECT_SECONDS", 1)
    with socket.socket() as reserved:  # bound, so nobody else's, and never listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["solve", "--A", "A.npy", "--y", "y.npy", "--scheduler", address]) == 1
    assert f"{address}: no Dask scheduler answered" in capsys.readouterr().err


def test_the_command_says_when_the_cluster_is_of_no_use(workers, capsys):
    np.savez("A.npz", A)
    options = f"--A A.npz --y y.npy --noise {NOISE} --scheduler {workers.scheduler_address}"
    assert main(["solve", *options.split()]) == 0
    assert "The cluster was not used" in capsys.readouterr().err


def test_the_command_starts_a_local_cluster_silently():
    options = f"solve --A A.npy --y y.npy --noise {NOISE} --scheduler local --json"
    command = [sys.executable, "-m", "bmp_cli", *options.split()]
    process = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert json.loads(process.stdout)["support"] == solve(A, Y, noise=NOISE).support.tolist()
    assert process.stderr == ""


def test_dasks_own_objects_are_taken_and_left_open(workers):
    signals = A[:, :40] - 2 * A[:, 100:140]
    expected = solve(A, signals, sparsity=2).coef.toarray()
    with Client(workers, set_as_default=False) as client:
        for own in (client, workers):
            with connect(own) as cluster:
                assert_same_answer(
                    solve(cluster.load("A.npy"), Y, noise=NOISE), solve(A, Y, noise=NOISE)
                )
            ours = solve(A, signals, sparsity=2, executor=own)
            np.testing.assert_allclose(ours.coef.toarray(), expected)
            assert client.submit(abs, -1, pure=False).result() == 1
    with pytest.raises(InputError, match="`executor` is a Client that has been closed"):
        solve(A, signals, sparsity=2, executor=client)


def test_what_is_no_executor_is_named():
    with pytest.raises(InputError, match=r"`executor` must be .* not 'local'"):
        solve(A, A[:, :2], sparsity=1, executor="local")


def test_connections_that_end_out_of_order_restore_dasks_logging(workers):
    logger = logging.getLogger("distributed")
    before = logger.level
    first, second = connect(workers), connect(workers)
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert logger.level == logging.CRITICAL
    assert logger.level == before


@pytest.mark.parametrize(("command", "asked", "started"), [("solve", 1, 1), ("compare", 99, 8)])
def test_a_local_cluster_keeps_to_the_threads_and_the_cores(monkeypatch, command, asked, started):
    def start(n_workers, **_):
        raise SystemExit(n_workers)

    monkeypatch.setattr("distributed.LocalCluster", start)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8))
    monkeypatch.setattr("loky.cpu_count", lambda: 8)
    with pytest.raises(SystemExit, match=f"^{started}$"):
        main(f"{command} --A A.npy --y y.npy --scheduler local --threads {asked}".split())


def test_ctrl_c_stops_neither_a_local_worker_nor_the_restoring_of_the_environment():
    before = dict(os.environ)
    with connect("local", threads=1) as cluster:
        assert list(cluster.map(signal.raise_signal, [signal.SIGINT])) == [None]
    assert os.environ == before


def test_a_cut_does_not_wait_for_a_block(cluster, tmp_path):
    begun, released = tmp_path / "begun", tmp_path / "released"

    class Held(Huber):
        def gradient(self, *arguments):
            begun.touch()
            deadline = time.monotonic() + 20
            while not released.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            return super().gradient(*arguments)

    options = {"sparsity": 1, "executor": cluster, "callback": lambda _: begun.exists()}
    result = solve(A, A[:, :2], loss=Held(1.0), **options)
    released.touch()
    assert result.stop_counts == {"interrupted": 2}


def test_an_executor_that_is_not_used_is_noted(cluster):
    for y, joint in ((Y, False), (A[:, :2], True)):
        notes = solve(A, y, joint=joint, sparsity=2, executor=cluster).notes
        assert "`executor` was not used" in notes[-1]


def test_colours_share_the_time_on_the_workers(cluster):
    y = 100 + np.random.default_rng(0).standard_normal((32, 32, 3))
    options = {"dictionary": "dct:32x32", "loss": "pnorm:p=9", "solver": "gmp", "max_iter": 10**9}
    result = solve(None, y, tol=0, max_time=0.5, executor=cluster, **options)
    assert result.signal.mean(axis=(0, 1)).all()
