"""The line under the three planes: where a voxel is, and what each layer holds there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from napari.layers import Labels, Layer

from napari_variational.widgets.sources.region import orientation_of
from napari_variational.widgets.views.painter import Sheet

_UNITS = {"millimeter": "mm", "micrometer": "µm", "nanometer": "nm"}


@dataclass(frozen=True, eq=False)
class Probe:
    """Noted on the GUI thread, and read in a worker."""

    name: str
    sheet: Sheet
    label_names: Mapping[int, str]

    @classmethod
    def of(cls, layer: Layer) -> "Probe":
        names = {}
        if isinstance(layer, Labels):
            table = layer.features
            for column in {"tissue", "phase"} & set(table) if "index" in table else ():
                names = dict(zip(table["index"], table[column], strict=True))
        return cls(layer.name, Sheet.of(layer), names)

    def read(self, point: Sequence[float]) -> str:
        if (value := self.sheet.value(point)) is None:
            return ""
        if self.sheet.limits is not None:
            return f"{self.name}: " + ", ".join(f"{each:.5g}" for each in value.ravel().tolist())
        name = self.label_names.get(int(value))
        return f"label {int(value)}" + (f" ({name})" if name else "")


def position(layer: Layer, point: Sequence[float]) -> str:
    """The voxel's indices as the file counts them, and its place in the file's world."""
    orientation, sheet = orientation_of(layer), Sheet.of(layer)
    at = dict(zip(orientation.shown, sheet.voxel(point), strict=False))
    sizes = dict(zip(orientation.shown, sheet.shape, strict=False))
    if any(not 0 <= at[letter] < sizes[letter] for letter in at):
        return "Outside the image"
    unit = _UNITS.get(str(layer.units[-1]), "")
    if not orientation.is_anatomical:
        voxel = list(at.values())
        world = (sheet.to_world @ [*voxel, 1])[-4:-1]
        place = f"  at {', '.join(f'{each:.5g}' for each in world)} {unit}" if unit else ""
        return f"Voxel {', '.join(map(str, voxel[-3:]))}{place}"
    voxel = [sizes[a] - 1 - at[a] if a in orientation.flipped else at[a] for a in "XYZ"]
    state = {"scale": layer.scale, "translate": layer.translate, "units": layer.units}
    picture = orientation.picture(np.broadcast_to(False, sheet.shape), state)
    world = (picture.geometry.affine @ [*voxel, 1])[:3]
    sides = (
        f"{abs(each):.4g} {pair[int(each >= 0)]}"
        for each, pair in zip(np.round(world, 6), ("LR", "PA", "IS"), strict=True)
    )
    return f"Voxel {', '.join(map(str, voxel))}  at {', '.join(sides)} {unit}".rstrip()
