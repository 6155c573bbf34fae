"""What the template says of the tissues. It only tips voxels whose intensity is in between."""

from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.template import GREY, WHITE
from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.jit import Array

# How far the boundary of white matter may move, as a share of its contrast with grey matter.
_NUCLEI, _STEM, _CEREBELLUM = 0.3, 0.15, 0.12


@dataclass(frozen=True, eq=False)
class Priors:
    placed: Registration
    box: Lattice  # the brain's voxels
    lattice: Lattice
    lean: Array  # towards white matter
    order: list[int]  # of the tissues, as `tissues.fit` finds them

    @classmethod
    def of(cls, placed: Registration, box: Lattice, contrast: str) -> "Priors":
        lattice = box.coarser(3.0)
        points = placed.in_template(lattice.points())
        maps, (nuclei, stem, core) = template.anatomy().at(points), template.regions(points)
        lean = _STEM * stem - _NUCLEI * nuclei * np.minimum(2 * maps[..., GREY], 1)
        lean += _CEREBELLUM * core * (1 - stem) * np.minimum(2 * maps[..., WHITE], 1)
        if contrast == "flair":  # which hardly tells the two apart
            lean += 0.7 * (maps[..., WHITE] - maps[..., GREY]) * (1 - stem) + stem * 0.3
        return cls(placed, box, lattice, lean, [0, 2, 1] if contrast == "flair" else [0, 1, 2])

    def chances_at(self, voxels: tuple[Array, ...]) -> Array:
        """Of each tissue (n, 3), but 0 where its intensity is known to be unusual."""
        points = np.column_stack(
            [line[at] for line, at in zip(self.box.lines, voxels, strict=True)]
        )
        points = self.placed.in_template(points.astype(np.float32))
        return (
            template.anatomy().at(points)[:, self.order]
            * (1 - np.maximum(*template.regions(points)[:2]))[:, None]
        )

    def tip(self, signal: Array, tissues: Tissues) -> None:
        """Move the corrected signal in place. What looks like CSF stays, wherever it lies."""
        csf, grey, white = map(float, tissues.pure)
        shift = self.lattice.resampled(self.lean * (white - grey), self.box)
        shift *= np.clip((signal - (csf + grey) / 2) * (2 / (grey - csf)), 0, 1)
        signal += shift


def unfold_flair(signal: Array, tissues: Tissues, priors: Priors | None) -> None:
    """Give a FLAIR's signal the order of a T1's, in place. Its cortex is the brightest."""
    csf, lower, upper = map(float, tissues.pure)
    whiteness = np.clip((upper - signal) / (upper - lower), 0, 1)
    if priors is not None:
        whiteness += priors.lattice.resampled(priors.lean, priors.box)
    whiteness *= signal > (csf + lower) / 2
    np.minimum(signal, lower, out=signal)
    signal += (upper - lower) * np.clip(whiteness, 0, 1.2)
