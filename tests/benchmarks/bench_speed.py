"""The map of speed: one signal, many signals and the Lasso's path, each beside its fastest peer."""

import os
import pickle
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from bmp_cli import solve
from tests.benchmarks import images, peers, texts
from tests.benchmarks.bench_batch import batch
from tests.benchmarks.timing import command_seconds, duration, timed
from tests.problems import gaussian_problem, nmse

NOISE = 0.05
ROUNDS = 5  # in which bmp and its peer take turns, as the machine's speed drifts
SINGLE = [  # m, n, k, seeds
    (64, 256, 8, 5),
    (128, 512, 20, 5),
    (500, 2000, 5, 3),
    (500, 2000, 100, 3),
    (2000, 10000, 200, 1),
    (4000, 20000, 400, 1),
    (1800, 4000, 520, 1),
    (80_000, 240, 110, 1),
]
BATCHES = [
    (64, 256, 8, 50_000),
    (128, 512, 16, 10_000),
    (256, 1024, 32, 3000),
    (512, 2048, 64, 600),
]


def race(ours, rivals):
    """The fastest rival's name; both times and their ratio; and both answers."""
    name = min(rivals, key=lambda name: timed(rivals[name])[0])
    rounds = [(timed(ours), timed(rivals[name])) for _ in range(ROUNDS)]
    times = np.array([[mine[0], other[0], other[0] / mine[0]] for mine, other in rounds])
    return name, np.median(times, axis=0), rounds[-1][0][1], rounds[-1][1][1]


def row(job, peer, figures, answer):
    ours, theirs, lead = figures
    times = {"bmp": duration(ours), "Peer's time": duration(theirs)}
    return {"Job": job, "Peer": peer.removesuffix(" "), **times, "Lead": lead, "Answer": answer}


def on_either_threads(name, function):
    """SPAMS is timed at its better of 1 and 2."""
    return {name: partial(function, numThreads=1), f"{name} ": partial(function, numThreads=2)}


def _one_signal(m, n, k, stop, seed):
    import spams

    A, y, x = gaussian_problem(m, n, k, NOISE, seed)
    (atoms, norms), signal = peers.normalised(A), np.asfortranarray(y[:, None])
    options = {"sparsity": k} if stop == "sparsity" else {"noise": NOISE}
    rivals = {"scikit-learn": partial(peers.sklearn_omp, atoms, y, precompute=m > n, **options)}
    if m * n < 1e7:  # on larger ones it takes about twice as long as scikit-learn
        limits = {"L": k} if stop == "sparsity" else {"eps": NOISE**2 * m, "L": min(2 * k, m)}
        rivals |= on_either_threads("SPAMS", partial(spams.omp, signal, atoms, **limits))
    name, figures, result, coef = race(partial(solve, A, y, **options), rivals)
    coef = (coef.toarray()[:, 0] if sparse.issparse(coef) else coef) / norms
    ratios = result.n_atoms / np.count_nonzero(coef), nmse(result.coef, x) / nmse(coef, x)
    return name, (*figures, *ratios)


def one_signal(first_seed):
    """Medians over seeds."""
    for m, n, k, seeds in SINGLE:
        for stop in ("sparsity", "noise"):
            runs = [_one_signal(m, n, k, stop, first_seed + seed) for seed in range(seeds)]
            *figures, atoms, error = np.median([run[1] for run in runs], axis=0)
            answer = f"{atoms:.2f} of its atoms, {error:.2f} of its NMSE"
            yield row(f"{m}x{n}, {k}, `{stop}`", runs[0][0], figures, answer)


def _against_omp(job, D, Y, k):
    import spams

    rivals = on_either_threads("SPAMS", partial(spams.omp, Y, D, L=k))
    name, figures, result, codes = race(partial(solve, D, Y, sparsity=k), rivals)
    gain = 10 * np.log10(np.sum((Y - D @ codes) ** 2) / np.sum((Y - D @ result.coef) ** 2))
    return row(job, name, figures, f"Fit {gain:+.2f} dB")


def batches(seed):
    """Random dictionaries, and then each option beside a plain batch."""
    for m, n, k, count in BATCHES:
        yield _against_omp(f"{count:,} signals at {m}x{n}, {k}", *batch(m, n, k, count, seed), k)
    plain = {"A plain batch": partial(solve, *batch(64, 256, 8, 20_000, seed), sparsity=8)}
    for label, kind, options in [
        ("`nonnegative`", "positive", {"sparsity": 8, "nonnegative": True}),
        ("`ridge`", "sparse", {"sparsity": 8, "ridge": 0.01}),
        ("complex", "complex", {"sparsity": 8}),
        ("`omp`", "sparse", {"sparsity": 8, "solver": "omp"}),
        ("no stop", "sparse", {}),
    ]:
        ours = partial(solve, *batch(64, 256, 8, 20_000, seed, kind), **options)
        name, figures, result, _ = race(ours, plain)
        answer = f"{result.n_atoms / 20_000:.1f} atoms"
        yield row(f"20,000 signals at 64x256, {label}", name, figures, answer)


