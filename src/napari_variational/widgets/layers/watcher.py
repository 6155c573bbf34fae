"""The viewer's events that a panel listens to, connected and disconnected in one place."""

from collections.abc import Callable, Mapping

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event, EventEmitter
from psygnal import Signal

from napari_variational.widgets import napari_private
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.sources.layer_files import PSF_KEY

Link = tuple[EventEmitter, Callable[..., None]]


class Watcher:
    """Keeps the choices of layers current, and says what has happened in the viewer."""

    view_moved = Signal()
    edited = Signal()  # a layer that the solve reads
    removed = Signal(object)
    offered = Signal(list)  # the layers that a panel may read

    def __init__(
        self,
        viewer: Viewer,
        results: ResultLayers,
        source: LayerChoice,
        choices: list[LayerChoice],
        chosen: Callable[[], Mapping[str, Layer]],
    ) -> None:
        self._viewer, self._results, self._source, self._chosen = viewer, results, source, chosen
        self.choices = choices
        napari_private.guard_removals(viewer)
        self._viewer_links: list[Link] = []
        self._layer_links: list[Link] = []
        self.extra_links: list[Link] = []

    @property
    def is_listening(self) -> bool:
        return bool(self._viewer_links)

    def listen(self) -> None:
        if self.is_listening:
            return
        viewer = self._viewer
        layers, camera = viewer.layers.events, viewer.scene.camera.events
        moves = (viewer.dims.events.point, viewer.dims.events.order, viewer.dims.events.ndisplay)
        self._viewer_links = [
            (layers.inserted, self.offer_layers),
            (layers.renamed, self.offer_layers),
            (layers.removed, self._on_removed),
            *((emitter, self._on_view) for emitter in (*moves, camera.center, camera.zoom)),
            *self.extra_links,
        ]
        for emitter, callback in self._viewer_links:
            emitter.connect(callback)
        had_source = self._source.value is not None
        self.offer_layers()
        images = self._source.widget.choices
        if not had_source and (active := viewer.layers.selection.active) in images:
            # A sample's PSF arrives last, so it is selected, and stands for the sample's image.
            blurred = (image for image in images if image.metadata.get(PSF_KEY) == active.name)
            self._source.value = next(blurred, active)
        self.follow_choices()

    def stop(self) -> None:
        for emitter, callback in self._viewer_links + self._layer_links:
            emitter.disconnect(callback)
        self._viewer_links, self._layer_links = [], []

    def follow_choices(self) -> None:
        """Listen for edits in the layers that the solve reads."""
        for emitter, callback in self._layer_links:
            emitter.disconnect(callback)
        read = [self._source.value, *self._chosen().values()]
        for layer in read:
            if layer is not None:
                napari_private.announce_undo(layer)
        self._layer_links = [
            (getattr(layer.events, name), self._on_edit)
            for layer in (read if self._viewer_links else ())
            for name in ("data", "paint", "labels_update", "scale")
            if layer is not None and hasattr(layer.events, name)
        ]
        for emitter, callback in self._layer_links:
            emitter.connect(callback)

    def offer_layers(self, _: object = None) -> None:
        # A panel that read its own result would feed on itself for ever.
        layers = [layer for layer in self._viewer.layers if layer not in self._results]
        for choice in (self._source, *self.choices):
            choice.offer(layers)
        self.offered.emit(layers)

    def _on_removed(self, event: Event) -> None:
        self.removed.emit(event.value)
        self.offer_layers()

    def _on_view(self, _: Event) -> None:
        self.view_moved.emit()

    def _on_edit(self, event: Event) -> None:
        # A Shapes layer announces an edit before it makes it, and again after.
        if not str(getattr(event, "action", "")).endswith("ing"):
            self.edited.emit()
