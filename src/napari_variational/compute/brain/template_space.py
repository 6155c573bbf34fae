"""What follows from the template's place in a scan: sides, regions, and maps on its grid."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from napari_variational.compute.brain import template
from napari_variational.compute.brain.fractions import Fractions
from napari_variational.compute.brain.registration import Registration
from napari_variational.compute.brain.volume import Lattice, Volume
from napari_variational.compute.core.layout import array_like
from napari_variational.compute.core.parameters import About
from napari_variational.compute.numerics.jit import Array

AtlasArgument = Annotated[
    Array | None,
    About(
        "Labels of regions in MNI space, for each tissue's volume in each region. In Python, a "
        "nibabel image, or an array on the grid of the 1 mm ICBM152 2009a template.",
        array="template",
        advanced=True,
    ),
]
_MOST_REGIONS = 5000


class Atlas(NamedTuple):
    """Its fields are named as a nibabel image's."""

    dataobj: Array
    affine: Array  # from its indices to MNI coordinates

    @classmethod
    def checked(cls, given: Any) -> "Atlas":
        labels = np.asarray(array_like("atlas", getattr(given, "dataobj", given)))
        labels = labels.reshape(labels.shape[:3]) if set(labels.shape[3:]) == {1} else labels
        affine = getattr(given, "affine", None)
        if labels.ndim != 3 or (affine is None and labels.shape != template.SHAPE):
            raise ValueError(
                f"atlas has the shape {labels.shape}. It must be one volume of labels that states "
                f"its place in MNI space, or has the template's shape, {template.SHAPE}."
            )
        numbers = np.unique(labels).astype(float)
        if not (np.isfinite(numbers).all() and numbers[0] >= 0 and not (numbers % 1).any()):
            raise ValueError("atlas must hold whole numbers ≥ 0: one a region, and 0 for none.")
        if not 0 < np.count_nonzero(numbers) <= _MOST_REGIONS:
            raise ValueError(
                f"atlas has {np.count_nonzero(numbers)} regions. It must have 1 to {_MOST_REGIONS}."
            )
        affine = template.AFFINE if affine is None else np.asarray(affine, float)
        at = np.flatnonzero(labels)
        some = np.column_stack(np.unravel_index(at[:: len(at) // 5000 + 1], labels.shape))
        places = some @ affine[:3, :3].T + affine[:3, 3] - template.MIDDLE
        if not np.mean(template.anatomy().at(places)[:, template.DISTANCE] < 10) > 0.8:
            raise ValueError(
                "atlas does not lie on the template's brain. Its header must give MNI coordinates "
                "in mm."
            )
        return cls(labels, affine)


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    """Its sums are in voxels, of CSF, grey and white matter."""

    placed: Registration
    box: Lattice  # the voxels of `shares`
    corner: tuple[int, ...]  # where the first of them lies in the scan
    shares: Fractions

    def transform(self) -> Array:
        """From the scan's indices to MNI coordinates."""
        to_box = np.eye(4)
        to_box[:3, 3] = np.negative(self.corner)
        return self._box_to_mni() @ to_box

    def sides(self) -> Array:
        """(2, 3): left and right of the warped template's middle."""
        coarse, kinds = self.box.coarser(4.0), self.shares.kinds
        right = coarse.resampled(self.placed.in_template(coarse.points())[..., 0], self.box)
        right = np.clip(0.5 + right[inside := kinds > 0] / self.box.steps.min(), 0, 1)
        sums = self.shares.shares @ np.bincount(kinds[inside], right, len(self.shares.counts))
        return np.array([self.shares.voxels - sums, sums])

    def regions(self, atlas: Atlas) -> dict[int, Array]:
        """Each voxel belongs to the region of the nearest voxel of the atlas."""
        numbers, matrix = (
            np.unique(atlas.dataobj),
            np.linalg.solve(atlas.affine, self._box_to_mni()),
        )
        sums, shape = np.zeros((3, len(numbers))), np.array(atlas.dataobj.shape)[:, None]
        for depth, kinds in enumerate(self.shares.kinds):
            rows, columns = np.nonzero(kinds)
            at = matrix[:3, 1:3] @ [rows, columns] + matrix[:3] @ [[depth], [0], [0], [1]]
            at = np.rint(at).astype(np.intp)
            within = ((at >= 0) & (at < shape)).all(axis=0)
            region = np.searchsorted(numbers, atlas.dataobj[tuple(at[:, within])])
            shares = self.shares.shares[:, kinds[rows, columns][within]]
            sums += [np.bincount(region, each, len(numbers)) for each in shares]
        return {int(number): its for number, its in zip(numbers, sums.T, strict=True) if number}

    def fractions(self) -> Array:
        """On the template's own grid."""
        inside, margins = self.shares.kinds > 0, [[1, 1]] * 3
        maps = [np.pad(self.shares.of_tissue(tissue) * inside, margins) for tissue in range(3)]
        scan, out = Volume(self.box.padded(margins), maps), np.empty((3, *template.SHAPE), "f4")
        grid = Lattice.centred(template.SHAPE, (1, 1, 1))
        for at in range(template.SHAPE[0]):
            plane = grid.part((slice(at, at + 1), slice(None), slice(None))).points()[0]
            out[:, at] = np.moveaxis(scan.at(self.placed.affine.in_scan(plane)), -1, 0)
        return out

    def _box_to_mni(self) -> Array:
        to_mm, to_mni = np.diag([*self.box.steps, 1.0]), np.eye(4)
        to_mm[:3, 3], to_mni[:3] = (
            [line[0] for line in self.box.lines],
            self.placed.affine.to_template,
        )
        to_mni[:3, 3] += template.MIDDLE
        return to_mni @ to_mm
