"""What the suites share: rows, timing, peak memory, test images and scores."""

import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skimage import color, data, io

from napari_variational.compute.core import catalogue

Array = np.ndarray[Any, Any]


class NoData(Exception):
    """The rest of a suite needs something that is not there."""


@dataclass(frozen=True)
class Row:
    what: str
    value: float
    style: str = "{:.2f}"
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.style.format(self.at_least)}" + " MISSED" * bool(
                self.value < self.at_least
            )
        if self.at_most is not None:
            target = f"≤ {self.style.format(self.at_most)}" + " MISSED" * bool(
                self.value > self.at_most
            )
        note = f" ({self.note})" if self.note else ""
        return f"| {self.what} | {self.style.format(self.value)}{note} | {target} |"


def seconds(work: Callable[[], Any], repeats: int = 7, *, warm_up: bool = True) -> float:
    """The median time."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def speed_up(what: str, ours: float, peer: float, at_least: float | None = None) -> Row:
    note = f"{1e3 * ours:,.0f} ms against {1e3 * peer:,.0f} ms"
    return Row(what, peer / ours, "{:.1f} ×", at_least, note=note)


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most that NumPy and Numba hold at once, above what was there. Compile beforehand."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def reference_folder() -> Path:
    if not (folder := os.environ.get("VARIATIONAL_DATA")):
        raise NoData("VARIATIONAL_DATA does not name the folder of reference images")
    return Path(folder)


def set12() -> dict[str, Array]:
    paths = sorted((reference_folder() / "set12").glob("*.png"))
    return {path.stem: io.imread(path).astype(float) for path in paths}


def grey(name: str) -> Array:
    """One of scikit-image's bundled images, from 0 to 255."""
    image = getattr(data, name)()
    return 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def photographs() -> dict[str, Array]:
    names = ("camera", "astronaut", "coffee", "chelsea", "coins", "rocket", "brick", "grass")
    return {name: grey(name) for name in names}


def psnr(image: Array, clean: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((np.clip(image, 0, 255) - clean) ** 2)))


def rmse(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean(np.square(first - second, dtype=float))))


def dice(first: Array, second: Array) -> float:
    return (
        2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))
    )


def tuned(restore: Callable[[float], Array], values: Iterable[float], clean: Array) -> float:
    """The best PSNR over a grid of a method's main parameter."""
    return max(psnr(restore(value), clean) for value in values)


def tuned_rof(image: Array, clean: Array, sigma: float) -> float:
    from napari_variational import compute

    weights = sigma * np.geomspace(0.1, 1.8, 22)
    return tuned(lambda weight: compute.rof(image, weight=weight).image, weights, clean)


def needed_by(model: Any, image: Array) -> dict[str, Any]:
    """The arguments without which a model does not run on any image."""
    if model.__name__ == "brain_tissue":
        return {"mask": np.pad(np.ones(np.subtract(image.shape, 2), bool), 1)}
    if model.__name__ == "grow_from_seeds":
        seeds = np.pad(np.zeros(np.subtract(image.shape, 2), np.uint8), 1, constant_values=1)
        seeds[tuple(slice(size // 2 - 2, size // 2 + 2) for size in image.shape)] = 2
        return {"seeds": seeds}
    psf = catalogue.load(model.__name__).parameters.get("psf")
    return {"psf": "gaussian:1.5"} if psf is not None and psf.required else {}
