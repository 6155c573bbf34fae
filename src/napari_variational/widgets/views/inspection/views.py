"""The slice directions, and the 3D view, in which surfaces take the place of contours."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer
from napari.utils.colormaps import Colormap
from psygnal import Signal

from napari_variational.compute.core.parameters import Value
from napari_variational.compute.measure.surfaces import lightened
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.sources.orientation import SIDES
from napari_variational.widgets.sources.region import orientation_of
from napari_variational.widgets.views.inspection.inspected import Inspected

MOST_FACES = 240_000  # of all surfaces together
_ANATOMICAL, _PLAIN = ("Axial", "Coronal", "Sagittal"), ("XY", "XZ", "YZ")
_FACING = "The subject faces left"
_BUILDING = " Building the surfaces…"


class Views:
    surfaces_wanted = Signal()

    def __init__(
        self,
        viewer: Viewer,
        bar: RunBar,
        layers: ResultLayers,
        source: LayerChoice,
        see_through: Callable[[], Colormap | None],
    ) -> None:
        """`see_through` gives the labels' colours without the outermost phase, where that helps."""
        self._viewer, self._bar, self._layers, self._source = viewer, bar, layers, source
        self._see_through, self.task = see_through, BackgroundTask(bar.report)
        self._built: Inspected | None = None
        self._before: dict[tuple[Layer, str], object] = {}  # the attributes of layers, as in 2D
        # napari says so before any listener can hide the contours, as `follow_display` does.
        warnings.filterwarnings("ignore", "Contours are not displayed during 3D", UserWarning)
        self._names: list[str] = []
        self.slices = [widgets.PushButton(tooltip="Slice in this direction.") for _ in _PLAIN]
        self.surfaces = widgets.PushButton(
            text="Surfaces", tooltip="Show the boundaries in 3D. Drag to turn them."
        )
        for axis, button in enumerate(self.slices):
            button.clicked.connect(partial(self.slice_along, axis))
        self.surfaces.clicked.connect(self.show_surfaces)
        buttons = [*self.slices, self.surfaces]
        self.widget = widgets.Container(widgets=buttons, layout="horizontal", labels=False)
        self.widget.margins = (0, 0, 0, 0)

    def offer(self) -> None:
        source = self._source.value
        shown = "" if source is None else orientation_of(source).shown
        self.widget.native.setVisible("Z" in shown)
        is_anatomical = bool(shown) and orientation_of(source).is_anatomical
        for button, text in zip(self.slices, _ANATOMICAL if is_anatomical else _PLAIN, strict=True):
            button.text = text

    def slice_along(self, axis: int) -> None:
        dims = self._viewer.dims
        first = dims.ndim - 3
        dims.ndisplay = 2
        dims.order = (*range(first), first + axis, *(first + a for a in range(3) if a != axis))
        self._viewer.reset_view()

    def show_surfaces(self) -> None:
        viewer = self._viewer
        viewer.dims.order = tuple(range(viewer.dims.ndim))  # any other would mirror the volume
        viewer.dims.ndisplay = 3
        viewer.reset_view()
        viewer.scene.camera.set_view_direction((0.45, 0.45, -0.77), up_direction=(-1, 0, 0))
        self._put_aside(self._source.value, visible=False)  # its projection would outshine them
        self.surfaces_wanted.emit()

    def follow_display(self, _: object = None) -> None:
        """Labels in 3D would be a solid block, and surfaces in 2D a scatter of triangles."""
        layer = self._layers.get("labels")
        for name in self._names:
            if (surface := self._layers.get(name)) is not None:
                surface.visible = self._in_3d
        if not self._in_3d:
            self.bring_back()
        elif layer is not None and layer.ndim > 2:
            self._put_aside(layer, visible=False)
            if (colormap := self._see_through()) is not None:
                # Should the user show them again, the outermost phase must not hide the rest.
                self._put_aside(layer, colormap=colormap)

    def bring_back(self) -> None:
        for (layer, attribute), value in self._before.items():
            setattr(layer, attribute, value)
        self._before = {}

    def refresh(self, inspected: Inspected | None) -> None:
        self._caption()
        if inspected is not None and not self._in_3d and self._is_outdated(inspected):
            self.task.cancel()
            self._built = None
            self._show(inspected, {})  # they are built again when they are next in view
        if inspected is None or not self._in_3d or inspected == self._built:
            return
        self._built, bar = inspected, self._bar
        if not inspected.segmented().is_volume:
            self._show(inspected, {})
            return
        if not bar.status.styleSheet():  # an error stays
            bar.say(f"{bar.status.text().removesuffix(_BUILDING)}{_BUILDING}")
        self.task.submit(partial(_meshes, inspected), partial(self._show, inspected))

    def let_go(self) -> None:
        self.task.cancel()
        self._built = None
        layers = self._viewer.layers
        self._before = {key: value for key, value in self._before.items() if key[0] in layers}

    def _is_outdated(self, inspected: Inspected) -> bool:
        return self._built is not None and inspected.frame.result is not self._built.frame.result

    @property
    def _in_3d(self) -> bool:
        return bool(self._viewer.dims.ndisplay == 3)

    def _put_aside(self, layer: Layer, **state: Value) -> None:
        """Until the view is 2D again."""
        for attribute, value in state.items():
            self._before.setdefault((layer, attribute), getattr(layer, attribute))
            setattr(layer, attribute, value)

    def _caption(self) -> None:
        """Keep the note on the subject's sides true, where the command has put it up."""
        viewer = self._viewer
        text, dims = viewer.canvas.overlays.text, viewer.dims
        if text.text in (SIDES, _FACING):
            last = tuple(axis - dims.ndim for axis in dims.displayed)
            text.text = _FACING if last == (-3, -2) else SIDES
            text.visible = last in ((-2, -1), (-3, -1), (-3, -2))

    def _show(self, inspected: Inspected, meshes: dict[int, tuple[Array, Array]]) -> None:
        frame, placement = inspected.frame, inspected.frame.job.region.placement
        self._bar.status.setText(self._bar.status.text().removesuffix(_BUILDING))
        names = {label: f"{inspected.names[label - 1]} surface" for label in meshes}
        for name in set(self._names) - set(names.values()):
            self._layers.remove(name)
        self._names = list(names.values())
        # The innermost is opaque and is drawn first, so that it shows through the others.
        for depth, label in enumerate(sorted(meshes, reverse=True)):
            layer = self._layers.existing(names[label], frame)
            if layer is None:
                colour = inspected.colours[label - 1]
                style = {
                    "colormap": Colormap([colour, colour], name=f"plain {colour}"),
                    "shading": "smooth",
                    "visible": self._in_3d,
                    "opacity": 0.3 if depth else 1.0,
                }
                layer = self._layers.add(
                    names[label], "surface", meshes[label], frame, **style, **placement
                )
                layer.name = f"{names[label]} of {frame.job.source.name}"
            else:
                layer.data = meshes[label]
                layer.scale, layer.translate = placement["scale"], placement["translate"]


def _meshes(inspected: Inspected) -> dict[int, tuple[Array, Array]]:
    segmented, meshes = inspected.segmented(), {}
    for label in inspected.objects:
        mesh = lightened(segmented.surface(label), MOST_FACES // len(inspected.objects))
        if len(mesh.faces):
            space = segmented.frames.space
            corners = inspected.layer_points(np.eye(4, 3, dtype=np.float32), space)
            linear = (corners[:3] - corners[3])[:, np.ptp(corners, axis=0) > 0]
            faces = mesh.faces if np.linalg.det(linear) > 0 else mesh.faces[:, ::-1]
            meshes[label] = (inspected.layer_points(mesh.vertices, space), faces)
    return meshes
