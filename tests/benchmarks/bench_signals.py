"""Pictures, scans, sound and long signals, told nothing, beside peers that are told or tuned."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import fft, linalg, signal

from bmp_cli import solve
from bmp_cli.core.operators.coils import estimated_maps
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.operators.radon import Radon
from tests.benchmarks import recipes, scans
from tests.benchmarks.scans import photograph, psnr
from tests.benchmarks.timing import duration, timed
from tests.problems import nmse

FISTA_STEPS = 200
ONCE = 1e-9  # a budget for `timed`
BM3D = """
import sys, time, bm3d, numpy
noisy, start = numpy.load("noisy.npy"), time.perf_counter()
answer = (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, float(sys.argv[1]) / 255)
print(time.perf_counter() - start)
numpy.save("peer.npy", 255 * answer)
"""


def row(job, ours, peer_name, peer):
    """Each has its seconds and its decibels."""
    times = {"bmp's time": duration(ours[0]), "Peer's time": duration(peer[0])}
    return {
        "Job": job,
        "bmp": f"{ours[1]:.1f}",
        "Peer": peer_name,
        "Its dB": f"{peer[1]:.1f}",
    } | times


def scored(method, score):
    seconds, answer = timed(method, ONCE)
    return seconds, score(answer)


def untuned(problem, score):
    return scored(lambda: solve(**problem).signal, score)


def tuned(method, settings, score):
    return max((scored(partial(method, each), score) for each in settings), key=lambda run: run[1])


def denoising(first_seed):
    """PSNR in dB, and the whole command's time. BM3D is told the noise; set BM3D_PYTHON for it."""
    for name, deviation in ((name, each) for name in ("camera", "astronaut") for each in (15, 25)):
        noisy = scans.with_noise(clean := photograph(name), deviation, first_seed)
        with tempfile.TemporaryDirectory() as folder:
            run = partial(subprocess.check_output, cwd=folder)
            np.save(Path(folder, "noisy.npy"), noisy)
            Image.fromarray(noisy.astype("u1")).save(Path(folder, "y.png"))
            command = ["-m", "bmp_cli", "solve", "--y", "y.png", "--signal-out", "x.npy"]
            ours = timed(partial(run, [sys.executable, *command]), 3)[0]
            theirs = float(run([os.environ["BM3D_PYTHON"], "-c", BM3D, str(deviation)]))
            own, peer = (
                psnr(np.load(Path(folder, x)).clip(0, 255), clean) for x in ("x.npy", "peer.npy")
            )
        yield row(f"Denoising {name}, {deviation}", (ours, own), "BM3D", (theirs, peer))


def total_variation(operator, y, shape, weight, steps=400):
    """By Chambolle and Pock's method, with the operator scaled to norm 1."""
    x = np.ones(operator.shape[1])
    for _ in range(10):
        x = operator.adjoint(operator.forward(x / np.linalg.norm(x)))
    scale, x = np.linalg.norm(x) ** -0.5, np.zeros(shape)
    ahead, edges, dual = x, np.zeros((2, *shape)), np.zeros(len(y))
    for _ in range(steps):
        dual = (dual + scale * (operator.forward(ahead.ravel()) - y) / 30) / (1 + 1 / 30)
        edges += np.array([np.roll(ahead, -1, axis) - ahead for axis in (0, 1)]) / 300
        edges /= np.maximum(1, np.hypot(*edges) / weight)
        slope = sum(np.roll(edges[axis], 1, axis) - edges[axis] for axis in (0, 1))
        new = np.maximum(x - 16 * (scale * operator.adjoint(dual).reshape(shape) + slope), 0)
        ahead, x = 2 * new - x, new
    return x


class Frame(Convolution):
    """The blur of a scene, within its frame."""

    def forward(self, coef):
        return signal.fftconvolve(coef.reshape(self.grid), self.kernel, "valid").ravel()

    def adjoint(self, residual):
        shape = np.subtract(self.grid, self.kernel.shape) + 1
        return signal.fftconvolve(residual.reshape(shape), np.flip(self.kernel)).ravel()


