"""The viewer's events that a panel listens to, connected and disconnected in one place."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from napari_variational.widgets.controls import LayerChoice
from napari_variational.widgets.layer_files import PSF_KEY

if TYPE_CHECKING:
    from napari_variational.widgets.panel import Panel

Link = tuple[Any, Callable[..., None]]


class Watcher:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self._viewer_links: list[Link] = []
        self._layer_links: list[Link] = []
        self.extra_links: list[Link] = []
        self.extra_choices: list[LayerChoice] = []

    def connect(self) -> None:
        if self._viewer_links:
            return
        panel, viewer = self._panel, self._panel.viewer
        layers, camera = viewer.layers.events, viewer.scene.camera.events
        moves = (viewer.dims.events.point, viewer.dims.events.order, viewer.dims.events.ndisplay)
        self._viewer_links = [
            (layers.inserted, self.offer_layers),
            (layers.renamed, self.offer_layers),
            (layers.removing, self._make_canvas_current),
            (layers.removed, self._on_removed),
            *((emitter, self._on_view) for emitter in (*moves, camera.center, camera.zoom)),
            *self.extra_links,
        ]
        for emitter, callback in self._viewer_links:
            emitter.connect(callback)
        had_source = panel.source.value is not None
        self.offer_layers()
        images = panel.source.widget.choices
        if not had_source and (active := viewer.layers.selection.active) in images:
            # A sample's PSF arrives last, so it is selected, and stands for the sample's image.
            blurred = (image for image in images if image.metadata.get(PSF_KEY) == active.name)
            panel.source.value = next(blurred, active)
        self.follow_choices()

    def disconnect(self) -> None:
        for emitter, callback in self._viewer_links + self._layer_links:
            emitter.disconnect(callback)
        self._viewer_links, self._layer_links = [], []

    def follow_choices(self) -> None:
        """Listen for edits in the layers that the solve reads."""
        for emitter, callback in self._layer_links:
            emitter.disconnect(callback)
        read = [self._panel.source.value, *self._panel.chosen_layers().values()]
        self._layer_links = [
            (getattr(layer.events, name), self._on_edit)
            for layer in (read if self._viewer_links else ())
            for name in ("data", "paint", "labels_update", "scale")
            if layer is not None and hasattr(layer.events, name)
        ]
        for emitter, callback in self._layer_links:
            emitter.connect(callback)

    def offer_layers(self, _: Any = None) -> None:
        panel = self._panel
        # A panel that read its own result would feed on itself for ever.
        layers = [layer for layer in panel.viewer.layers if layer not in panel.layers]
        for control in (panel.source, *panel.controls.values(), *self.extra_choices):
            if isinstance(control, LayerChoice):
                control.offer(layers)

    def _make_canvas_current(self, _: Any) -> None:
        """napari 0.9 frees a layer's buffers in whichever OpenGL context is current. If that is the
        window's own, a later draw can crash the process."""
        with suppress(AttributeError, RuntimeError):  # no canvas, or a deleted one
            self._panel.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _on_removed(self, event: Any) -> None:
        panel, layer = self._panel, event.value
        if layer is panel.source.value or layer in panel.layers:
            panel.let_go()
            if layer is panel.source.value:
                panel.bar.live.value = False  # or it would set to work on whichever layer is next
        panel.layers.forget(layer)
        self.offer_layers()

    def _on_view(self, _: Any) -> None:
        self._panel.view_moved()

    def _on_edit(self, event: Any) -> None:
        # A Shapes layer announces an edit before it makes it, and again after.
        if self._panel.bar.live.value and not str(getattr(event, "action", "")).endswith("ing"):
            self._panel.run_soon()  # a Labels layer announces a stroke before it stores it
