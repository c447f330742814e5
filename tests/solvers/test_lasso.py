"""The Lasso at a given penalty, against scikit-learn and the conditions for a minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, sparse, special
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

from bmp_cli import Ball, Huber, InputError, PNorm, compare, load, solve
from bmp_cli.notes import Kind

TIGHT = {"tol": 1e-13, "max_iter": 100_000}


def table(m=60, n=400, signals=(), is_complex=False):
    """Correlated columns of uneven size and mean, with more atoms than one working set holds."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j if is_complex else 0]

    A = normal(m, n)
    A = (A + 0.7 * np.roll(A, 1, axis=1) + 0.2) * 10 ** rng.uniform(-0.5, 0.5, n)
    return A, A[:, 3:9] @ normal(6, *signals) + 0.3 * normal(m, *signals) + 1


def lasso(A, y, alpha, gap=1e-10, **options):
    result = solve(A, y, solver=f"lasso:gap_tol={gap}", alpha=alpha, **options)
    assert result.stop_reason == "converged"
    assert {note.kind for note in result._notes} <= {Kind.LARGE_MEAN}  # `table` has an offset
    return result


def assert_minimum(descent, coef, alpha, labels=None, nonnegative=False):
    """Each group's slope is within its penalty, and where it is active, balances it."""
    labels = np.arange(len(coef)) if labels is None else labels
    assert 0 < np.count_nonzero(coef) < coef.size
    if nonnegative:
        assert coef.min() == 0
        descent = np.where(coef > 0, descent, np.maximum(descent, 0))
    for label in np.unique(labels):
        slope, values = descent[labels == label], coef[labels == label]
        level = alpha * len(values) ** 0.5
        if values.any():
            assert_allclose(slope, level * values / np.linalg.norm(values), atol=1e-4 * level)
        else:
            assert np.linalg.norm(slope) <= level * (1 + 1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(60, 400), (200, 30)])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("is_plain", [True, False])
def test_it_equals_scikit_learn(form, shape, nonnegative, is_plain):
    A, y = table(*shape)
    weights = None if is_plain else np.arange(len(y)) % 4 * 2.5
    peer = linear_model.Lasso(0.05, fit_intercept=not is_plain, positive=nonnegative, **TIGHT)
    peer.fit(A, y, sample_weight=weights)
    options = {"weights": weights, "intercept": not is_plain, "nonnegative": nonnegative}
    result = solve(form(A), y, solver="lasso", alpha=0.05, **options)
    assert_allclose(result.coef, peer.coef_, atol=1e-8)
    assert (result.intercept or 0) == pytest.approx(peer.intercept_)
    assert result.selection.items() >= {"rule": "alpha", "alpha": 0.05, "shrunk": True}.items()


def test_a_streamed_matrix_takes_few_scans(tmp_path):
    A, y = table(100, 2000)
    np.save(tmp_path / "A.npy", np.asfortranarray(A))
    result = lasso(load(tmp_path / "A.npy", memory_limit="400K"), y, 0.5)
    assert_minimum(A.T @ (y - A @ result.coef) / 100, result.coef, 0.5)
    assert result.full_scans <= 10


def test_a_ridge_makes_it_the_elastic_net():
    A, y = table()
    A /= np.linalg.norm(A, axis=0)
    peer = linear_model.ElasticNet(0.02, l1_ratio=0.5, fit_intercept=False, **TIGHT).fit(A, y)
    assert_allclose(lasso(A, y, 0.01, ridge=0.01 * len(y)).coef, peer.coef_, atol=1e-8)


@pytest.mark.parametrize("is_stacked", [False, True])
def test_joint_signals_are_the_multi_task_lasso(is_stacked):
    A, Y = table(signals=(3,))
    options = {"weights": np.ones(Y.shape)} if is_stacked else {"intercept": True}
    peer = linear_model.MultiTaskLasso(0.5, fit_intercept=not is_stacked, **TIGHT).fit(A, Y)
    result = lasso(A, Y, 0.5, 1e-7, joint=True, **options)
    assert_allclose(result.coef.toarray(), peer.coef_.T, atol=1e-5)


def test_each_signal_of_a_batch_has_its_own_answer():
    A, Y = table(signals=(3,))
    result = lasso(A, Y, 0.2)
    peer = linear_model.Lasso(0.2, fit_intercept=False, **TIGHT).fit(A, Y)
    assert_allclose(result.coef.toarray(), peer.coef_.T, atol=1e-8)
    assert (result.selection["alpha"], result.selection["shrunk"]) == (0.2, True)


@pytest.mark.parametrize(
    ("is_complex", "has_groups", "nonnegative"),
    [(True, False, False), (True, True, False), (False, True, False), (False, True, True)],
)
def test_complex_values_and_groups_shrink_in_length(is_complex, has_groups, nonnegative):
    A, y = table(is_complex=is_complex)
    labels = np.random.default_rng(0).integers(0, 120, 400) if has_groups else None
    result = lasso(A, y, 0.4, 1e-6, groups=labels, nonnegative=nonnegative, intercept=True)
    residual = y - A @ result.coef - result.intercept
    assert abs(residual.mean()) < 1e-12
    assert_minimum(A.conj().T @ residual / len(y), result.coef, 0.4, labels, nonnegative)


