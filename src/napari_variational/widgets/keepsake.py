"""What a closed panel leaves with its viewer, for the next panel of its model."""

import weakref
from dataclasses import dataclass

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event

from napari_variational.compute.core.parameters import Params
from napari_variational.widgets.result_layers import Belongings
from napari_variational.widgets.worker import Frame

_left: weakref.WeakKeyDictionary[Viewer, dict[str, "Keepsake"]] = weakref.WeakKeyDictionary()


@dataclass(eq=False)
class Keepsake:
    arguments: Params
    switches: Params  # the scope, the axes and how the result is shown
    chosen: dict[str, Layer]  # with the source, as "image"
    channels: list[Layer]
    results: Belongings
    frame: Frame | None
    is_current: bool  # whether the frame belongs to the settings

    def leave(self, viewer: Viewer, model: str) -> None:
        _left.setdefault(viewer, {})[model] = self
        viewer.layers.events.removed.connect(self._on_removed)  # napari holds it weakly

    @staticmethod
    def take(viewer: Viewer, model: str) -> "Keepsake | None":
        return _left.get(viewer, {}).pop(model, None)

    def _on_removed(self, event: Event) -> None:
        """A layer that is deleted must not live on here, nor come back with the panel."""
        layer = event.value
        if layer in (*self.chosen.values(), *self.channels):
            self.is_current = False
        if self.frame and layer in (*self.frame.job.sources, *self.results.layers.values()):
            self.frame = None
        self.chosen = {name: each for name, each in self.chosen.items() if each is not layer}
        self.channels = [each for each in self.channels if each is not layer]
        self.results.forget(layer)