def patches(_):
    """64,009 patches of the cameraman picture, on 256 atoms that SPAMS has learned from them."""
    import spams

    windows = np.lib.stride_tricks.sliding_window_view(images.picture() / 255, (8, 8))[::2, ::2]
    Y = windows.reshape(-1, 64).T
    Y = np.asfortranarray(Y - Y.mean(axis=0))
    training = np.asfortranarray(Y / np.linalg.norm(Y, axis=0).clip(1e-9))
    D = spams.trainDL(training, K=256, lambda1=0.15, iter=200, verbose=False)
    for k in (6, 8):
        yield _against_omp(f"Patches, {k} atoms", D, Y, k)
    for level in (0.15, 0.05):
        rivals = on_either_threads("SPAMS", partial(spams.lasso, Y, D=D, lambda1=level))
        ours = partial(solve, D, Y, solver="lasso", alpha=level / 64)
        name, figures, result, codes = race(ours, rivals)
        own, theirs = (
            np.sum((Y - D @ each) ** 2) / 2 + level * abs(each).sum()
            for each in (result.coef, codes)
        )
        yield row(
            f"Patches, Lasso at {level}", name, figures, f"{own / theirs:.6f} of its objective"
        )
    plain = {"A plain batch": partial(solve, D, Y, sparsity=8)}
    name, figures, result, _ = race(partial(solve, D, Y), plain)
    yield row("Patches, no stop", name, figures, f"{result.n_atoms / Y.shape[1]:.1f} atoms")


def command(seed):
    """The whole process, as medians of alternating runs."""
    arrays = dict(zip("Ay", batch(64, 256, 8, 5000, seed), strict=True))
    ours, numpy = command_seconds(arrays, ["--sparsity", "8"])
    yield row("The command on 5,000 signals", "`import numpy`", (ours, numpy, numpy / ours), "")


def _adelie_path(A, y, alphas):
    """Its seconds and coefficients. It needs an older NumPy, and so a Python of its own."""
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "A.npz"), sparse.csc_matrix(A))
        np.savez(Path(folder, "given.npz"), y=y, alphas=alphas)
        script = Path(__file__).with_name("adelie_path.py")
        subprocess.run([os.environ["ADELIE_PYTHON"], "-I", script], cwd=folder, check=True)
        return pickle.loads(Path(folder, "found.pickle").read_bytes())


def lasso(seed):
    """On one thread."""
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.metrics import log_loss

    (A, y), (A_test, y_test) = texts.documents(20_000, seed)
    fit = partial(solve, A, y, solver="lasso", loss="logistic", intercept=True, threads=1)
    peer = LogisticRegressionCV(
        Cs=np.geomspace(0.03, 3, 10), l1_ratios=[1], solver="liblinear", scoring="neg_log_loss"
    )
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        name, figures, result, _ = race(fit, {"liblinear": partial(peer.fit, A, y)})
    own = log_loss(y_test, result.predict(A_test, probabilities=True))
    theirs = log_loss(y_test, peer.predict_proba(A_test))
    yield row("Text, cross-validated", name, figures, f"Log-loss {own:.3f} against {theirs:.3f}")

    if "ADELIE_PYTHON" in os.environ:
        last = partial(fit, alpha=result.selection["alphas"][0] / 100)
        times = []
        for _ in range(ROUNDS):
            alone, (whole, path) = timed(last)[0], timed(lambda: last().path)
            seconds, coef, intercept = _adelie_path(A, y, [each["alpha"] for each in path])
            times.append([[whole - alone, seconds], [whole, seconds]])
        own, theirs = (
            np.logaddexp(0, (1 - 2 * y) * (A @ c + b)).mean() + path[-1]["alpha"] * abs(c).sum()
            for c, b in ((path[-1]["coef"], path[-1]["intercept"]), (np.array(coef), intercept))
        )
        jobs = f"Text, a path of {len(path)} penalties", "The same, with the solve before it"
        for job, (ours, its) in zip(jobs, np.median(times, axis=0), strict=True):
            yield row(
                job, "adelie", (ours, its, its / ours), f"{own / theirs:.6f} of its objective"
            )

    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 9))
    z = X @ rng.standard_normal(9) / 2 + rng.standard_normal(500)
    fit = partial(solve, X * [1, 1e4, 1, 1, 1, 1e4, 1, 1, 1], z, solver="lasso", intercept=True)
    name, figures, result, _ = race(partial(fit, groups=[0, 0, *range(7)]), {"No groups": fit})
    yield row("500x9 with a group, cross-validated", name, figures, f"{result.n_atoms} atoms")


def whole_map(seed):
    """The lead is the peer's time over bmp's."""
    for table in (one_signal, batches, patches, command, lasso):
        yield from table(seed)


def limits(seed):
    """A solve beside as many bare products with A as it makes scans, and beside other forms."""
    for m, n, k, _ in SINGLE[2:7]:
        A, y, _ = gaussian_problem(m, n, k, NOISE, seed)
        seconds, result = timed(partial(solve, A, y, sparsity=k), budget=1.5)
        bare = result.full_scans * timed(partial(np.matmul, y, A))[0]
        single = timed(partial(solve, A.astype(np.float32), y, sparsity=k), budget=1.5)[0]
        yield {
            "Problem": f"{m}x{n}, {k}",
            "bmp": duration(seconds),
            "Scans": result.full_scans,
            "As many BLAS products": duration(bare),
            "bmp on float32": duration(single),
        }


TABLES = [whole_map, limits]
PARTS = [one_signal, batches, patches, command, lasso]
