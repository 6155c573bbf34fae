"""What the template says of the tissues. It only tips voxels whose intensity is in between."""

from dataclasses import dataclass

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.template import DISTANCE, GREY, WHITE
from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.brain.volume import Lattice
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Priors:
    placed: Registration
    box: Lattice  # the brain's voxels
    lattice: Lattice
    lean: Array  # towards white matter
    distance: Array  # from the template's surface
    order: list[int]  # of the tissues, as `tissues.fit` finds them

    @classmethod
    def of(cls, placed: Registration, box: Lattice, contrast: str) -> "Priors":
        lattice = box.coarser(3.0)
        points = placed.in_template(lattice.points())
        maps = template.anatomy().at(points)
        nuclei, pallidum, stem, core = template.regions(points)
        grey, white = (np.minimum(2 * maps[..., tissue], 1) for tissue in (GREY, WHITE))
        lean = Fitted.stem_lean * stem + Fitted.cerebellum_lean * core * (1 - stem) * white
        lean -= np.maximum(Fitted.nuclei_lean * nuclei * grey, Fitted.pallidum_lean * pallidum)
        if contrast == "flair":  # which hardly tells the two apart
            by_template, by_stem = Fitted.flair_leans
            lean += by_template * (maps[..., WHITE] - maps[..., GREY]) * (1 - stem) + by_stem * stem
        else:
            lean += _of_cortex(points, maps[..., DISTANCE]) * (1 - nuclei)
        order = [0, 2, 1] if contrast == "flair" else [0, 1, 2]
        return cls(placed, box, lattice, lean, maps[..., DISTANCE], order)

    def chances_at(self, voxels: tuple[Array, ...]) -> Array:
        """Of each tissue (n, 3), but 0 where its intensity is known to be unusual."""
        points = np.column_stack(
            [line[at] for line, at in zip(self.box.lines, voxels, strict=True)]
        )
        points = self.placed.in_template(points.astype(np.float32))
        return (
            template.anatomy().at(points)[:, self.order]
            * (1 - np.max(template.regions(points)[:3], axis=0))[:, None]
        )

    def tip(self, signal: Array, tissues: Tissues) -> None:
        """Move the corrected signal in place. What looks like CSF stays, wherever it lies."""
        csf, grey, white = map(float, tissues.pure)
        shift = self.lattice.resampled(self.lean * (white - grey), self.box)
        shift *= np.clip((signal - (csf + grey) / 2) * (2 / (grey - csf)), 0, 1)
        signal += shift

    def clear_rim(self, signal: Array, tissues: Tissues, contrast: str) -> None:
        """Dura, veins and the edge of the bone lie around the cortex, and count as CSF."""
        csf, grey, white = map(float, tissues.pure)
        start, width = (
            Fitted.t2_rim_start if contrast == "t2" else Fitted.rim_start,
            Fitted.rim_width,
        )
        beyond = self.lattice.resampled(self.distance - start, self.box)
        at = np.nonzero(beyond > -Fitted.cortex)
        values = signal[at]
        # No white matter lies within the cortex's own thickness of it.
        beyond = beyond[at] + Fitted.cortex * np.clip((values - grey) / (white - grey), 0, 1)
        signal[at] = values - np.clip(beyond / width, 0, 1) * np.maximum(values - csf, 0)


def _of_cortex(points: Array, distance: Array) -> Array:
    """Towards the top and the back, cortex has more myelin and looks more like white matter."""
    sideways, forwards, upwards = Fitted.cortex_slant
    slant = sideways * np.abs(points[..., 0]) + forwards * points[..., 1] + upwards * points[..., 2]
    lean = slant / 100 + np.interp(-distance, *Fitted.lean_by_depth)
    return np.asarray(lean * np.interp(points[..., 2], Fitted.cerebrum_begins, (0, 1)), np.float32)


def unfold_flair(signal: Array, tissues: Tissues, priors: Priors | None) -> None:
    """Give a FLAIR's signal the order of a T1's, in place. Its cortex is the brightest."""
    csf, lower, upper = map(float, tissues.pure)
    whiteness = np.clip((upper - signal) / (upper - lower), 0, 1)
    if priors is not None:
        whiteness += priors.lattice.resampled(priors.lean, priors.box)
    whiteness *= signal > (csf + lower) / 2
    np.minimum(signal, lower, out=signal)
    signal += (upper - lower) * np.clip(whiteness, 0, 1.2)
