"""A click on an object that sets the diameter, and a circle that shows the diameter in use."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui import widgets

from napari_variational.compute.counting.picking import diameter_at
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.worker import Frame
from napari_variational.widgets.sources.region import SLICE, Region

_CIRCLE = "diameter"
_REACH = 512  # pixels that are read to each side of a click


class DiameterPicker:
    def __init__(self, panel: Panel, on_error: Callable[[Exception], None]) -> None:
        self._panel, self.task = panel, BackgroundTask(on_error)
        self._clicked: Array | None = None  # in the world
        self.button = widgets.PushButton(
            text="Pick", tooltip="Then click on a typical object, to set the diameter."
        )
        self.button.native.setCheckable(True)
        self.button.native.toggled.connect(self._listen)
        self.box = widgets.CheckBox(
            value=True, text="Show diameter", tooltip="Draw the diameter in use on the image."
        )
        self.box.changed.connect(panel.redraw)

    def let_go(self) -> None:
        self.button.native.setChecked(False)
        self.task.cancel()
        self._clicked = None

    def pick(self, position: Array) -> None:
        """At a position in the world."""
        panel = self._panel
        with panel.bar.reporting_errors():
            region = panel.job(SLICE).region
            if panel.viewer.dims.ndisplay == 3:
                raise ValueError("Switch to the 2D view to click on an object.")
            world = np.asarray(position, float)[-len(region.shape) :]
            point = (np.linalg.inv(region.to_world) @ [*world, 1])[:-1]
            spacing, polarity = (panel.controls[name].value for name in ("spacing", "polarity"))
            work = partial(_measured, region, point, spacing, polarity)
            self.task.submit(work, partial(self._use, world))

    def draw(self, frame: Frame) -> None:
        """Around the object that was clicked, or else in the image's corner."""
        layers, region, used = self._panel.layers, frame.job.region, frame.result.params
        if not self.box.value or len(region.shape) < 2:
            layers.remove(_CIRCLE)
            return
        voxel = float(np.linalg.norm(region.to_world[:-1, :-1], axis=0)[-1])
        size = used["diameter"] / used["spacing"][-1] * voxel
        ends = region.to_world @ np.array([[*[0] * len(region.shape), 1], [*region.shape, 1]]).T
        centre = ends[-3:-1].min(axis=1) + 0.6 * size
        centre = centre if self._clicked is None else self._clicked[-2:]
        if (layer := layers.existing(_CIRCLE, frame)) is None:
            active = self._panel.viewer.layers.selection.active
            ring = {"face_color": "transparent", "border_color": "yellow", "border_width": 0.04}
            axes = {name: region.placement[name][-2:] for name in ("units", "axis_labels")}
            layer = layers.add(_CIRCLE, "points", [centre], frame, size=size, **ring, **axes)
            layer.editable, self._panel.viewer.layers.selection.active = False, active
        elif not np.allclose(np.r_[layer.size, layer.data.ravel()][:3], [size, *centre], atol=0):
            layer.data, layer.size = [centre], size

    def _listen(self, is_on: bool) -> None:
        viewer = self._panel.viewer
        if is_on:
            viewer.layers.selection.active = self._panel.source.value  # or the click would paint
            viewer.mouse_drag_callbacks.append(self._on_press)
            self._panel.bar.say("Click in the middle of a typical object.")
        else:
            viewer.mouse_drag_callbacks.remove(self._on_press)

    def _on_press(self, _: object, event: Any) -> Iterator[None]:
        pressed, position = np.array(event.pos), np.array(event.position)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - pressed).max() < 4:  # a drag only moves the view
            self.button.native.setChecked(False)
            self.pick(position)

    def _use(self, world: Array, diameter: float) -> None:
        self._clicked = world
        with self._panel.held():
            self._panel.controls["diameter"].value = float(f"{diameter:.3g}")
        self._panel.run()


def _measured(region: Region, point: Array, spacing: Any, polarity: str) -> float:
    picture, shown = region.picture(), region.orientation.shown
    space = picture.space
    steps = np.broadcast_to(spacing or [*map(picture.step, space)], len(space))
    plane = {a: step for a, step in zip(space, steps.tolist(), strict=True) if picture.size(a) > 1}
    at = {a: point[shown.index(a)] for a in plane}
    at = {
        a: picture.size(a) - 1 - x if a in region.orientation.flipped else x for a, x in at.items()
    }
    if len(plane) != 2 or not all(-0.5 <= x < picture.size(a) for a, x in at.items()):
        raise ValueError("That point is outside the image. Click in the middle of an object.")
    box = {a: slice(max(int(x) - _REACH, 0), int(x) + _REACH) for a, x in at.items()}
    values = np.asarray(picture.data[tuple(box.get(a, slice(3)) for a in picture.axes)], float)
    grey = values.mean(tuple(axis for axis, a in enumerate(picture.axes) if a not in plane))
    place = tuple(x - box[a].start for a, x in at.items())
    return diameter_at(grey, tuple(plane.values()), place, polarity)
