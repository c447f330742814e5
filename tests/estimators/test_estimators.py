import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.decomposition import SparseCoder
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression, OrthogonalMatchingPursuit
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from bmp_cli import Huber, InputError
from bmp_cli.estimators import BMPClassifier, BMPDictionaryLearning, BMPRegressor, BMPSparseCoder

SUPPORT = [3, 4, 5, 17]


def regression(targets=(), samples=120, noise=0.01):
    """Centred columns of unit norm, which OrthogonalMatchingPursuit assumes."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((samples, 60))
    X -= X.mean(axis=0)
    X /= np.linalg.norm(X, axis=0)
    y = X[:, SUPPORT] @ rng.uniform(2, 4, (len(SUPPORT), *targets))
    return X, y + noise * rng.standard_normal(y.shape)


def classification(labels, features=20):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((400, features))
    utilities = 2 * X[:, : len(labels)] + rng.gumbel(size=(400, len(labels)))
    return X, np.array(labels)[utilities.argmax(axis=1)]


def coding():
    rng = np.random.default_rng(2)
    atoms = rng.standard_normal((80, 64))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes = rng.permuted(np.tile(np.r_[1.0, -2.0, 3.0, np.zeros(77)], (12, 1)), axis=1)
    return atoms, codes, codes @ atoms + 0.001 * rng.standard_normal((12, 64))


def inherent_failures(estimator):
    if isinstance(estimator, BMPSparseCoder) or estimator.n_nonzero_coefs != "auto":
        return {}
    reason = "The automatic size counts samples, and a repeated row counts as new evidence."
    kinds = "dense", "sparse"
    return {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in kinds}


@pytest.mark.slow
@parametrize_with_checks(
    [
        BMPRegressor(),
        BMPRegressor(n_nonzero_coefs=3),
        BMPClassifier(),
        BMPClassifier(n_nonzero_coefs=2),
        BMPSparseCoder(),
        BMPDictionaryLearning(),
    ],
    expected_failed_checks=inherent_failures,
)
@pytest.mark.filterwarnings("ignore:`select`, `cv`")  # some checks set `cv` whatever the size
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("targets", [(), (1,), (3,)])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"n_nonzero_coefs": 4, "precompute": True},
        {"n_nonzero_coefs": 1, "tol": 0.05},
        {"n_nonzero_coefs": None},
    ],
)
def test_regressor_replaces_orthogonal_matching_pursuit(options, fit_intercept, targets):
    X, y = regression(targets)
    X, y = X[:, :49], y + 5 * fit_intercept  # a tenth of 49 rounds down to the true size
    ours = BMPRegressor(fit_intercept=fit_intercept, **options).fit(X, y)
    theirs = OrthogonalMatchingPursuit(fit_intercept=fit_intercept, **options).fit(X, y)
    for name in ("coef_", "intercept_", "n_iter_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, strict=True)
    assert ours.n_nonzero_coefs_ == theirs.n_nonzero_coefs_
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-9, strict=True)


def test_tol_bounds_the_weighted_squared_residual():
    X, y = regression()
    weights = np.resize([0.0, 1.0, 3.0], len(y))
    left = weights @ (y - BMPRegressor(n_nonzero_coefs=4).fit(X, y, weights).predict(X)) ** 2
    assert BMPRegressor(tol=1.001 * left).fit(X, y, weights).n_iter_ == 4
    assert BMPRegressor(tol=0.999 * left).fit(X, y, weights).n_iter_ == 5


def test_a_missed_tol_warns_and_keeps_the_best_fit():
    X, y = regression()
    with pytest.warns(ConvergenceWarning, match="above `tol`"):
        model = BMPRegressor(tol=1e-12).fit(X, y)
    assert "not met" in model.notes_[0]
    assert_allclose(model.coef_, LinearRegression().fit(X, y).coef_, atol=1e-7)


def test_the_default_size_is_chosen_from_the_data():
    model = BMPRegressor().fit(*regression())
    assert_array_equal(np.flatnonzero(model.coef_), SUPPORT)
    assert model.n_nonzero_coefs_ == 4


@pytest.mark.parametrize(("samples", "fit_intercept"), [(7, False), (8, True)])
def test_too_few_samples_fall_back_on_a_tenth(samples, fit_intercept):
    X, y = regression()
    model = BMPRegressor(fit_intercept=fit_intercept)
    assert model.fit(X[:samples, :25], y[:samples]).n_iter_ == 2
    assert model.fit(X[:, :25], y, np.arange(len(y)) < samples).n_iter_ == 2


def test_huber_loss_ignores_outliers():
    X, y = regression()
    clean = BMPRegressor(n_nonzero_coefs=4).fit(X, y).coef_
    y[:5] += 30
    robust = BMPRegressor(n_nonzero_coefs=4, loss=Huber(0.02))
    assert_allclose(clone(robust).fit(X, y).coef_, clean, atol=0.03)


def test_ridge_solves_the_penalised_normal_equations():
    X, y = regression()
    chosen = X[:, SUPPORT]
    expected = np.linalg.solve(chosen.T @ chosen + 0.5 * np.eye(4), chosen.T @ y)
    assert_allclose(BMPRegressor(n_nonzero_coefs=4, ridge=0.5).fit(X, y).coef_[SUPPORT], expected)


def test_positive_equals_nnls():
    X, y = regression()
    y -= 3 * X[:, 0]
    model = BMPRegressor(n_nonzero_coefs=60, positive=True, fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, nnls(X, y)[0], atol=1e-6)


@pytest.mark.parametrize("size", [2, None, "auto"])
def test_sizes_count_groups(size):
    model = BMPRegressor(n_nonzero_coefs=size, groups=np.arange(60) // 3).fit(*regression())
    assert_array_equal(np.flatnonzero(model.coef_), [3, 4, 5, 15, 16, 17])
    assert model.n_nonzero_coefs_ == 2


def test_joint_targets_share_their_features():
    X, y = regression((3,))
    y[:, 0] += 4 * X[:, 40]
    for joint in (False, True):
        used = BMPRegressor(n_nonzero_coefs=4, joint=joint).fit(X, y).coef_ != 0
        assert (used == used[0]).all() == joint


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BMPRegressor(n_nonzero_coefs="all"), "'auto' or None"),
        (BMPRegressor(n_nonzero_coefs=0), "`n_nonzero_coefs` must be at least 1"),
        (BMPRegressor(n_nonzero_coefs=2.5), "`n_nonzero_coefs` must be a whole number"),
        (BMPRegressor(tol=-1), "`tol` must be at least 0"),
        (BMPRegressor(solver="cosamp"), "needs `n_nonzero_coefs`"),
        (BMPRegressor(loss="logistic"), "use BMPClassifier"),
        (BMPSparseCoder(np.ones((60, 5))), "an atom in each row"),
    ],
)
def test_errors_name_the_estimators_parameters(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(*regression())


@pytest.mark.parametrize("labels", [["spam", "ham"], [7, -1, 3]])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_classifier_on_all_features_is_logistic_regression(labels, fit_intercept):
    X, y = classification(labels, features=5)
    ours = BMPClassifier(n_nonzero_coefs=5, fit_intercept=fit_intercept).fit(X, y)
    unpenalised = LogisticRegression(C=1e12, tol=1e-10, fit_intercept=fit_intercept)
    theirs = unpenalised.fit(X, y)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert_array_equal(ours.predict(X), theirs.predict(X))


def test_classifier_finds_the_informative_features_of_sparse_X():
    X, y = classification(["a", "b"])
    model = BMPClassifier().fit(sparse.csr_array(X), y)
    assert_array_equal(np.flatnonzero(model.coef_), [0, 1])


def test_separable_classes_get_a_note_and_no_warning():
    X, _ = classification([0, 1])
    model = BMPClassifier(n_nonzero_coefs=1).fit(X, X[:, 6] > 0)
    assert "separate" in model.notes_[0]


def test_probabilities_sum_to_one_where_every_class_is_unlikely():
    model = BMPClassifier(n_nonzero_coefs=1, positive=True).fit(*classification([0, 1, 2]))
    far = np.full((1, 20), -1e4)
    assert model.decision_function(far).max() < -1000
    assert model.predict_proba(far).sum() == pytest.approx(1)


def test_a_class_without_weight_is_left_out():
    X, y = classification(["a", "b", "c"])
    weighted = BMPClassifier().fit(X, y, sample_weight=y != "b")
    assert_array_equal(weighted.classes_, ["a", "c"])
    assert_allclose(weighted.coef_, BMPClassifier().fit(X[y != "b"], y[y != "b"]).coef_, atol=1e-6)


def test_coder_equals_sparse_coder():
    atoms, _, X = coding()
    expected = SparseCoder(atoms, transform_n_nonzero_coefs=3).transform(X)
    assert_allclose(BMPSparseCoder(atoms, n_nonzero_coefs=3).transform(X), expected, atol=1e-9)
    assert_allclose(BMPSparseCoder(atoms, tol=0.01, threads=1).transform(X), expected, atol=1e-9)


def test_coder_chooses_a_size_for_each_sample():
    atoms, truth, _ = coding()
    truth[0] = np.arange(80) < 5
    assert_allclose(BMPSparseCoder(atoms).transform(truth @ atoms), truth, atol=1e-9)


def test_coder_takes_none_as_a_tenth_of_the_features():
    atoms, _, X = coding()
    codes = BMPSparseCoder(atoms, n_nonzero_coefs=None).transform(X)
    assert_array_equal(np.count_nonzero(codes, axis=1), 6)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_sparse_codes_restore_the_samples(store):
    atoms, truth, X = coding()
    coder = BMPSparseCoder(store(5 * atoms), n_nonzero_coefs=3, sparse_output=True)
    codes = coder.fit_transform(store(X))
    assert (codes.format, codes.nnz) == ("csr", 36)
    assert_allclose(codes.toarray(), truth / 5, atol=0.01)
    assert_allclose(coder.inverse_transform(codes), X, atol=0.01)
    with pytest.raises(InputError, match="has 80 atoms"):
        coder.inverse_transform(X)


def test_positive_codes_keep_the_positive_atoms():
    atoms, truth, X = coding()
    codes = BMPSparseCoder(atoms, n_nonzero_coefs=3, positive=True).transform(X)
    assert codes.min() == 0
    assert_array_equal(codes.argmax(axis=1), truth.argmax(axis=1))


def test_coder_reports_a_missed_tol():
    atoms, _, X = coding()
    with pytest.warns(ConvergenceWarning):
        result = BMPSparseCoder(atoms[:5], tol=1e-9).solve(X)
    assert result.notes == ("12 of 12 signals did not meet the residual target.",)


def test_pandas_names_pass_through_a_pipeline():
    pandas = pytest.importorskip("pandas")
    atoms, truth, X = coding()
    frame = pandas.DataFrame(X).add_prefix("pixel")
    pipeline = make_pipeline(BMPSparseCoder(atoms, n_nonzero_coefs=3), BMPRegressor())
    pipeline.set_output(transform="pandas").fit(frame, truth[:, 0])
    assert list(pipeline[-1].feature_names_in_) == [f"bmpsparsecoder{i}" for i in range(80)]
    with pytest.raises(ValueError, match="feature names"):
        pipeline.predict(frame.iloc[:, ::-1])


@pytest.mark.parametrize(
    ("estimator", "data", "size"),
    [(BMPRegressor(), regression(), 4), (BMPClassifier(), classification(["a", "b"]), 2)],
)
def test_grid_search_over_a_pipeline_finds_the_true_size(estimator, data, size):
    pipeline = make_pipeline(StandardScaler(), estimator)
    parameter = f"{pipeline.steps[-1][0]}__n_nonzero_coefs"
    search = GridSearchCV(pipeline, {parameter: [1, size, 20]}, cv=3).fit(*data)
    assert search.best_params_ == {parameter: size}


@pytest.mark.slow
def test_without_scikit_learn_the_import_says_how_to_install_it():
    code = "import sys; sys.modules['sklearn'] = None; import bmp_cli.estimators"
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "scikit-learn>=1.6"' in process.stderr.splitlines()[-1]
