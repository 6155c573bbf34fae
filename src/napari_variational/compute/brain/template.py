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
SHAPE = (197, 233, 189)
_STEP = 2.0
MIDDLE = (0, -18, 22)  # of the array, in MNI coordinates
AFFINE = np.array([[1.0, 0, 0, -98], [0, 1, 0, -134], [0, 0, 1, -72], [0, 0, 0, 1]])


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
    if (values.shape, values.dtype) != (SHAPE, np.uint8):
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

    fine = Lattice.centred(SHAPE[::-1], (1, 1, 1))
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


@cache
def brain_points() -> Array:
    """(n, 3), every 6 mm."""
    points = anatomy().lattice.points()[::3, ::3, ::3]
    return points[anatomy().maps[::3, ::3, ::3, DISTANCE] < 0]


def regions(points: Array) -> tuple[Array, ...]:
    """From 0 to 1: thalamus with putamen, pallidum, brainstem, and the cerebellum's core.

    All lie between cortex and white matter in intensity. The first two are grey, the others white.
    """
    mni = points + np.array(MIDDLE, np.float32)
    mni[..., 0] = np.abs(mni[..., 0])

    def ellipsoid(centre: tuple[int, ...], radii: tuple[int, ...]) -> Array:
        away = (mni - np.array(centre, np.float32)) / np.array(radii, np.float32)
        return np.clip((1.15 - np.sqrt(np.einsum("...i,...i", away, away))) / 0.3, 0, 1)

    thalamus, putamen = ellipsoid((11, -18, 7), (14, 19, 12)), ellipsoid((23, 2, 2), (12, 21, 15))
    pallidum = ellipsoid((20, -4, -1), (6, 10, 6))  # nearly as bright as white matter
    stem, midbrain = ellipsoid((0, -29, -36), (19, 19, 34)), ellipsoid((9, -18, -11), (13, 12, 8))
    core = ellipsoid((20, -52, -36), (26, 28, 18))
    return np.maximum(thalamus, putamen), pallidum, np.maximum(stem, midbrain), core
