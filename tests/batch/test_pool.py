"""The general solver's worker processes."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from bmp_cli import Huber, InputError, solve
from bmp_cli.batch import pool
from bmp_cli.batch.job import Job
from tests.batch.test_separate import D, Y, assert_same_codes

pytestmark = pytest.mark.slow
OPTIONS = {"loss": Huber(0.2), "sparsity": 3}


@pytest.fixture
def workers(monkeypatch):
    """A worker starts after the first signal, and the caller waits for all that it is sent."""
    started, start, collect = [], pool.worker_pool, pool.WorkerPool._collect

    @contextmanager
    def watched(*arguments):
        with start(*arguments) as executor:
            started.append(psutil.Process(executor.submit(os.getpid).result()))
            yield executor

    monkeypatch.setattr("bmp_cli.batch.separate.available_threads", lambda: 2)
    monkeypatch.setattr(pool, "within_quota", lambda asked: asked)
    monkeypatch.setattr(pool, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(pool, "START_SECONDS", 1e-9)
    monkeypatch.setattr(pool, "worker_pool", watched)
    monkeypatch.setattr(pool.WorkerPool, "_collect", lambda self, _: collect(self, None))
    yield started
    assert not any(each.is_running() for each in started)


@pytest.fixture(scope="module")
def expected():
    return solve(D, Y, threads=1, **OPTIONS)


def test_workers_give_the_same_answers(expected, workers, monkeypatch):
    here, one = [], Job.one
    monkeypatch.setattr(Job, "one", lambda job, *each: here.append(each) or one(job, *each))
    result = solve(D, Y, **OPTIONS)
    assert len(workers) == 1
    assert len(here) < Y.shape[1]
    assert_same_codes(result, expected)
    assert result.iterations == expected.iterations


def test_the_caller_takes_over_from_a_worker_that_dies(expected, workers, monkeypatch):
    def send_to_the_dying(self):
        send(self)
        if self._sent and self._workers:
            with suppress(psutil.NoSuchProcess):
                workers[0].kill()

    send = pool.WorkerPool._send_chunks
    monkeypatch.setattr(pool.WorkerPool, "_send_chunks", send_to_the_dying)
    assert_same_codes(solve(D, Y, **OPTIONS), expected)


def test_a_workers_error_reaches_the_user(workers):
    spoiled = Y.copy()
    spoiled[:, 2] *= 1e-100
    with pytest.raises(InputError, match=r"Signal 2 .* out of range"):
        solve(D, spoiled, loss="pnorm:p=4", sparsity=3)


def test_an_interrupted_batch_keeps_what_all_have_done(expected, workers, monkeypatch):
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    result = solve(D, Y, callback=lambda progress: progress.signals_done > 1, **OPTIONS)
    assert result.stop_reason == "interrupted"
    is_same = abs(result.coef - expected.coef).sum(axis=0) < 1e-9
    assert is_same.sum() >= Y.shape[1] - result.stop_counts["interrupted"] >= 2


def test_a_large_job_is_not_copied(expected, workers, monkeypatch):
    monkeypatch.setattr(pool, "MOST_BYTES", D.nbytes)
    assert_same_codes(solve(D, Y, **OPTIONS), expected)
    assert not workers


SCRIPT = """
import os, time, numpy as np, bmp_cli, bmp_cli.batch.separate as separate
print("ran")
separate.available_threads, caller = lambda: 2, os.getpid()

class Noting(bmp_cli.Huber):
    def gradient(self, *arguments):
        if os.getpid() != caller:
            open("helped", "w").close()
        elif not os.path.exists("helped"):
            time.sleep(0.02)
        return super().gradient(*arguments)

result = bmp_cli.solve(np.eye(9), np.tile(np.eye(9), 300), loss=Noting(1.0), sparsity=1,
                       callback=lambda _: os.path.exists("helped"))
print(result.stop_reason)
"""


def test_a_script_needs_no_guard_and_may_bring_its_own_loss(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["ran", "interrupted"], "")


def test_a_channel_that_a_worker_holds_when_time_is_up_is_waited_for(
    expected, workers, monkeypatch
):
    def at_the_last_moment(self):
        send(self)
        self._run.cut = "max_time" if self._sent else self._run.cut

    send = pool.WorkerPool._send_chunks
    monkeypatch.setattr(pool.WorkerPool, "_send_chunks", at_the_last_moment)
    monkeypatch.setattr("bmp_cli.batch.separate.are_channels", lambda *_: True)
    result = solve(D, Y[:, :3], max_time=1000, **OPTIONS)
    assert abs(result.coef - expected.coef[:, :3])[:, [0, 2]].max() < 1e-9