def restoration(first_seed):
    """PSNR in dB. Total variation has the best of four weights, and the time of that one run."""
    from skimage.restoration import inpaint_biharmonic

    for name in "camera", "gravel", "brick":
        problem, score = (
            scans.inpainting(photograph(name), first_seed),
            partial(psnr, truth=photograph(name)),
        )
        peer = scored(partial(inpaint_biharmonic, problem["y"], ~problem["weights"]), score)
        yield row(f"Inpainting {name}", untuned(problem, score), "Biharmonic", peer)
    for kind in "Gaussian", "motion":
        problem, sharp = scans.deblurring(photograph("camera"), kind, first_seed)
        rim, score = len(problem["kernel"]) // 2, partial(psnr, truth=sharp)
        method = partial(
            total_variation, Frame(problem["kernel"], (256, 256)), problem["y"].ravel(), (256, 256)
        )
        peer = tuned(method, (0.03, 0.06, 0.12, 0.24), lambda x, r=rim, s=score: s(x[r:-r, r:-r]))
        yield row(f"Deblurring camera, {kind}", untuned(problem, score), "Total variation", peer)
    for name, views in ("phantom", 30), ("phantom", 60), ("real slice", 30):
        problem = scans.tomography(clean := scans.slice_in_disc(name), views, first_seed)
        radon, score = (
            Radon(128, 128, np.arange(views) * 180 / views),
            partial(psnr, truth=clean, peak=1),
        )
        method = partial(total_variation, radon, problem["y"].ravel(), clean.shape, steps=800)
        peer = tuned(method, (2e-5, 5e-5, 1.2e-4, 3e-4), score)
        yield row(f"CT, {name}, {views} views", untuned(problem, score), "Total variation", peer)


def pics(problem, weight):
    """BART, whose arrays have the coils along their fourth axis."""
    arrays = {
        "y": np.moveaxis(problem["y"], 0, -1)[:, :, None],
        "maps": np.moveaxis(problem["coils"], 0, -1)[:, :, None],
    }
    options = f"-w 1 -i 100 -e -R W:3:0:{weight}"
    if (points := problem.get("trajectory")) is not None:
        arrays |= {"y": problem["y"].T[None], "path": np.pad(points.T, ((0, 1), (0, 0), (0, 0)))}
        options += " -t path"
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            Path(folder, f"{name}.hdr").write_text(
                f"# Dimensions\n{' '.join(map(str, array.shape))}\n"
            )
            array.astype("c8").ravel("F").tofile(Path(folder, f"{name}.cfl"))
        subprocess.check_output(f"bart pics {options} y maps x".split(), cwd=folder)
        return np.fromfile(Path(folder, "x.cfl"), "c8").reshape(
            problem["coils"].shape[1:], order="F"
        )


def mri(first_seed):
    """8 coils: the magnitude's PSNR, or the SNR on held-out samples. BART has the best weight."""
    brain, whole = scans.brain(), np.load(scans.SHARED / "brain_8_coils.npz")["kspace"]
    is_held = whole.any(axis=0) & (np.random.default_rng(first_seed).random(whole.shape[1:]) < 0.1)
    is_held[103:127, 78:102] = False
    real = {"A": "mri", "y": whole * ~is_held, "coils": estimated_maps(whole * ~is_held)}

    def magnitude(x):
        return psnr(abs(x), abs(brain), 1)

    def held_out(x):
        true, found = whole[:, is_held], scans.spectrum(real["coils"] * x)[:, is_held]
        error = min(np.linalg.norm(true - sign * found) for sign in (1, -1))  # BART's may differ
        return 20 * np.log10(np.linalg.norm(true) / error)

    assert shutil.which("bart"), "this needs BART"
    for job, problem, score in (
        ("MRI, a quarter of the lines", scans.mri_lines(brain, first_seed), magnitude),
        ("MRI, 48 spokes", scans.mri_radial(brain, first_seed), magnitude),
        ("MRI, a real scan", real, held_out),
    ):
        peer = tuned(partial(pics, problem), (0.0005, 0.0015, 0.005), score)
        yield row(job, untuned(problem, score), "BART", peer)


def wiener(y, variance):
    spectra = signal.stft(y, nperseg=2048, noverlap=1536)[2]
    floor = variance * 1.5 / 2048
    return signal.istft(
        spectra * (1 - floor / np.maximum(abs(spectra) ** 2, floor)), noverlap=1536
    )[1][: len(y)]


