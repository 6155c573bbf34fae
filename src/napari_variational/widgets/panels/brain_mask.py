"""The brain mask's panel: the outline in three planes, and a brush to correct it."""

from napari import Viewer
from napari.layers import Layer

from napari_variational.widgets.colours import GREEN, RED
from napari_variational.widgets.corrections.seeds import SeedBrush, lies_under, plant
from napari_variational.widgets.layers.result_layers import Strokes
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.views.inspection.views import Views


class BrainMaskPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.watcher.stop()
        self.watcher.extra_links.append((self.viewer.dims.events.order, self._name_the_sides))
        self.watcher.listen()

    def build(self) -> None:
        self.views = Views(self.viewer, self.bar, self.layers, self.source, lambda: None)
        self.views.surfaces.hide()
        self._column.insertWidget(1, self.views.widget.native)
        self.source.on_change(self.views.offer)
        self.views.offer()
        self.brush = SeedBrush()
        self.brush.offer(("Not brain", "Brain"), (RED, GREEN))
        self.brush.button.clicked.connect(self.paint_seeds)
        self.brush.phase.changed.connect(self.paint_seeds)
        choice = self.controls["seeds"].widget
        self.common.insert(self.common.index(choice), self.brush.widget)
        self.common.remove(choice)
        self.advanced.insert(0, choice)

    def paint_seeds(self) -> None:
        """Hand the user a brush whose strokes the mask must keep."""
        with self.bar.reporting_errors():
            self.viewer.layers.selection.active = layer = self._seeds_layer()
            layer.mode, layer.selected_label = "paint", self.brush.phase.value
            self.bar.live.value = True

    def adopt(self, strokes: Strokes) -> bool:
        job = strokes.frame.job
        if job.source is not self.source.value or job.region.level:
            return False
        try:
            with self.held():
                layer = self._seeds_layer()
        except ValueError:  # no room for a layer over the whole image
            return False
        return lies_under(layer, job.region) and plant(layer, strokes, (0, 1))

    def _name_the_sides(self, _: object = None) -> None:
        self.views.refresh(None)

    def _seeds_layer(self) -> Layer:
        choice, selection = self.controls["seeds"], self.viewer.layers.selection
        if not hasattr(choice.value, "paint"):
            active, layer = selection.active, self.add_layer_to_paint("corrections")
            selection.active = active
            layer.brush_size, layer.n_edit_dimensions = 6, min(layer.ndim, 3)
            self.brush.describe(layer)
            choice.value = layer
        return choice.value


PANEL = BrainMaskPanel