def test_logistic_equals_scikit_learn():
    A, y = table()
    labels = y > np.median(y)
    peer = linear_model.LogisticRegression(
        C=1 / (0.03 * 60), l1_ratio=1, solver="saga", fit_intercept=False, tol=1e-10, max_iter=10**5
    )
    if peer.get_params().get("penalty") == "l2":  # before 1.8, `l1_ratio` alone did not choose it
        peer.set_params(penalty="elasticnet")
    ours = lasso(A, labels, 0.03, loss="logistic")
    assert_allclose(ours.coef, peer.fit(A, labels).coef_[0], atol=1e-6)


@pytest.mark.parametrize("groups", [None, np.arange(400) // 4])
def test_logistic_with_weights_and_an_intercept(groups):
    A, y = table()
    labels, weights = y > np.quantile(y, 0.7), np.arange(60) % 3 + 0.5
    options = {"loss": "logistic", "intercept": True, "weights": weights, "groups": groups}
    result = lasso(A, labels, 0.05, 1e-6, **options)
    slopes = weights * (labels - special.expit(A @ result.coef + result.intercept)) / weights.sum()
    assert abs(slopes.sum()) < 1e-9
    assert_minimum(A.T @ slopes, result.coef, 0.05, groups)


class LogCosh:
    def value(self, z, y):
        return np.logaddexp(z - y, y - z).sum()

    def gradient(self, z, y):
        return np.tanh(z - y)


@pytest.mark.parametrize("loss", [Huber(0.3), PNorm(3, 2), Ball(2.0), LogCosh()], ids=type)
def test_other_losses(loss):
    A, y = table()
    coef = lasso(A, y, 0.15, 1e-6, loss=loss).coef
    assert_minimum(-A.T @ loss.gradient(A @ coef, y) / len(y), coef, 0.15)


def test_thousands_of_atoms_of_a_transform_take_no_columns(monkeypatch):
    monkeypatch.setattr("bmp_cli.core.problem.design.Design.atoms", None)
    rng = np.random.default_rng(0)
    x = rng.standard_normal(32768) * (rng.random(32768) < 0.07)
    y, mask = fft.idct(x, norm="ortho"), rng.random(32768) < 0.4
    alpha = 0.02 / mask.sum()
    result = lasso(None, y, alpha, 1e-6, dictionary="dct", weights=mask)
    slopes = fft.dct(mask * (y - result.signal), norm="ortho") / mask.sum() / alpha
    assert np.abs(slopes).max() < 1 + 1e-4
    assert_allclose(slopes[result.support], np.sign(result.values), atol=1e-4)
    assert result.n_atoms > 2000
    assert result.full_scans < 400


def test_repeated_and_empty_columns_and_as_many_atoms_as_samples():
    A, y = table(20, 100)
    A = np.hstack([A, A[:, :50], np.zeros((20, 1))])
    coef = lasso(A, y, 1e-5, 1e-6).coef
    assert_minimum(A.T @ (y - A @ coef) / 20, coef, 1e-5)


def test_a_start_at_the_answer_takes_no_step_and_any_other_leads_there():
    A, y = table()
    coef = lasso(A, y, 0.1).coef
    assert lasso(A, y, 0.1, init=coef).iterations == 0
    assert_allclose(lasso(A, y, 0.1, init=np.ones(400)).coef, coef, atol=1e-9)


def test_a_run_that_ends_early_says_so(monkeypatch):
    A, y = table(is_complex=True)
    cut = solve(A, y, solver="lasso", alpha=0.01, max_iter=2)
    assert (cut.stop_reason, cut.cut_short, cut.selection["gap"]) == ("max_iter", True, None)
    interrupted = solve(A, y, solver="lasso", alpha=0.01, callback=lambda progress: True)
    assert interrupted.stop_reason == "interrupted"
    monkeypatch.setattr("bmp_cli.solvers.lasso.newton.MAX_HALVINGS", 0)
    stuck = solve(A, y, solver="lasso", alpha=0.01)
    assert [note.kind for note in stuck._notes] == [Kind.GAP_NOT_REACHED, Kind.EMPTY]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "omp"}, "but the solver is omp"),
        ({"sparsity": 3}, "`alpha` and `sparsity` each set"),
        ({"noise": 0.1}, "`alpha` and `noise` each set"),
        ({"A_val": np.eye(9), "y_val": np.ones(9)}, "`alpha` and a validation set"),
        ({"alpha": 0}, "`alpha` must be"),
        ({"alpha": None, "select": "ebic"}, "must be auto or cv"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        solve(np.eye(9), np.ones(9), **{"solver": "lasso", "alpha": 0.1, **options})


def test_compare_gives_alpha_to_the_lasso_alone():
    A, y = table()
    bmp, ours = (e.result for e in compare(A, y, solvers="bmp,lasso", alpha=0.1, sparsity=4))
    assert bmp.n_atoms == 4
    assert_allclose(ours.coef, lasso(A, y, 0.1).coef, atol=1e-9)
    with pytest.raises(InputError, match="does not have lasso"):
        compare(A, y, solvers="bmp", alpha=0.1)
