"""A whole head drawn around the brain template, with its true tissues."""

from typing import NamedTuple

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.jit import Array

# CSF, grey matter, white matter, bone, fat and muscle.
INTENSITIES = {
    "t1": (35, 95, 135, 15, 220, 80),
    "t2": (240, 120, 85, 15, 140, 50),
    "flair": (25, 130, 105, 15, 150, 70),
}
_SIZE = 0.92  # the template is larger than most brains


class Head(NamedTuple):
    """Its axes run right, anterior and superior."""

    shares: Array  # (x, y, z, 6), in the order of `INTENSITIES`
    step: float  # mm

    @property
    def labels(self) -> Array:
        brain = self.shares[..., :3]
        return ((brain.argmax(axis=-1) + 1) * (brain.sum(axis=-1) > 0.5)).astype(np.uint8)

    def scan(self, contrast: str = "t1", sigma: float = 3.0) -> Array:
        """With Rician noise."""
        clean = self.shares @ np.array(INTENSITIES[contrast], np.float32)
        real, imaginary = sigma * np.random.default_rng(0).standard_normal((2, *clean.shape), "f4")
        return np.hypot(clean + real, imaginary)


def head(step: float = 2.0, neck: float = 30.0) -> Head:
    """`step` is the voxel size, and `neck` how far the scan goes on below the brain, in mm."""
    lattice = Lattice.centred([round(size / step) for size in (190, 230, 180)], [step] * 3)
    lattice = lattice.padded([[0, 0], [0, 0], [round(neck / step), 0]])
    points = lattice.points() / _SIZE
    maps = template.anatomy().at(points)
    distance, (x, y, z) = maps[..., template.DISTANCE], np.moveaxis(points, -1, 0)

    def within(distance: Array) -> Array:
        return np.clip(0.5 - distance * (_SIZE / step), 0, 1)

    fine = Lattice.centred(template.voxels("gm").shape, [_SIZE] * 3)
    grey, white = (
        fine.resampled(template.voxels(name), lattice) / 255 * (z > -94) for name in ("gm", "wm")
    )
    tissue = grey + white
    cavity = np.maximum(within(distance - 1.5) * (z > -94), tissue)
    skull, scalp = (np.maximum(within(distance - depth), cavity) for depth in (8, 14))
    body = np.maximum(scalp, within(np.maximum(np.hypot(x, (y - 10) / 1.3) - 58, z + 40)))
    scalp = np.where(z > 0.3 * y - 60, scalp, skull)  # muscle lies under the base of the skull
    shares = cavity - tissue, grey, white, skull - cavity, scalp - skull, body - scalp
    return Head(np.stack(shares, axis=-1, dtype=np.float32), step)