def janssen(y, is_gap, order=512):
    """Fits an autoregression around each gap, and the gap to it, in turn."""
    y = y.copy()
    for start in np.flatnonzero(np.diff(1 * is_gap) == 1) + 1:
        part, gap = y[max(0, start - 2000) : start + 2441], np.arange(441) + min(start, 2000)
        for _ in range(8):
            tapered = part * np.hanning(len(part))
            sums = signal.correlate(tapered, tapered)[len(part) - 1 :][: order + 1]
            taps = np.r_[
                1, -linalg.solve_toeplitz(np.r_[sums[0] * (1 + 1e-8), sums[1:-1]], sums[1:])
            ]
            band, part[gap] = np.correlate(taps, taps, "full"), 0
            part[gap] = -linalg.solve_toeplitz(
                band[order:][:441], np.convolve(part, band, "same")[gap]
            )
    return y


def sound(first_seed):
    """The signal-to-distortion ratio on the damaged samples, as a mean over three recordings."""
    peers = {
        "noise": ("Wiener's filter", lambda y, clean, _: wiener(y, np.mean(clean**2) / 10)),
        "gaps": ("Janssen's method", lambda y, _, is_gap: janssen(y, is_gap)),
        "clipping": ("The input", lambda y, *_: y),
    }
    for kind, (name, method) in peers.items():
        runs = []
        for clean in map(scans.sound, scans.SOUNDS):
            problem, where = scans.damaged(clean, kind, first_seed)

            def score(x, truth=clean[where], where=where):
                return 10 * np.log10(np.sum(truth**2) / np.sum((x[where] - truth) ** 2))

            runs.append(
                [
                    untuned(problem, score),
                    scored(partial(method, problem["y"], clean, where), score),
                ]
            )
        ours, peer = np.mean(runs, axis=0)
        yield row(f"Sound, {kind}", ours, name, peer)


def more_pixels(first_seed):
    """Denoising a grey picture."""
    for copies in (2, 2), (5, 8):
        noisy = scans.with_noise(np.tile(photograph("camera"), copies), 15, first_seed)
        seconds = timed(partial(solve, **scans.as_picture(noisy)), 3)[0]
        yield {"Pixels": f"{noisy.size:,}", "Time": duration(seconds)}


def fista(operator, y, threshold, gain=1.0):
    import pylops

    solver = partial(pylops.optimization.sparsity.fista, niter=FISTA_STEPS, tol=0)
    return solver(pylops.aslinearoperator(operator), y, eps=2 * threshold, alpha=1 / gain)[0]


def spikes(first_seed):
    """F1 of the spikes that are found. The Lasso is FISTA, at the best of three thresholds."""
    import pylops

    for kind, thresholds in (("seismic", (0.05, 0.1, 0.2)), ("calcium", (0.3, 0.6, 1.2))):
        problem, truth = recipes.spike_train(kind, first_seed)
        kernel = problem["kernel"]
        origin = problem.get("kernel_origin", len(kernel) // 2)
        operator = pylops.signalprocessing.Convolve1D(len(truth), kernel, origin, method="fft")
        gain = np.abs(fft.rfft(kernel, 4096)).max() ** 2
        runs = [timed(partial(fista, operator, problem["y"], t, gain), ONCE) for t in thresholds]
        ours, result = timed(partial(solve, **problem))
        longer = timed(partial(solve, **recipes.spike_train(kind, first_seed, 10**6)[0]), ONCE)[0]
        yield {
            "Trace": kind,
            "Lasso": max(recipes.spike_f1(coef, truth) for _, coef in runs),
            "bmp": recipes.spike_f1(result.coef, truth),
            "Lasso's time": duration(runs[1][0]),
            "bmp's time": duration(ours),
            "Ten times the length, over that": longer / ours,
        }


def many_atoms(first_seed):
    """131,072 DCT atoms from 30% of the samples, with noise 0.01; the time in bare transforms."""
    for count in (500, 5000):
        problem, truth = recipes.masked_cosines(1 << 17, count, 0.3, first_seed)
        for stop in ({"noise": 0.01}, {"sparsity": count}, {}):
            bare = timed(partial(fft.dct, truth, norm="ortho"))[0]
            seconds, result = timed(partial(solve, **problem, **stop))
            yield {
                "Non-zeros": count,
                "Told": next(iter(stop), "nothing"),
                "Atoms": result.n_atoms,
                "NMSE": nmse(result.coef, truth),
                "Time": duration(seconds),
                "Transforms": round(seconds / bare),
            }


TABLES = [denoising, restoration, mri, sound, more_pixels, spikes, many_atoms]
