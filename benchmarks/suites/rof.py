"""The peer is scikit-image's `denoise_tv_chambolle`, at weight 0.1 on images in [0, 1] with noise
0.1. Each solver runs just as many iterations as bring it within RMSE 0.001 of the minimiser. The
tuned weight is the best of 22 for each image, by PSNR.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from skimage.restoration import denoise_tv_chambolle

from benchmarks import tools
from benchmarks.suites.real_noise import frames
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy

WEIGHT, ACCURACY = 0.1, 1e-3


def iterations_needed(error_after: Callable[[int], float], count: int) -> int:
    """Follow the error's power law to the accuracy, from below to be fair to the peer."""
    before, error_before = count // 2, error_after(count // 2)
    while (error := error_after(count)) > 1.02 * ACCURACY:
        power = np.log(error_before / error) / np.log(count / before)
        before, error_before = count, error
        count = int(count * min((error / ACCURACY) ** (1 / max(power, 1)), 3)) + 1
    return count


def speed(name: str, image: Array) -> Iterator[Row]:
    exact = compute.rof(image, weight=WEIGHT, tol=0, max_iter=400).image
    steps = compute.rof.steps(image, weight=WEIGHT, tol=0)
    count = next(step.iterations for step in steps if tools.rmse(step.image, exact) <= ACCURACY)

    times = {}

    def peer(iterations: int) -> Array:
        start = time.perf_counter()
        result = denoise_tv_chambolle(image, weight=WEIGHT, eps=0, max_num_iter=iterations)
        times[iterations] = time.perf_counter() - start
        return result

    needed = iterations_needed(lambda n: tools.rmse(peer(n), exact), 100)
    # A volume takes the peer minutes, so the last run of the search stands for it.
    peer_time = tools.seconds(lambda: peer(needed), 5) if image.ndim == 2 else times[needed]
    ours = tools.seconds(lambda: compute.rof(image, weight=WEIGHT, tol=0, max_iter=count), 11)
    yield tools.speed_up(f"{name}: speed to RMSE 0.001, against scikit-image", ours, peer_time, 80)
    ours = tools.seconds(lambda: compute.rof(image, weight=WEIGHT), 11)
    yield tools.speed_up(f"{name}: the same, running on to the default `tol`", ours, peer_time)
    error = tools.rmse(compute.rof(image, weight=WEIGHT).image, exact)
    yield Row(
        f"{name}: RMSE from the minimiser at the default `tol`", error, "{:.4f}", None, ACCURACY
    )


def measuring(name: str, image: Array) -> Row:
    spent = tools.seconds(lambda: compute.measure_noise(image), 21)
    return Row(f"`measure_noise` at 512², {name}", 1e3 * spent, "{:.1f} ms", at_most=10)


def automatic_weight(name: str, images: dict[str, Array]) -> Iterator[Row]:
    for sigma in (10, 25, 50):
        pairs = [(noisy(clean, sigma), clean) for clean in images.values()]
        ours = np.mean([tools.psnr(compute.rof(image).image, clean) for image, clean in pairs])
        best = np.mean([tools.tuned_rof(image, clean, sigma) for image, clean in pairs])
        what = f"{name}, σ = {sigma}: loss against the weight tuned for each image"
        yield Row(what, best - ours, "{:.2f} dB", at_most=0.3, note=f"{ours:.2f} dB")


def rows() -> Iterator[Row]:
    camera = noisy(tools.grey("camera") / 255, 0.1)
    yield measuring("white noise", camera.astype(np.float32))
    yield from speed("camera, 512²", camera)
    yield from speed("camera, 512², float32", camera.astype(np.float32))
    yield from speed("nested phantom, 128³", noisy(nested((128,) * 3) / 4, 0.1))
    for dtype in ("float32", "float64"):
        volume = noisy(nested((256,) * 3) / 4, 0.1).astype(dtype)
        peak = tools.peak_bytes(lambda volume=volume: compute.rof(volume))
        yield Row(f"256³ {dtype}: peak bytes a voxel", peak / volume.size, "{:.1f}", at_most=32)
    yield from automatic_weight("8 photographs", tools.photographs())
    yield from automatic_weight("Set12", tools.set12())
    yield measuring("faint noise in texture", noisy(tools.set12()["09"], 5).astype(np.float32))
    yield measuring("a widefield frame", frames("fmd")[-1][0])
