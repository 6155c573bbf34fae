"""The ICBM152 2009a template that nilearn ships, as maps to fit to a scan.

Positions are in mm along right, anterior and superior, from the middle of the template's array.
"""

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np

from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.numerics.jit import Array

# The maps of `anatomy`. DISTANCE is from the brain's surface, and negative within it.
CSF, GREY, WHITE, DISTANCE = range(4)
_SHAPE = (197, 233, 189)
_STEP = 2.0
_MIDDLE = (0, -18, 22)  # of the array, in MNI coordinates


def template_path(tissue: str = "t1") -> Path:
    """Found without importing nilearn, which takes seconds."""
    spec = importlib.util.find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise ValueError("The brain template comes with nilearn. Install it: pip install nilearn")
    name = f"mni_icbm152_{tissue}_tal_nlin_sym_09a_converted.nii.gz"
    return Path(spec.origin).parent / "datasets" / "data" / name


def voxels(tissue: str) -> Array:
    """From 0 to 255, at 1 mm."""
    import nibabel

    path = template_path(tissue)
    try:
        values = nibabel.load(path).dataobj.get_unscaled()
    except Exception:  # decoders raise almost anything on a damaged file
        values = np.empty(0)
    if (values.shape, values.dtype) != (_SHAPE, np.uint8):
        raise ValueError(f"{path}: is not the expected brain template. Install nilearn again.")
    return np.asarray(values)


def signed_distance(inside: Array, lattice: Lattice) -> Array:
    """From the surface of a region, negative within it."""
    from scipy.ndimage import distance_transform_edt

    if inside.all() or not inside.any():
        return np.full(inside.shape, -99 if inside.any() else 99, np.float32)
    steps = lattice.steps
    outer, inner = (distance_transform_edt(side, steps) for side in (~inside, inside))
    half = steps[np.greater(inside.shape, 1)].min() / 2
    return np.where(inside, half - inner, outer - half).astype(np.float32)


@cache
def anatomy() -> Volume:
    from scipy.ndimage import binary_fill_holes

    fine = Lattice.centred(_SHAPE[::-1], (1, 1, 1))
    lattice = Lattice.centred((103, 121, 107), (_STEP,) * 3)
    backwards = Lattice(lattice.lines[::-1])
    brain, grey, white = (
        fine.resampled(values.T, backwards).T
        for values in (voxels("t1") > 0, voxels("gm"), voxels("wm"))
    )
    brain[:, :, lattice.lines[2] < fine.lines[0][0]] = 0  # the brainstem ends with the array
    grey, white = (np.minimum(part / 255, brain) for part in (grey, white))
    distance = lattice.blurred(signed_distance(binary_fill_holes(brain > 0.5), lattice), 1.5)
    return Volume(lattice, [np.maximum(brain - grey - white, 0), grey, white, distance])


def outline(points: Array, distance: Array, *, has_skull: bool) -> Array:
    """What any contrast shows from afar: a bright brain, and dark bone under a bright scalp."""
    if not has_skull:
        return np.interp(distance, [-4, 1], [1, 0])
    vault = np.interp(distance, [-3, 2, 7, 11, 16, 20], [1, 0.25, 0.25, 0.95, 0.95, 0])
    base = np.interp(distance, [-3, 2, 6, 12], [1, 0.35, 0.35, 0.75])
    # The face and the neck lie under a plane from the brow to the nape.
    below = np.clip((0.3 * points[..., 1] - 48 - points[..., 2]) / 20 + 0.5, 0, 1)
    return vault + below * (base - vault)


def regions(points: Array) -> tuple[Array, Array, Array]:
    """From 0 to 1: around the thalamus and the putamen, the brainstem, and the cerebellum's core.

    All lie between cortex and white matter in intensity. The first is grey, the others white.
    """
    mni = points + np.array(_MIDDLE, np.float32)
    mni[..., 0] = np.abs(mni[..., 0])

    def ellipsoid(centre: tuple[int, ...], radii: tuple[int, ...]) -> Array:
        away = (mni - np.array(centre, np.float32)) / np.array(radii, np.float32)
        return np.clip((1.15 - np.sqrt(np.einsum("...i,...i", away, away))) / 0.3, 0, 1)

    nuclei = np.maximum(ellipsoid((11, -18, 7), (14, 19, 13)), ellipsoid((23, 2, 2), (12, 21, 15)))
    return nuclei, ellipsoid((0, -29, -36), (19, 19, 34)), ellipsoid((20, -52, -36), (26, 28, 18))


def layers(maps: Array) -> Array:
    """Shares (..., 6) of the tissues and of three shells around the brain, which sum to 1.

    A scan of any contrast is near a weighted sum of them.
    """
    out = np.empty((*maps.shape[:-1], 6), np.float32)
    out[..., :3] = maps[..., :3]
    rest = 1 - (maps[..., CSF] + maps[..., GREY] + maps[..., WHITE])
    second, third = (np.clip((maps[..., DISTANCE] - at) / 4, 0, 1) for at in (1, 5))
    out[..., 3], out[..., 4], out[..., 5] = (
        rest * (1 - second),
        rest * (second - third),
        rest * third,
    )
    return out
