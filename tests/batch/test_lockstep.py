"""Many signals on a streamed A."""

import threading

import numpy as np
import pytest

from bmp_cli import load, solve
from bmp_cli.core.operators.out_of_core import ScanAbandoned
from tests.batch.test_separate import assert_same_codes

pytestmark = pytest.mark.slow
rng = np.random.default_rng(0)
A = rng.standard_normal((60, 9000))
Y = A[:, rng.choice(9000, (6, 3))].sum(axis=2) + 0.01 * rng.standard_normal((60, 6))


@pytest.fixture
def streamed(tmp_path, monkeypatch):
    monkeypatch.setattr("bmp_cli.batch.separate.suits_kernel", lambda *_: False)
    monkeypatch.setattr("bmp_cli.batch.separate.lockstep_size", lambda _: 6)
    np.save(tmp_path / "A.npy", A)
    return load(tmp_path / "A.npy", memory_limit="4M")


@pytest.mark.parametrize(
    "options",
    [{"sparsity": 3}, {"noise": 0.02, "intercept": True}, {"solver": "sp", "sparsity": 3}, {}],
    ids=str,
)
def test_signals_share_their_passes(streamed, options):
    passes = []
    streamed.watcher = lambda kind, done: passes.append(kind) if done == 1 else None
    result = solve(streamed, Y, **options)
    together = len(passes)
    assert result.full_scans <= together
    for y in Y.T:
        solve(streamed, y, **options)
    assert together < (len(passes) - together) / 2
    assert_same_codes(result, solve(A, Y, **options))


def test_own_weights_and_a_search(streamed):
    options = {"weights": rng.random(Y.shape), "sparsity": 3, "refine": True}
    assert_same_codes(solve(streamed, Y, **options), solve(A, Y, **options))


@pytest.mark.parametrize("error", [ScanAbandoned, OSError])
def test_a_pass_that_fails_leaves_no_thread_waiting(streamed, error):
    before, scans = set(threading.enumerate()), []

    def watch(kind, done):
        scans.extend([kind] * (kind == "scan" and done == 0))
        if len(scans) == 3 and kind == "scan":
            raise error

    streamed.watcher = watch
    if error is OSError:
        with pytest.raises(OSError):  # noqa: PT011
            solve(streamed, Y, sparsity=3)
    else:
        assert solve(streamed, Y, sparsity=3).stop_reason == "interrupted"
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
