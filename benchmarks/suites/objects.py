"""Dice of the foreground, and F1 of objects matched at an overlap (IoU) above 0.5; means over
images. The nuclei are from BBBC038, the 2018 Data Science Bowl (Caicedo et al., Nature Methods
2019), labelled at the Broad Institute, and the slides from MoNuSeg (Kumar et al., IEEE TMI 2017).
Every third image of a set was set aside while constants were fitted. The peers are scikit-image's
thresholds, on slides after its colour deconvolution, split by a watershed of the distance map.
They are told the polarity and the true diameter, and `objects` is told nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import color, data, filters

from benchmarks import tools
from benchmarks.object_tools import labelled_nuclei, matched_f1, typical_diameter, watershed_objects
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy

TARGETS = {
    "fluorescent": (0.92, 0.89),
    "varied": (0.90, 0.82),
    "stained": (0.78, 0.65),
    "H&E": (None, 0.65),
}


def scores(image: Array, truth: Array, *, is_slide: bool) -> list[tuple[float, float]]:
    """Of `objects`, Otsu, and Gaussian + Li."""
    ours = compute.objects(image, channel_axis=-1 if image.ndim == 3 else None).labels
    grey = 255 * color.rgb2gray(image[..., :3]) if image.ndim == 3 else image.astype(float)
    grey = color.rgb2hed(image)[..., 0] if is_slide else grey
    grey = grey if grey[truth > 0].mean() > grey.mean() else 255 - grey
    smooth = ndimage.gaussian_filter(grey, 1)
    masks = grey > filters.threshold_otsu(grey), smooth > filters.threshold_li(smooth)
    found = [ours, *(watershed_objects(mask, typical_diameter(truth)) for mask in masks)]
    return [(tools.dice(labels > 0, truth > 0), matched_f1(labels, truth)) for labels in found]


def rows() -> Iterator[Row]:
    yield Row("`objects`, scikit-image's 24 coins", compute.objects(data.coins()).count, "{}")
    fields = np.random.default_rng(0).normal(size=(10, 256, 256))
    ghosts = sum(compute.objects(field).count for field in fields)
    yield Row("`objects`, 10 images of pure noise: objects found", ghosts, "{}", at_most=0)
    spacing = (2.0, 0.5, 0.5)
    clean, truth = nuclei((20, 160, 160), 30, radius=5.5, spacing=spacing, seed=3)
    f1 = matched_f1(compute.objects(noisy(clean, 20), spacing=spacing).labels, truth)
    yield Row("`objects`, a generated stack with slices 4 × as thick as a pixel: F1", f1, "{:.3f}")
    for kind, targets in TARGETS.items():
        table = np.array([scores(*pair, is_slide=kind == "H&E") for pair in labelled_nuclei(kind)])
        for column, (name, target) in enumerate(zip(("Dice", "F1"), targets, strict=True)):
            ours, otsu, li = table[..., column].mean(axis=0)
            aside = table[2::3, 0, column].mean()
            fitted = np.delete(table, np.s_[2::3], 0)[:, 0, column].mean()
            note = f"fitted {fitted:.3f}, set aside {aside:.3f}; "
            note += f"Otsu {otsu:.3f}, Gaussian + Li {li:.3f}"
            what = f"`objects`, {len(table)} images of {kind} nuclei: {name}"
            yield Row(what, ours, "{:.3f}", at_least=target, note=note)
