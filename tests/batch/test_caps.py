"""A batch under `max_time`, on a clock that moves only with the solver's steps."""

import numpy as np
import pytest

from bmp_cli import solve
from bmp_cli.core import kernel
from bmp_cli.run import Run


@pytest.fixture
def _a_second_for_each_step(monkeypatch):
    steps, record = [], Run.record
    monkeypatch.setattr("bmp_cli.batch.separate.can_hold", lambda *_: False)
    monkeypatch.setattr(kernel.native, "pursue", lambda *_: None)
    monkeypatch.setattr("bmp_cli.run.perf_counter", lambda: len(steps))
    monkeypatch.setattr(Run, "record", lambda *step: steps.append(0) or record(*step))


@pytest.mark.usefixtures("_a_second_for_each_step")
@pytest.mark.parametrize(("shape", "spec"), [((32, 32, 3), "dct:32x32"), ((1024, 2), "dct")])
def test_colours_and_channels_share_the_time(shape, spec):
    rng = np.random.default_rng(0)
    y, mask = 100 + rng.standard_normal(shape), rng.random(shape[:-1]) < 0.5
    result = solve(None, y, dictionary=spec, weights=mask, sparsity=200, max_time=30, threads=1)
    assert result.stop_counts == {"max_time": shape[-1]}
    assert result.seconds <= 30
    assert np.allclose(result.signal.reshape(1024, -1).mean(axis=0), 100, rtol=0.05)


@pytest.mark.usefixtures("_a_second_for_each_step")
def test_a_short_time_is_not_staked_on_a_worker_that_may_start_late(monkeypatch):
    def never_ready(pool, count):
        pool._workers += count

    monkeypatch.setattr("bmp_cli.batch.separate.available_threads", lambda: 2)
    monkeypatch.setattr("bmp_cli.batch.pool.WorkerPool._start_workers", never_ready)
    monkeypatch.setattr("bmp_cli.batch.pool.WorkerPool._send_chunks", lambda _: None)
    monkeypatch.setattr("bmp_cli.batch.pool.AMPLE_SECONDS", 31)
    monkeypatch.setattr("bmp_cli.batch.pool.TRIAL_SECONDS", 0)
    monkeypatch.setattr("bmp_cli.batch.pool.START_SECONDS", 1e-9)
    rng = np.random.default_rng(0)
    y, mask = 100 + rng.standard_normal((32, 32, 3)), rng.random((32, 32)) < 0.5
    result = solve(None, y, dictionary="dct:32x32", weights=mask, sparsity=200, max_time=30)
    assert np.allclose(result.signal.mean(axis=(0, 1)), 100, rtol=0.05)


@pytest.mark.usefixtures("_a_second_for_each_step")
def test_the_test_error_is_a_mean_over_the_signals_that_were_tested():
    rng = np.random.default_rng(0)
    A, Y = rng.standard_normal((30, 40)), rng.standard_normal((30, 1)).repeat(3, axis=1)
    options = {"A_test": np.zeros((5, 40)), "y_test": np.ones((5, 3)), "sparsity": 5, "threads": 1}
    assert solve(A, Y, weights=np.ones((30, 3)) * [1, 1, 0], **options).test_error == 1
    steps = solve(A, Y, **options).iterations
    cut = solve(A, Y, max_time=steps / 2, **options)
    assert (cut.stop_counts["max_time"], cut.test_error) == (2, 1)
