"""The small image and the arguments that the shared suites run each model on.

A model that needs more than the defaults has a file `model_cases/<model>.py` with a `CASES` list.
"""

import importlib
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.samples import phantoms


def blobs(shape=(40, 44), phases=2):
    """Nested phases between 60 and 180 with a little noise, in whole numbers that fit a byte."""
    levels = np.minimum(phantoms.nested(shape), phases) - 1
    return np.rint(phantoms.noisy(60 + levels * 120 / (phases - 1), 6))


@dataclass(frozen=True)
class Case:
    name: str
    label: str = "default"
    arguments: dict = field(default_factory=dict)
    image: Callable = blobs
    # More arguments, given the image's spatial shape: a PSF with as many axes, say.
    for_shape: Callable = lambda shape: {}
    # Contract tests that cannot hold, with the reason, which the model's docs page must give too.
    exceptions: dict = field(default_factory=dict)

    @property
    def model(self):
        return getattr(compute, self.name)

    @property
    def declared(self):
        return catalogue.load(self.name)

    def keywords(self, shape, **more):
        return self.arguments | self.for_shape(tuple(shape)) | more

    def __call__(self, image, **more):
        shape = list(np.shape(image))
        if isinstance(more.get("channel_axis"), int) and more["channel_axis"] < len(shape):
            del shape[more["channel_axis"]]
        return self.model(image, **self.keywords(shape, **more))

    def main(self, result):
        return getattr(result, next(iter(self.declared.outputs)))

    @property
    def kind(self):
        return next(iter(self.declared.outputs.values())).kind


def with_noise(clean, kind, seed=0):
    """Noise of σ = 6, or for photons of gain 2 over an offset of 20."""
    rng = np.random.default_rng(seed)
    if kind == "photon":
        counts = rng.poisson(np.maximum(clean - 20, 0) / 2)
        return 20 + 2 * counts + rng.normal(0, 0.5, clean.shape)
    real, imaginary = rng.normal(0, 6, (2, *clean.shape))
    if kind == "correlated":  # by 0.6 between neighbours
        real = ndimage.gaussian_filter(real, 0.7, mode="wrap")
        real *= 6 / (real.std() or 1)
    return np.hypot(clean + real, imaginary) if kind == "rician" else clean + real


def _image_with(kind, image, *shape):
    usual = image(*shape)
    clean = np.where(usual == 0, 0, ndimage.median_filter(usual, 3))
    return np.where(usual == 0, 0, np.clip(np.rint(with_noise(clean, kind)), 1, 255))


def under(case, kind):
    """The case on an image with another kind of noise, which the model is told."""
    exceptions = {"intensity_offset": "Rician noise needs the true 0"} if kind == "rician" else {}
    return replace(
        case,
        label=kind,
        arguments=case.arguments | {"noise": kind},
        image=partial(_image_with, kind, case.image),
        exceptions=case.exceptions | exceptions,
    )


def cases_of(name):
    module = f"model_cases.{name}"
    return (
        importlib.import_module(module).CASES if importlib.util.find_spec(module) else [Case(name)]
    )


EVERY_CASE = [
    pytest.param(case, id=f"{name}-{case.label}")
    for name in compute.__all__
    for case in cases_of(name)
]
EVERY_MODEL = [pytest.param(cases_of(name)[0], id=name) for name in compute.__all__]


def _choices_of_noise(name):
    return getattr(catalogue.load(name).parameters.get("noise"), "choices", ())


EVERY_NOISE = [
    pytest.param(under(cases_of(name)[0], kind), id=f"{name}-{kind}")
    for name in compute.__all__
    for kind in ("photon", "rician")
    if kind in _choices_of_noise(name)
]


def psnr(image, clean):
    return 10 * np.log10(255**2 / np.mean((np.clip(image, 0, 255) - clean) ** 2))


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))
