"""The brain suites' scans, and their scores."""

import statistics
from collections.abc import Iterator
from typing import Any

import nibabel as nib
import numpy as np

from benchmarks import tools
from benchmarks.tools import Array
from napari_variational.samples import phantoms

TISSUES = ("CSF", "grey matter", "white matter")


def load(name: str) -> tuple[Array, dict[str, Any]]:
    """A file of the reference folder, and the arguments that its header gives."""
    scan = nib.load(tools.reference_folder() / f"{name}.nii.gz")
    placed = {"spacing": scan.header.get_zooms()[:3]}
    return np.squeeze(scan.dataobj), placed | {"orientation": "".join(nib.aff2axcodes(scan.affine))}


def names(folder: str, pattern: str) -> list[str]:
    paths = sorted((tools.reference_folder() / folder).glob(f"{pattern}.nii.gz"))
    return [f"{folder}/{path.name.removesuffix('.nii.gz')}" for path in paths]


def ibsr() -> Iterator[tuple[Array, dict[str, Any], Array]]:
    for name in names("brain", "IBSR_??"):
        yield *load(name), load(f"{name}_seg")[0]


def brainweb_volumes(region: Array) -> Array:
    """The true ml of each tissue."""
    shares, placed = load("heads/brainweb_fractions")
    return shares[region].sum(axis=0) / 255 * np.prod(placed["spacing"]) / 1000


def degraded(scan: Array) -> Array:
    a, b, c = phantoms.coordinates(scan.shape)
    brain, out = scan > 0, np.zeros(scan.shape, np.float32)
    sigma = 0.07 * np.percentile(scan[brain], 85)
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, brain.sum()))
    out[brain] = np.hypot((scan * (1 + 0.2 * a + 0.15 * b - 0.15 * c))[brain] + real, imaginary)
    return out


def score(labels: Array, truth: Array) -> float:
    return statistics.mean(tools.dice(labels == label, truth == label) for label in (2, 3))
