"""Images and long signals, told nothing, beside peers that are told the noise or the threshold."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pywt
from scipy import fft, signal
from scipy.sparse.linalg import LinearOperator

from bmp_cli import solve
from tests.benchmarks import recipes
from tests.benchmarks.recipes import picture, psnr
from tests.benchmarks.timing import duration, timed
from tests.problems import nmse

PICTURES = "brain", "camera", "phantom", "astronaut", "moon", "gravel", "brick"
FISTA_STEPS = 200
ONCE = 1e-9  # a budget for `timed`


def wavelet_operator(measure, measure_adjoint, rows, dtype):
    """A D as a user of a peer writes it, and D alone."""
    settings = {"wavelet": "db4", "mode": "periodization"}
    shape = (recipes.SIDE,) * 2
    slices = pywt.coeffs_to_array(pywt.wavedec2(np.zeros(shape), level=4, **settings))[1]

    def synthesise(coef):
        return pywt.waverec2(
            pywt.array_to_coeffs(coef.reshape(shape), slices, "wavedec2"), **settings
        )

    def adjoint(values):
        bands = pywt.wavedec2(measure_adjoint(values), level=4, **settings)
        return pywt.coeffs_to_array(bands)[0].ravel()

    def forward(coef):
        return measure(synthesise(coef)).ravel()

    return LinearOperator((rows, np.prod(shape)), forward, adjoint, dtype=dtype), synthesise


def zero_filled(mask, values):
    full = np.zeros(mask.shape, values.dtype)
    full[mask] = values.ravel()
    return full


def fista(operator, y, threshold, gain=1.0):
    import pylops

    solver = partial(pylops.optimization.sparsity.fista, niter=FISTA_STEPS, tol=0)
    return solver(pylops.aslinearoperator(operator), y, eps=2 * threshold, alpha=1 / gain)[0]


def mri(first_seed):
    """PSNR in dB. spgl1 is told the noise."""
    import spgl1

    for name in PICTURES:
        image = picture(name)
        problem = recipes.mri(image, first_seed)
        mask = problem["weights"]
        operator, synthesise = wavelet_operator(
            lambda x, mask=mask: fft.fft2(x, norm="ortho")[mask],
            lambda r, mask=mask: fft.ifft2(zero_filled(mask, r), norm="ortho"),
            mask.sum(),
            complex,
        )
        bound = 0.005 * np.sqrt(mask.sum())
        peer = partial(spgl1.spg_bpdn, operator, problem["y"][mask], bound, iscomplex=True)
        (ours, result), (theirs, answer) = timed(partial(solve, **problem), 1.5), timed(peer, 1.5)
        yield {
            "Picture": name,
            "Zero filling": f"{psnr(fft.ifft2(problem['y'], norm='ortho'), image):.2f}",
            "spgl1": f"{psnr(synthesise(answer[0]), image):.2f}",
            "bmp": f"{psnr(result.signal, image):.2f}",
            "bmp's time": duration(ours),
            "Over spgl1's": ours / theirs,
        }


def mri_memory(first_seed):
    """The peak memory of the whole command, on the brain."""
    problem = recipes.mri(picture("brain"), first_seed)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "y.npy"), problem["y"])
        np.save(Path(folder, "mask.npy"), problem["weights"])
        line = f"solve --A {problem['A']} --y y.npy --weights mask.npy --signal-out x.png"
        code = (
            "import sys; from bmp_cli.cli import main; assert not main(sys.argv[1:]);"
            "print(*(line for line in open('/proc/self/status') if 'VmHWM' in line))"
        )
        command = [sys.executable, "-c", code, *line.split(), "--dictionary", recipes.WAVELET]
        report = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    yield {"MB": int(report.stdout.split()[-2]) // 1024}


def restoration(first_seed):
    """PSNR in dB. The Lasso is PyLops' FISTA, 200 steps, at the best of five thresholds."""
    for job in (recipes.inpainting, recipes.deblurring):
        for name in ("camera", "brain", "astronaut", "gravel"):
            image = picture(name)
            problem = job(image, first_seed)
            if job is recipes.inpainting:
                mask, thresholds = problem["weights"], 0.005 * 2.0 ** np.arange(5)
                y, products = (
                    problem["y"][mask],
                    (lambda x, m=mask: x[m], partial(zero_filled, mask)),
                )
            else:
                y, thresholds = problem["y"].ravel(), 0.0005 * 2.0 ** np.arange(5)
                blur = partial(_blurred, problem["kernel"])
                products = blur, blur  # the kernel is symmetric
            operator, synthesise = wavelet_operator(*products, len(y), float)
            runs = [timed(partial(fista, operator, y, each), ONCE) for each in thresholds]
            ours, result = timed(partial(solve, **problem), ONCE)
            yield {
                "Job": f"{job.__name__}, {name}",
                "Lasso": f"{max(psnr(synthesise(coef), image) for _, coef in runs):.2f}",
                "bmp": f"{psnr(result.signal, image):.2f}",
                "bmp's time": duration(ours),
                "Over one Lasso's": ours / np.median([seconds for seconds, _ in runs]),
            }


def _blurred(kernel, image):
    return signal.fftconvolve(image.reshape(recipes.SIDE, -1), kernel, "same")


def spikes(first_seed):
    """F1 of the spikes that are found. The Lasso is as above, on 100,000 samples."""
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


TABLES = [mri, mri_memory, restoration, spikes, many_atoms]
