import numpy as np
import pytest
from cases import dice
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.counting.seeds import with_seeds
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy

Y, X = np.mgrid[:70, :100]
IMAGE = noisy(nuclei((120, 120), 9)[0], 8)


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


@pytest.mark.parametrize("seed", range(10))
def test_two_dots_anywhere_in_two_lobes_part_them_at_the_neck(seed):
    large, small = disc(35, 35, 22), disc(35, 64, 14)
    rng, seeds = np.random.default_rng(seed), np.zeros(large.shape, int)
    for number, inner in enumerate((disc(35, 33, 15), disc(35, 67, 9)), 1):
        seeds[*rng.choice(np.argwhere(inner))] = number
    height = ndimage.distance_transform_edt(large | small)
    parts = with_seeds((large | small).astype(np.int32), seeds, height, (1, 1), 5)
    assert dice(parts == parts[seeds == 2], small) > 0.88


def test_two_dots_in_a_plain_disc_cut_off_no_sliver():
    seeds = np.zeros(Y.shape, int)
    seeds[35, 48], seeds[35, 66] = 1, 2
    labels = compute.objects(noisy(100.0 * disc(35, 50, 22), 3), seeds=seeds).labels
    assert labels.max() == 2 and np.sum(labels == 2) > 0.2 * np.sum(labels > 0)


def test_other_objects_keep_every_voxel():
    plain, seeds = compute.objects(IMAGE).labels, np.zeros(IMAGE.shape, np.int16)
    first, last = np.argwhere(plain == 3)[[20, -20]]
    seeds[*first], seeds[*last], seeds[plain == 5] = 1, 2, -1
    seeds[*np.argwhere(plain == 5)[0]] = 0  # a crumb that the eraser missed
    seeds[*np.argwhere(plain == 6)[:9].T] = -1
    edited = compute.objects(IMAGE, seeds=seeds).labels
    assert edited.max() == plain.max() and not edited[(plain == 5) | (seeds < 0)].any()
    for label in set(range(1, plain.max() + 1)) - {3, 5}:
        own = (plain == label) & (seeds == 0)
        assert np.array_equal(edited == edited[own][0], own)
