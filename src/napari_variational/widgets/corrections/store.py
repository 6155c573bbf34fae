"""The corrections of one image for one model: a Labels layer, which the model takes as its seeds.

They belong to the image and not to a panel, so they outlast a change of image and a closed panel.
"""

import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from psygnal import Signal

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import SPACE
from napari_variational.widgets.layers.edits import Edit, History, Use, Where
from napari_variational.widgets.sources.region import WHOLE, Region

# What a stroke on a result means. It is also given the seeds under the result, and which axes are
# those of space. It returns the seeds to set, where 0 stands for a value that has no meaning.
Meaning = Callable[[Edit, Array, Sequence[bool]], tuple[Where, Array]]

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units")


@dataclass(frozen=True)
class Style:
    """Of a new layer."""

    noun: str = "corrections"
    dtype: type = np.uint8
    brush_size: int = 3
    is_ball: bool = False  # whether the brush reaches into the slices beside the one in view
    counts_up: bool = False  # whether each stroke takes a new number


class Corrections:
    chose = Signal()  # a layer was made for them, or taken up again

    def __init__(self, viewer: Viewer, source: Layer, style: Style) -> None:
        self._viewer, self._source, self._style = (
            weakref.proxy(viewer),
            weakref.proxy(source),
            style,
        )
        self.history, self.axes = History(), ""
        self.dress: Callable[[Layer], None] = lambda _: None
        self._chosen: Callable[[], Layer | None] = lambda: None
        self._made: list[weakref.ref[Layer]] = []

        for name in _PLACEMENT:
            source.events[name].connect(self._follow_source)

    @staticmethod
    def of(viewer: Viewer, source: Layer, model: str, style: Style) -> "Corrections":
        own = _all.setdefault(source, {})
        if model not in own:
            own[model] = Corrections(viewer, source, style)
        return own[model]

    @property
    def chosen(self) -> Layer | None:
        """The layer of seeds: one that was made here, or any other that the user has picked."""
        layer = self._chosen()
        return layer if layer is not None and layer in self._viewer.layers else None

    @chosen.setter
    def chosen(self, layer: Layer | None) -> None:
        self._chosen = (lambda: None) if layer is None else weakref.ref(layer)

    @property
    def made(self) -> list[Layer]:
        layers = (each() for each in self._made)
        return [layer for layer in layers if layer is not None and layer in self._viewer.layers]

    def layer(self) -> Layer:
        """The one to write to. Another chosen layer is never changed: this begins as its copy."""
        chosen, made = self.chosen, self.made
        if chosen not in made:
            self.chosen = chosen = made[-1] if made and chosen is None else self._new(chosen)
            self.chose.emit()
        return chosen

    def clear(self) -> None:
        if self.chosen is not None and len((where := np.nonzero(self.layer().data))[0]):
            self.history.add(self._set(where, np.zeros(len(where[0]), int)))

    def use(self, region: Region, meaning: Meaning) -> Use:
        """For the strokes on a result that lies on `region`."""
        factors = self._source.downsample_factors[region.level or 0]
        is_space = [letter in SPACE for letter in region.orientation.shown[: len(region.box)]]
        return partial(self._take, region.box, tuple(factors), is_space, meaning)

    def _take(
        self,
        box: tuple[slice, ...],
        factors: tuple[float, ...],
        is_space: Sequence[bool],
        meaning: Meaning,
        stroke: Edit,
    ) -> tuple[Sequence[Edit], bool]:
        try:
            seeds = self.layer().data
        except (ValueError, ReferenceError):  # no room for the layer, or the image is gone
            return (), False
        lines = [
            (np.arange(s.start, s.stop) * by).astype(int)
            for s, by in zip(box, factors, strict=True)
        ]
        if any(line[-1] >= size for line, size in zip(lines, seeds.shape, strict=True)):
            return (), False  # the image has been given other data since
        is_fine = max(factors) == 1
        where, values = meaning(stroke, seeds[box if is_fine else np.ix_(*lines)], is_space)
        fits = (values != 0) & (values <= np.iinfo(seeds.dtype).max)
        # A voxel of a coarse level stands for a block of them.
        block = np.indices([math.ceil(by) for by in factors]).reshape(len(box), -1)
        where = tuple(
            np.minimum(line[at[fits], None] + offsets, size - 1).ravel()
            for line, at, offsets, size in zip(lines, where, block, seeds.shape, strict=True)
        )
        return [self._set(where, np.repeat(values[fits], block.shape[1]))], bool(fits.all())

    def _follow_source(self, event: Event) -> None:
        """They stay on their voxels when the image is moved, or given its voxel size."""
        value = getattr(self._source, event.type)
        for layer in self.made:
            setattr(layer, event.type, getattr(value, "affine_matrix", value))

    def _set(self, where: Where, values: Array) -> Edit:
        edit = Edit(self.layer(), where, values)
        edit.apply()
        return edit

    def _new(self, start: Layer | None) -> Layer:
        viewer, style = self._viewer, self._style
        region = Region.of(self._source, viewer.dims, WHOLE, self.axes)
        size = math.prod(region.shape) * np.dtype(style.dtype).itemsize
        memory.require(size, f"A layer of {style.noun}")
        if start is None:
            data: Array = np.zeros(region.shape, style.dtype)
        else:
            values = region.layer_data(region.reader_of(start)())
            data = np.array(values, np.int32 if values.max() > 127 else style.dtype, order="C")
        active = viewer.layers.selection.active
        layer = viewer.add_labels(
            data,
            name=f"{self._source.name} {style.noun}",
            metadata=region.metadata,
            **region.placement,
        )
        viewer.layers.selection.active = active
        layer.brush_size = style.brush_size
        if style.is_ball and set(region.orientation.shown[: layer.ndim][-3:]) == set(SPACE):
            layer.n_edit_dimensions = 3
        self.dress(layer)
        self.history.serve(layer)
        layer.events.paint.connect(self.history.note)
        if style.counts_up:
            layer.events.paint.connect(_count_up)
            layer.events.data.connect(_count_up)
            layer.events.data(value=layer.data)
        self._made.append(weakref.ref(layer))
        return layer


def _count_up(event: Event) -> None:
    layer = event.source
    used = int(max(layer.data.max(), Edit.of(event).after.max() if event.type == "paint" else 0))
    layer.selected_label = min(used + 1, np.iinfo(layer.data.dtype).max)


_all: weakref.WeakKeyDictionary[Layer, dict[str, Corrections]] = weakref.WeakKeyDictionary()
