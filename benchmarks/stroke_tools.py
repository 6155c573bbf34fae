"""Structures with a known outline, a simulated user who marks them, and scikit-image's methods."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import cache
from types import ModuleType
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage
from skimage import segmentation

from benchmarks import tools
from benchmarks.tools import Array, NoData
from napari_variational import compute

_OASIS = (51, 36, 57, 59, 47, 35)  # ventricle, caudate, putamen, thalamus, hippocampus, brain stem
_ORGANS = (1, 2, 4, 5)  # spleen, kidney, gall bladder, liver
_SET_ASIDE = ("tumour5", "1014", "1119", "abdomen 4")
_MARGIN = 60.0  # mm of the scan that are kept around a structure


class Structure(NamedTuple):
    name: str
    image: Array
    truth: Array
    spacing: Array

    @property
    def is_set_aside(self) -> bool:
        return self.name.startswith(_SET_ASIDE)


Method = Callable[[Structure, Array], Array]


@cache
def user() -> ModuleType:
    """It lies beside the reference data, and has `first_strokes` and `with_correction`."""
    path = tools.reference_folder().parent / "strokes.py"
    if not path.exists():
        raise NoData("strokes.py does not lie beside the folder of reference images")
    spec = importlib.util.spec_from_file_location("strokes", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def structures(kind: str) -> Iterator[Structure]:
    folder = tools.reference_folder() / ("oasis" if kind == "OASIS structures" else "structures")
    pattern, suffix, numbers = {
        "tumours": ("tumour?", "labels", (0,)),
        "OASIS structures": ("????", "structures", _OASIS),
        "CT organs": ("abdomen", "labels", _ORGANS),
    }[kind]
    for path in sorted(folder.glob(f"{pattern}.nii.gz")):
        stem, scan = path.name.split(".")[0], nib.load(path)
        image, spacing = scan.get_fdata(dtype=np.float32), np.array(scan.header.get_zooms(), float)
        labels = np.asarray(nib.load(folder / f"{stem}_{suffix}.nii.gz").dataobj)
        for number in numbers:
            pieces = ndimage.label(labels == number if number else labels > 0)[0]
            truth = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
            box = around(truth, _MARGIN / spacing)
            yield Structure(f"{stem} {number}", image[box].copy(), truth[box].copy(), spacing)


def around(region: Array, margins: Array) -> tuple[slice, ...]:
    sides = zip(ndimage.find_objects((region > 0).view("u1"))[0], margins.astype(int), strict=True)
    return tuple(slice(max(side.start - more, 0), side.stop + more) for side, more in sides)


def first_strokes(case: Structure) -> Array:
    seeds, box = np.zeros(case.truth.shape, np.uint8), around(case.truth, 16 / case.spacing + 2)
    seeds[box] = user().first_strokes(case.truth[box], case.spacing)
    return seeds


def session(case: Structure, method: Method, corrections: int = 5) -> Iterator[tuple[Array, Array]]:
    """The seeds and what was found from them: at first, and after each correction."""
    seeds = first_strokes(case)
    for _ in range(corrections):
        yield seeds, (found := method(case, seeds))
        seeds = user().with_correction(seeds, found, case.truth, case.spacing)
    yield seeds, method(case, seeds)


def ours(case: Structure, seeds: Array) -> Array:
    return compute.grow_from_seeds(case.image, seeds=seeds, spacing=case.spacing).labels == 2


def watershed(case: Structure, seeds: Array) -> Array:
    """Of the gradient, in the box around the seeds."""
    found, box = np.zeros(seeds.shape, bool), around(seeds, np.full(3, 2))
    slope = ndimage.gaussian_gradient_magnitude(case.image[box], 0.6)
    found[box] = segmentation.watershed(slope, seeds[box]) == 2
    return found


def random_walker(case: Structure, seeds: Array) -> Array:
    """In the box around the seeds, with intensities from 0 to 1. Its default beta fails on CT."""
    found, box = np.zeros(seeds.shape, bool), around(seeds, np.full(3, 2))
    image = (case.image[box] - case.image[box].min()) / np.ptp(case.image[box])
    found[box] = segmentation.random_walker(image, seeds[box], beta=30_000) == 2
    return found
