"""Compiling a model's kernels ahead, by running it on small phantoms."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context

import numpy as np

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.numerics import compiler, threads
from napari_variational.compute.numerics.jit import Array
from napari_variational.samples import phantoms

_SHAPES = ((96, 96), (24, 48, 48))
_ITERATIONS = 3
_MOST_PROCESSES = 4  # each takes up to 1 GB


def compile_models(names: Sequence[str], *, every_choice: bool) -> Iterator[bool]:
    """The defaults alone stay in this process, since a viewer starts and ends it."""
    work = partial(compile_model, every_choice=every_choice)
    count = min(threads.thread_count(), len(names), _MOST_PROCESSES) if every_choice else 1
    if count == 1:
        yield from map(work, names)
        return
    with ProcessPoolExecutor(count, get_context("spawn")) as pool:
        yield from pool.map(work, names)


def compile_model(name: str, *, every_choice: bool = False) -> bool:
    """False if that had been done already. Without `every_choice`, the defaults alone are run."""
    model = catalogue.load(name)
    mark = compiler.mark(model.__module__, "every" if every_choice else "defaults")
    if mark is None:
        raise ValueError(
            "there is no folder to keep compiled kernels in. Name one with NUMBA_CACHE_DIR."
        )
    if mark.exists():
        return False
    for image, arguments in _calls(model, every_choice):
        # Some choices exclude each other, or want another kind of image.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            run = model.start(image, **arguments, max_iter=_ITERATIONS, tol=0)
            for _ in run:
                pass
            run.finish()
    mark.touch()
    return True


def _calls(model: Model, every_choice: bool) -> Iterator[tuple[Array, Params]]:
    psf = model.parameters.get("psf")
    needed: Params = {"psf": "gaussian:1"} if psf is not None and psf.required else {}
    variations: list[Params] = [
        {name: choice}
        for name, parameter in model.parameters.items()
        for choice in parameter.choices
        if choice != parameter.default
    ]
    variations += [{"psf": "gaussian:1"}] * (psf is not None and psf.optional)
    for shape, has_photons in itertools.product(_SHAPES, (False, True)):
        image = _phantom(shape, has_photons)
        if model.name == "grow_from_seeds":
            needed = {"seeds": np.select([image == 0, image == image.max()], [1, 2])}
        yield image, needed
        if every_choice and not has_photons:
            yield image.astype(np.float64), needed
            yield image, needed | {"mask": image > 0}
            yield np.stack([image] * 2), needed | {"channel_axis": 0}
            if "time_axis" in model.parameters:
                yield np.stack([image, np.roll(image, 1, -1)]), needed | {"time_axis": 0}
            yield from ((image, needed | variation) for variation in variations)


def _phantom(shape: tuple[int, ...], has_photons: bool) -> Array:
    """With an empty rim, as a brain needs."""
    clean = 50.0 * phantoms.nested(tuple(size - 4 for size in shape))
    noisy = np.random.default_rng(0).poisson(clean) if has_photons else phantoms.noisy(clean, 8)
    return np.pad(noisy, 2).astype(np.float32)
