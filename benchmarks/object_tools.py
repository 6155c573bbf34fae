"""Scoring counted objects, and the recipe that people use to count them."""

import csv

import numpy as np
from scipy import ndimage
from skimage import feature, io, segmentation, transform

from benchmarks.tools import reference_folder
from napari_variational.io import files


def matched_f1(found, truth):
    """Of objects that overlap by more than half their union, which makes the match unique."""
    columns = int(truth.max()) + 1
    pairs = found.ravel().astype(np.int64) * columns + truth.ravel()
    shared = np.bincount(pairs, minlength=(int(found.max()) + 1) * columns).reshape(-1, columns)
    ours, theirs = shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]
    matches = np.count_nonzero(3 * shared[1:, 1:] > ours[:, None] + theirs)
    return 2 * matches / (np.count_nonzero(ours) + np.count_nonzero(theirs))


def watershed_objects(mask, diameter):
    """Fill holes, drop specks, and split at the peaks of the distance map."""
    mask = ndimage.binary_fill_holes(mask)
    parts, _ = ndimage.label(mask)
    mask &= (np.bincount(parts.ravel()) > diameter**2 / 16)[parts]
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask), diameter / 12)
    peaks = feature.peak_local_max(depth * mask, max(round(diameter / 3), 1), exclude_border=False)
    markers = np.zeros(mask.shape, int)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-depth, markers, mask=mask)


def labelled_nuclei(kind):
    """Each image of a set, with its labels."""
    pattern = "histology/??-????.tif" if kind == "H&E" else f"nuclei/{kind}_????????.png"
    for path in sorted(reference_folder().glob(pattern)):
        yield io.imread(path), io.imread(path.with_stem(f"{path.stem}_labels"))


def typical_diameter(labels):
    sizes = np.bincount(labels.ravel())[1:]
    return 2 * np.sqrt(np.median(sizes[sizes > 0]) / np.pi)


def micrographs():
    """Each one's name, nuclear channel and spacing, and the fewest and most objects in it."""
    folder = reference_folder() / "micrographs"
    for row in csv.DictReader((folder / "counts.csv").read_text().splitlines()):
        picture = files.read(folder / row["file"])
        image = np.asarray(picture.data)
        if picture.channel:
            image = image.take(int(row["channel"]) - 1, picture.axes.index(picture.channel))
        spacing = tuple(map(picture.step, picture.space))
        yield row["file"], image, spacing, (int(row["fewest"]), int(row["most"]))


def variants(image, spacing, labels, right):
    """The image as another microscope might give it: name, image, spacing and right counts.

    A crop may have from the objects of `labels` that are mostly in it to all that reach into it,
    with the latitude that `right` gives the whole.
    """
    image, stack = image.astype(np.float32), (1,) * (image.ndim - 2)
    half = transform.downscale_local_mean(
        image[..., : image.shape[-2] // 2 * 2, : image.shape[-1] // 2 * 2], (*stack, 2, 2)
    )
    yield "half", half, np.multiply(spacing, (*stack, 2, 2)), right
    twice = np.stack([ndimage.zoom(it, 2, order=1) for it in image.reshape(-1, *image.shape[-2:])])
    yield "twice", twice if stack else twice[0], np.divide(spacing, (*stack, 2, 2)), right
    box = (..., *(slice(side // 8, side - side // 6) for side in image.shape[-2:]))
    sizes, count = np.bincount(labels.ravel())[1:], labels.max()
    shares = np.bincount(labels[box].ravel(), minlength=count + 1)[1:] / sizes
    fewest, most = np.sum(shares > 0.5) * right[0] / count, np.sum(shares > 0) * right[1] / count
    yield "crop", image[box], spacing, (np.floor(fewest), np.ceil(most))
    speck, plane = image.copy(), labels.reshape(-1, *labels.shape[-2:]).any(axis=0)
    y, x = np.unravel_index(
        ndimage.distance_transform_edt(np.pad(~plane, 1)).argmax(), np.add(plane.shape, 2)
    )
    speck[(*[len(image) // 2] * len(stack), slice(y - 3, y + 2), slice(x - 3, x + 2))] = (
        10 * image.max()
    )
    yield "speck", speck, spacing, right
    yield "rim", np.pad(image, [(0, 0)] * len(stack) + [(20, 20)] * 2), spacing, right
