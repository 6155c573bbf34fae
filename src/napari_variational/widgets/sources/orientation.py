"""Pictures as layers and back: the order and direction of axes, voxel size and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import nibabel as nib
import numpy as np
from nibabel.affines import obliquity

from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import units
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import SPACE, Picture, default_axes

LayerState = dict[str, Value]  # a layer's attributes, as napari hands them to a writer

KEY = "variational_orientation"  # in a layer's metadata
# Slices run down the head, rows towards its back, columns towards its left. That is the view from
# the feet, as radiologists use it, and the one upright order that napari's 3D view does not mirror.
ANATOMICAL_LABELS = ("S→I", "A→P", "R→L")
SIDES = "The subject's right is on the left"
_LETTERS = {"t": "T", "time": "T", "c": "C", "ch": "C", "channel": "C", "channels": "C"}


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
        geometry, matrix = picture.geometry, picture.geometry.affine
        if not geometry.oriented or len(space) < 3:
            # An axis that the file reverses is shown flipped, so that the layer lies in its place.
            signs = {} if geometry.oriented else geometry.signs or {}
            flipped = "".join(a for a in space if signs.get(a, 1) < 0)
            origin = {a: at for a, at in picture.origin.items() if signs or a == "T"}
            for letter in flipped:
                back = (picture.size(letter) - 1) * picture.step(letter)
                origin[letter] = origin.get(letter, 0.0) - back
            return cls(template, series + space + colour, flipped, origin)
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
        return self.template.geometry.oriented and "Z" in self.shown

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
        unit_of = dict.fromkeys(SPACE, picture.unit) | {"T": picture.time_unit}
        return {
            "scale": [picture.step(letter) for letter in letters],
            "translate": [self.origin.get(letter, 0.0) for letter in letters],
            "units": [units.NAMES.get(unit_of.get(letter, ""), "pixel") for letter in letters],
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
        picture = replace(self.template, data=stored, axes=axes)
        if len(picture.channels) != picture.size("C"):
            picture = replace(picture, channels=())
        return replace(picture, geometry=self._geometry(picture, state))

    def _geometry(self, crop: Picture, state: LayerState) -> Geometry:
        """The file's, moved along with a crop or with what the user changed in the layer."""
        whole = self.template.geometry
        scale, translate, named = (
            {a: value for a, value in zip(self.shown, state[key], strict=False) if a in SPACE + "T"}
            for key in ("scale", "translate", "units")
        )
        steps = Geometry.measured({a: (float(size), named[a]) for a, size in scale.items()})
        first = {a: units.converted(float(at), named[a], steps.unit) for a, at in translate.items()}
        voxel_map, signs = np.eye(4), steps.signs or {}
        for axis, letter in enumerate("XYZ"):
            if letter in scale:
                step = signs[letter] * steps.step(letter) / whole.step(letter)
                at = (first[letter] - self.origin.get(letter, 0)) / whole.step(letter)
                if letter in self.flipped:
                    at = self.template.size(letter) - 1 - at - step * (crop.size(letter) - 1)
                voxel_map[axis, axis], voxel_map[axis, 3] = step, at
        # A scale of 1 without a unit is napari's way to say that none is known.
        known = {
            a: size
            for a, size in steps.spacing.items()
            if size != 1 or a in whole.spacing or (steps.time_unit if a == "T" else steps.unit)
        }
        geometry = replace(
            whole,
            spacing={**whole.spacing, **known},
            unit=steps.unit,
            time_unit=steps.time_unit,
            origin={**whole.origin, **({"T": first["T"]} if first.get("T") else {})},
            stages=whole.stages if crop.size("P") == len(whole.stages) else (),
        )
        matrix = whole.affine @ voxel_map
        if np.allclose(matrix, geometry.affine, rtol=0, atol=1e-6 * min(map(steps.step, "XYZ"))):
            return geometry
        moved = geometry.with_affine(matrix, oriented=whole.oriented)
        spacing = {a: size for a, size in moved.spacing.items() if a in geometry.spacing}
        return replace(moved, spacing=spacing, stages=())
