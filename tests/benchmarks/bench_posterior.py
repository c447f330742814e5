"""Whether the posterior's probabilities come true, and fine mapping beside SuSiE."""

import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from bmp_cli import solve

SUSIE = """
library(susieR)
y <- readBin("y", "double", 1000)
X <- matrix(readBin("X", "double", 5e6), 1000)
seconds <- system.time(fit <- susie(X, y, L = 10))[["elapsed"]]
sets <- sapply(fit$sets$cs, function(each) sprintf("[%s]", paste(each - 1, collapse = ",")))
coef <- paste(coef(fit)[-1], collapse = ",")
cat(sprintf("[%f, [%s], [%s]]", seconds, paste(sets, collapse = ","), coef))
"""


def correlated(rng, rows, columns, correlation):
    """Each column is correlated so much with the one before it."""
    A = rng.standard_normal((rows, columns))
    for at in range(1, columns):
        A[:, at] = correlation * A[:, at - 1] + np.sqrt(1 - correlation**2) * A[:, at]
    return A


def calibration_of(loss, seeds):
    """The share true at 0.9 or more, the excess probability below that, and the two coverages."""
    chances, truths, covered, sets = [], [], [], []
    for rng in map(np.random.default_rng, seeds):
        rows, columns = rng.choice([150, 300]), rng.choice([30, 100, 300])
        A, x = correlated(rng, rows, columns, rng.choice([0.5, 0.8, 0.95])), np.zeros(columns)
        true = rng.choice(columns, rng.integers(2, 9), replace=False)
        x[true] = rng.normal(0, 0.5 if loss == "ls" else 1.0, len(true))
        y = A @ x + rng.normal(size=rows) if loss == "ls" else rng.logistic(size=rows) < A @ x
        result = solve(A, y, loss=None if loss == "ls" else loss, intercept=True)
        chances.append(result.inclusion)
        truths.append(x != 0)
        low, high = result.intervals.T
        covered += list(((low <= x) & (x <= high))[result.inclusion > 0.5])
        sets += [x[members].any() for members in result.credible_sets]
    chances, truths = np.concatenate(chances), np.concatenate(truths)
    is_open = (chances >= 0.2) & (chances < 0.9)
    excess = chances[is_open].mean() - truths[is_open].mean()
    return truths[chances >= 0.9].mean(), excess, np.mean(covered), np.mean(sets)


def calibration(first_seed):
    """200 problems of 150 or 300 rows, 30 to 300 columns and 2 to 8 normal effects.

    Neighbouring columns are correlated by 0.5, 0.8 or 0.95.
    """
    names = "True at 0.9 or more", "Probability less share true, 0.2 to 0.9"
    names += "Intervals that cover", "Sets with a true atom"
    for loss in "ls", "logistic":
        figures = calibration_of(loss, range(first_seed, first_seed + 200))
        yield {"Loss": loss} | dict(zip(names, map(float, figures), strict=True))


def genotypes(rng):
    """Two haplotypes for each of 1000 people, in 100 blocks of 50 linked sites; 10 effects."""
    cuts = rng.normal(0.6, 0.4, 5000)
    hidden = (np.hstack([correlated(rng, 1000, 50, 0.98) for _ in range(100)]) for _ in range(2))
    A, x = sum(1.0 * (each > cuts) for each in hidden), np.zeros(5000)
    x[rng.choice(5000, 10, replace=False)] = rng.normal(size=10)
    signal = A @ x
    return A, signal + rng.normal(0, signal.std() * (0.7 / 0.3) ** 0.5, 1000), x


def ours(A, y):
    start = time.perf_counter()
    result = solve(A, y, intercept=True)
    sets = result.credible_sets
    return time.perf_counter() - start, sets, result.coef


def susie(A, y):
    with tempfile.TemporaryDirectory() as folder:
        A.T.tofile(Path(folder, "X"))
        y.tofile(Path(folder, "y"))
        Path(folder, "run.R").write_text(SUSIE)
        return json.loads(
            subprocess.check_output(["Rscript", "run.R"], cwd=folder, stderr=subprocess.DEVNULL)
        )


def fine_mapping(first_seed):
    """20 simulated genotype tables of 1000 x 5000, whose 10 effects explain 30% of y.

    SuSiE is told that there are at most 10. It needs Rscript with susieR, and its time leaves out
    the start of R.
    """
    methods = {"bmp": ours} | ({"SuSiE": susie} if shutil.which("Rscript") else {})
    runs = {name: [] for name in methods}
    for A, y, x in map(genotypes, map(np.random.default_rng, range(first_seed, first_seed + 20))):
        centred = A - A.mean(axis=0)
        for name, method in methods.items():
            seconds, sets, coef = method(A, y)
            error = np.sum((centred @ (coef - x)) ** 2) / np.sum((centred @ x) ** 2)
            found = {atom: len(members) for members in sets for atom in members if x[atom]}
            runs[name].append((seconds, error, found, [(len(s), x[s].any()) for s in sets]))
    shared = [
        set.intersection(*(set(run[2]) for run in each))
        for each in zip(*runs.values(), strict=True)
    ]
    for name, each in runs.items():
        seconds, errors, found, sets = zip(*each, strict=True)
        sizes, are_true = np.concatenate(sets).T
        yield {
            "Method": name,
            "Effects in a set": f"{np.mean(list(map(len, found))) / 10:.0%}",
            "False sets": f"{int(np.sum(are_true == 0))} of {len(sizes)}",
            "Mean size of a set": float(sizes.mean()),
            "For effects that both find": float(
                np.mean(
                    [own[atom] for own, atoms in zip(found, shared, strict=True) for atom in atoms]
                )
            ),
            "Error of the signal": float(np.mean(errors)),
            "Seconds": float(np.median(seconds)),
        }


TABLES = [calibration, fine_mapping]
