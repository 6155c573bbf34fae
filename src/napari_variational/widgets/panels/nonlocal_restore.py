"""The nonlocal panel, in which a click on the image shows what that pixel draws on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event

from napari_variational.compute.core.results import notes_of
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches.neighbours import Neighbours
from napari_variational.io.picture import SPACE
from napari_variational.widgets.panels.psf_control import PsfPanel
from napari_variational.widgets.running.worker import Frame

_MOST_SHOWN = 60  # means draws on its whole window, but hardly on most of it
_CLICKED, _NEIGHBOUR = (0.18, 0.77, 1.0), (1.0, 0.62, 0.11)
_DRAG = 4  # pixels on the screen


class NonlocalPanel(PsfPanel):
    hidden_outputs = ("edges",)

    def build(self) -> None:
        self.points: Layer = None
        self._clicked: Array | None = None  # in the world
        self.inspect = widgets.CheckBox(
            value=True,
            text="Click shows neighbours",
            tooltip="<p>Click a pixel of a result to mark the pixels that it draws on. The "
            "stronger the link, the more solid the mark.</p>",
        )
        self.common.append(self.inspect)
        self.inspect.changed.connect(self._clear)

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        if frame.final and self._clicked is not None and self.points in self.viewer.layers:
            self.show_neighbours(self._clicked)

    def show_neighbours(self, position: Any) -> None:
        """Mark the voxel at a position in the world, and those that it is linked to."""
        frame, self._clicked = self.shown, np.array(position)
        region = frame.job.region
        letters = region.orientation.shown.replace("S", "")
        if any(n > 1 and a not in SPACE + "C" for a, n in zip(letters, region.shape, strict=False)):
            self.bar.say("To see neighbours in a series, set Scope to Current slice.")
            return
        if notes_of(frame.result).detail is None:
            self.bar.say("Groups of patches have no links to show. Choose another smoothing.")
            return
        found = _neighbours(frame, self._clicked)
        if found is None:
            self._clear()
            return
        indices, weights = found
        colours = [(*_CLICKED, 1.0), *((*_NEIGHBOUR, 0.25 + 0.75 * weight) for weight in weights)]
        layers = self.viewer.layers
        if self.points in layers and self.points.ndim != indices.shape[1]:
            layers.remove(self.points)
        if self.points not in layers:
            active = layers.selection.active
            self.points = self.viewer.add_points(
                ndim=indices.shape[1],
                name=f"{frame.job.source.name} neighbours",
                **region.placement,
            )
            layers.selection.active = active
        for attribute, value in region.placement.items():
            setattr(self.points, attribute, value)
        self.points.data = indices
        self.points.selected_data = set()
        self.points.face_color, self.points.border_width = np.array(colours), 0
        self.points.size, self.points.canvas_size_limits = 1, (5, 10000)

    def opened(self) -> None:
        super().opened()
        if self._on_press not in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.append(self._on_press)

    def closed(self) -> None:
        super().closed()
        if self._on_press in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._on_press)

    def _on_press(self, viewer: Viewer, event: Event) -> Iterator[None]:
        position, pressed = event.position, np.array(event.pos)
        is_editing = getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom"
        if is_editing or event.button != 1 or viewer.dims.ndisplay != 2:
            return
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - pressed).max() > _DRAG:
                return
            yield
        if self.inspect.value and self.shown is not None:
            with self.bar.reporting_errors():
                self.show_neighbours(position)

    def _clear(self) -> None:
        if self.points in self.viewer.layers:
            self.viewer.layers.remove(self.points)
        self.points = self._clicked = None


def _neighbours(frame: Frame, position: Array) -> tuple[Array, Array] | None:
    """The region's indices of a voxel and of its neighbours, and the weights of those."""
    region = frame.job.region
    count = len(region.to_world) - 1
    if len(position) < count:
        return None
    at = np.rint(np.linalg.solve(region.to_world, [*position[-count:], 1])[:-1]).astype(int)
    last = np.array(region.shape[:count]) - 1
    if (at < 0).any() or (at > last).any():
        return None
    # The model saw the picture's own order and direction of axes, which a layer may not keep.
    letters = region.orientation.shown.replace("S", "")
    flipped = np.array([letter in region.orientation.flipped for letter in letters])
    axes = [letters.index(letter) for letter in frame.pictures["image"].axes if letter in SPACE]
    stored = np.where(flipped, last - at, at)
    neighbours = notes_of(frame.result).detail
    assert isinstance(neighbours, Neighbours)
    ends, weights = neighbours.of(tuple(stored[axes]))
    strongest = np.argsort(-weights, kind="stable")[:_MOST_SHOWN]
    indices = np.tile(stored, (1 + len(strongest), 1))
    indices[1:, axes] = ends[strongest]
    return np.where(flipped, last - indices, indices), weights[strongest]


PANEL = NonlocalPanel
