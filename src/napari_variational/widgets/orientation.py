"""Pictures as layers and back: the order and direction of axes, voxel size and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import nibabel as nib
import numpy as np
from nibabel.affines import obliquity

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import nifti
from napari_variational.io.picture import METRES, SPACE, Picture, default_axes

LayerState = dict[str, Value]  # a layer's attributes, as napari hands them to a writer

KEY = "variational_orientation"  # in a layer's metadata
# Slices run down the head, rows towards its back, columns towards its left. That is the view from
# the feet, as radiologists use it, and the one upright order that napari's 3D view does not mirror.
ANATOMICAL_LABELS = ("S→I", "A→P", "R→L")
SIDES = "The subject's right is on the left"
_LETTERS = {"t": "T", "time": "T", "c": "C", "ch": "C", "channel": "C", "channels": "C"}
_UNITS = {"meter": "m", "centimeter": "cm", "millimeter": "mm", "micrometer": "um", "micron": "um"}
_UNITS |= {"nanometer": "nm", "second": "s", "millisecond": "ms", "microsecond": "us"}
_UNITS |= {"minute": "min", "hour": "h"}


@dataclass(frozen=True, eq=False)
class Orientation:
    """How a layer shows a picture.

    Models run on the picture's own order, so that a panel and the command agree to the last voxel.
    """

    template: Picture  # with the source's shape, but no values
    shown: str  # its letters, in the layer's order
    flipped: str = ""
    origin: Mapping[str, float] = field(default_factory=dict)  # the layer's translation

    @classmethod
    def of(cls, picture: Picture) -> "Orientation":
        template = replace(
            picture,
            data=np.broadcast_to(np.zeros((), picture.data.dtype), picture.data.shape),
            coarser=(),
        )
        series = "".join(sorted(set(picture.axes) - set(SPACE + "S")))
        colour = "S" if "S" in picture.axes else ""
        space = "".join(letter for letter in SPACE if letter in picture.axes or letter != "Z")
        matrix = nifti.affine(picture)
        if picture.header is None or len(space) < 3 or not abs(np.linalg.det(matrix)) > 0:
            return cls(template, series + space + colour, origin=picture.origin)
        directions = nib.io_orientation(matrix)
        space = "".join("XYZ"[axis] for axis in np.argsort(-directions[:, 0]))
        flipped = "".join(a for a, way in zip("XYZ", directions[:, 1], strict=True) if way > 0)
        origin = {}
        if obliquity(matrix).max() < 1e-4:  # napari cannot reslice an oblique volume
            first = [(picture.size(letter) - 1) * (letter in flipped) for letter in "XYZ"]
            origin = dict(zip(space, (-(matrix @ [*first, 1])[2::-1]).tolist(), strict=True))
        return cls(template, series + space + colour, flipped, origin)

    @classmethod
    def of_layer(cls, shape: tuple[int, ...], state: LayerState) -> "Orientation":
        """From a layer's shape and attributes: what a reader noted, or else what the labels say."""
        colour = "S" if state.get("rgb") else ""
        ndim = len(shape) - len(colour)
        noted = state.get("metadata", {}).get(KEY)
        if isinstance(noted, cls) and len(noted.shown.replace("S", "")) == ndim:
            return replace(noted, shown=noted.shown.replace("S", "") + colour)
        labels = [str(label).strip().lower() for label in state.get("axis_labels") or [""] * ndim]
        named = [_LETTERS.get(label, "") for label in labels]
        named = [a if named.index(a) == axis else "" for axis, a in enumerate(named)]
        spare = [letter for letter in default_axes(7) if letter not in named]
        return cls.plain("".join(a or spare.pop() for a in reversed(named))[::-1] + colour)

    @classmethod
    def plain(cls, axes: str) -> "Orientation":
        return cls(Picture(np.zeros([1] * len(axes)), axes), axes)

    @property
    def is_anatomical(self) -> bool:
        return self.template.header is not None and "Z" in self.shown

    def layer_data(self, picture: Picture) -> Array:
        """A view where possible. A result without channels is repeated for each."""
        shown = self.shown if "S" in picture.axes else self.shown.replace("S", "")
        flips = tuple(shown.index(letter) for letter in self.flipped)
        return np.flip(picture.arranged(shown), flips)

    def layer_state(self) -> LayerState:
        """The attributes of a layer that shows the whole picture."""
        picture, letters = self.template, self.shown.replace("S", "")
        labels = [letter.lower() for letter in letters]
        if self.is_anatomical:
            labels[-3:] = ANATOMICAL_LABELS
        units = dict.fromkeys(SPACE, picture.unit) | {"T": picture.time_unit.replace("h", "hour")}
        return {
            "scale": [picture.step(letter) for letter in letters],
            "translate": [self.origin.get(letter, 0.0) for letter in letters],
            "units": [units.get(letter) or "pixel" for letter in letters],
            "axis_labels": labels,
            "metadata": {KEY: self},
        }

    def picture(self, data: Voxels, state: LayerState) -> Picture:
        """A layer's data in the picture's order, placed by the layer's scale and translation."""
        letters = self.shown[: data.ndim]
        axes = "".join(sorted(letters, key=(self.template.axes + letters).index))
        stored = np.flip(data, tuple(map(letters.index, self.flipped))) if self.flipped else data
        if axes != letters:
            stored = np.transpose(stored, [letters.index(letter) for letter in axes])
        spacing = dict(zip(letters, np.abs(state["scale"]).tolist(), strict=False))
        units = {a: _UNITS.get(str(u), "") for a, u in zip(letters, state["units"], strict=False)}
        unit = units.get("X", "") if units.get("X") in METRES else ""
        for letter in set(SPACE) & set(letters):
            if unit and units[letter] in METRES and units[letter] != unit:
                spacing[letter] *= METRES[units[letter]] / METRES[unit]
        picture = replace(
            self.template,
            data=stored,
            axes=axes,
            spacing=spacing,
            unit=unit,
            time_unit=units.get("T", ""),
        )
        translate = dict(zip(letters, map(float, state["translate"]), strict=False))
        if self.template.header is None:
            return replace(picture, origin=translate)
        return nifti.moved(picture, self._voxel_map(picture, translate))

    def _voxel_map(self, crop: Picture, translate: Mapping[str, float]) -> Array:
        """From a crop's voxel indices to the file's."""
        matrix, whole = np.eye(4), self.template
        for axis, letter in enumerate("XYZ"):
            step = crop.step(letter) / whole.step(letter)
            first = (translate.get(letter, 0) - self.origin.get(letter, 0)) / whole.step(letter)
            if letter in self.flipped:
                first = whole.size(letter) - 1 - first - step * (crop.size(letter) - 1)
            matrix[axis, axis], matrix[axis, 3] = step, first
        return matrix
