"""Scoring counted objects, and the recipe that people use to count them."""

import numpy as np
from scipy import ndimage
from skimage import feature, io, segmentation

from benchmarks.tools import reference_folder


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
    for path in sorted((reference_folder() / "nuclei").glob(f"{kind}_????????.png")):
        yield io.imread(path), io.imread(path.with_stem(f"{path.stem}_labels"))


def typical_diameter(labels):
    sizes = np.bincount(labels.ravel())[1:]
    return 2 * np.sqrt(np.median(sizes[sizes > 0]) / np.pi)
